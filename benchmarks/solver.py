"""`solve` beside CVXPY with Clarabel and with SCS, as a Markdown table: python -m benchmarks.solver --help."""

import functools
import math
import os
import statistics
from pathlib import Path

import click

from benchmarks.command import compare_command
from benchmarks.common import checked_error
from benchmarks.peers import EVERY_SCALING, Scaling, best_time, run_peer
from fisher_market.files import load_market
from market_core.generators import GENERATORS, sparse_market
from market_core.solver import solve_market

TIME_LIMIT = 120.0
LARGE = 99_000  # values; movies, a dozen short of 100,000, counts
_GENERATED = GENERATORS | {"sparse10m": functools.partial(sparse_market, 10_000_000)}
# Scalings for Clarabel and SCS, picked by trying all on markets of about 10,000 values. See --every-scaling.
_SCALINGS = {
    "gpus": ("share/mean/one", "share/sum/one"),
    "adwords": ("share/mean/crowd", "share/mean/crowd"),
    "household": ("share/mean/one", "share/sum/one"),
    "movies": ("share/mean/crowd", "share/mean/crowd"),
    "dense": ("share/sum/one", "share/sum/one"),
    "capped": ("max/sum/one", "raw/sum/one"),
    "sparse": ("max/mean/crowd", "share/mean/crowd"),
    "limits": ("max/mean/crowd", "max/mean/crowd"),
    "tasks": ("max/mean/crowd", "max/mean/crowd"),
}
_SCS_FIRST = ("household", "dense")  # the likely winner goes first, so that the other is stopped sooner


def named_market(name):
    """A generated market, a shared one, or a file."""
    if name in _GENERATED:
        return _GENERATED[name]()
    if Path(name).is_file():
        return load_market(name)
    path = Path(os.environ.get("FISHER_MARKET_DATA", "")) / f"{name}.json"
    return load_market(path) if path.is_file() else None


def time_peers(market, name, time_limit=TIME_LIMIT, every_scaling=False):
    """Clarabel's best run and SCS's. Once one run has succeeded, the later ones are stopped when they have lost."""
    best_runs = []
    peers = list(zip(("CLARABEL", "SCS"), _SCALINGS.get(name, _SCALINGS["sparse"]), strict=True))
    for solver, words in reversed(peers) if name in _SCS_FIRST else peers:
        runs = []
        for scaling in dict.fromkeys([Scaling(*words.split("/")), *(EVERY_SCALING if every_scaling else ())]):
            runs.append(run_peer(market, solver, scaling, time_limit))
            if not runs[-1].failure:
                time_limit = min(time_limit, runs[-1].seconds)
        best_runs.append(_fastest(runs))
    return sorted(best_runs, key=lambda run: run.solver)


def _fastest(runs):
    return min(runs, key=lambda run: (bool(run.failure), run.failure != "time limit", run.seconds))


def _cell(run):
    if run.failure == "time limit":
        return f"stopped at {run.seconds:.3g} s"
    outcome = f"failed ({run.failure})" if run.failure else f"regret {run.regret:.0e}"
    return f"{run.seconds:.3g} s, {outcome}"


def _time_ours(market):
    """Seconds, and the worst error of the result under `verify`."""
    seconds, _, result = best_time(lambda: solve_market(market))
    if (error := checked_error(market, result)) > 1e-9 or not result.converged:
        raise click.ClickException(f"solve did not reach 1e-9 on {market}")
    return seconds, error


@click.command()
@click.argument("markets", nargs=-1)
@click.option("--time-limit", default=TIME_LIMIT, show_default=True, help="Seconds for each peer; 0 runs no peer.")
@click.option("--every-scaling", is_flag=True, help="Give each peer every input scaling, and keep its best.")
def main(markets, time_limit, every_scaling):
    """Time `solve` and its peers on MARKETS: files, names in FISHER_MARKET_DATA, sparse10m or generated shapes."""
    click.echo("| Market | Values | `solve` | Clarabel | SCS | Against the faster |\n|---|--:|---|---|---|--:|")
    ratios, scalings, peers = [], [], {}
    for name in markets or _SCALINGS:
        if (market := named_market(name)) is None:
            click.echo(f"| {name} | skipped: not in FISHER_MARKET_DATA | | | | |")
            continue
        seconds, error = _time_ours(market)
        cells = ["not run", "not run", ""]
        if time_limit:
            runs = time_peers(market, name, time_limit, every_scaling)
            peer = peers[name] = _fastest(runs)
            ratio = peer.seconds / seconds if peer.failure in ("", "time limit") else math.nan
            shown = "both failed" if math.isnan(ratio) else f"{'over ' if peer.failure else ''}{ratio:,.1f}x"
            cells = [*map(_cell, runs), shown]
            scalings.append(f"{name} {runs[0].scaling} and {runs[1].scaling}")
            if len(market.values) >= LARGE and not math.isnan(ratio):
                ratios.append(ratio)
        click.echo(f"| {name} | {len(market.values):,} | {seconds:.3g} s, error {error:.0e} | {' | '.join(cells)} |")
    if ratios:
        mean = statistics.geometric_mean(ratios)
        click.echo(f"\nOn {len(ratios)} large markets: geometric mean {mean:,.0f}x, least {min(ratios):,.0f}x.")
    if scalings:
        click.echo(f"\nThe peers' scalings (values/money/supply): {'; '.join(scalings)}.")
    if "movies" in peers:
        click.echo()
        compare_command(peers["movies"])


if __name__ == "__main__":
    main()
