"""`fisher-market verify`: is this result an equilibrium of this market?"""

import math
import sys
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.exits import CONVERGED, STOPPED_SHORT
from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import POSITIVE, json_option

if TYPE_CHECKING:
    from market_core.measures.verification import Failure, Verdict

_VERDICT_FORMAT = 1
_MOST_SHOWN = 5  # for each condition


@click.command("verify")
@market_input
@click.argument("result", type=click.Path(allow_dash=True, readable=False))
@click.option("--tol", type=POSITIVE, default=1e-6, show_default=True, help="Largest relative error accepted.")
@json_option
def verify_command(source: MarketSource, result: str, tol: float, as_json: bool) -> None:
    """Check a result, ours or anyone's, against a market.

    Only RESULT's prices, allocations, tasks and rule are read; it may be - for standard input.
    Exit status: 0 it is an equilibrium, 1 it is not, 2 bad input.
    """
    import json

    from fisher_market.files.result_reader import load_claim
    from market_core.measures.verification import verify

    if source.path == result == "-":
        raise click.UsageError("MARKET and RESULT cannot both be standard input")
    market = source.load()
    verdict = verify(market, load_claim(result, market), tol)
    click.echo(json.dumps(_document(verdict, tol)) if as_json else "\n".join(_lines(verdict, tol)))
    sys.exit(STOPPED_SHORT if verdict.failures else CONVERGED)


def _document(verdict: "Verdict", tolerance: float) -> dict[str, Any]:
    def finite(error: float) -> float | None:
        return error if error < math.inf else None

    def entry(failure: "Failure") -> dict[str, Any]:
        fields = {**failure._asdict(), "error": finite(failure.error)}
        return {key: value for key, value in fields.items() if key != "task" or verdict.rule}

    return {
        "format": _VERDICT_FORMAT,
        "equilibrium": not verdict.failures,
        **({"rule": verdict.rule} if verdict.rule else {}),
        "tolerance": tolerance,
        "worst_error": finite(verdict.worst_error),
        "failures": list(map(entry, verdict.failures)),
    }


def _lines(verdict: "Verdict", tolerance: float) -> list[str]:
    opening = "Not an equilibrium" if verdict.failures else "An equilibrium"
    if verdict.rule:
        opening += f" under the rule {verdict.rule}"
    lines = [f"{opening}: the worst error is {verdict.worst_error:.1e}, and the tolerance {tolerance:g}."]
    for condition, group in groupby(verdict.failures, key=lambda failure: failure.condition):
        failures = list(group)
        for failure in failures[:_MOST_SHOWN]:
            names = (("buyer", failure.buyer), ("good", failure.good), ("task", failure.task))
            who = ", ".join(f"{kind} {name!r}" for kind, name in names if name is not None)
            lines.append(f"  {condition:<9} {who}: {failure.text}")
        if len(failures) > _MOST_SHOWN:
            lines.append(f"  {condition:<9} and {len(failures) - _MOST_SHOWN:,} more, which --json lists")
    return lines
