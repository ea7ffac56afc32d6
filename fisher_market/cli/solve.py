"""`fisher-market solve`: clear a market directly."""

from pathlib import Path

import click

from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import json_option, out_option, tolerance_option


@click.command("solve")
@market_input
@tolerance_option(1e-9)
@click.option(
    "--rule",
    type=click.Choice(["nash", "equilibrium"]),
    default="nash",
    show_default=True,
    help="What buyers with limits maximise: Nash welfare, or their utility at envy-free prices.",
)
@json_option
@out_option
def solve_command(source: MarketSource, tol: float, rule: str, as_json: bool, out: Path | None) -> None:
    """Find the exact equilibrium in this process, without a network."""
    from coordinator.observer.wording import printable
    from fisher_market.api.solving import solve
    from fisher_market.cli.output import deliver
    from fisher_market.files.results import prepare_folder

    market = source.load()
    if out is not None:
        prepare_folder(out)
    result = solve(market, tol=tol, rule=rule)
    for name in ("report.html", "trace.csv"):
        if out is not None and (out / name).exists():
            click.echo(printable(f"Warning: {out / name} belongs to an earlier result, not to this one"), err=True)
    deliver(result, as_json=as_json, out=out, market=market)
