"""`fisher-market solve`: clear a market directly."""

from pathlib import Path

import click

from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import json_option, out_option, tolerance_option


@click.command("solve")
@market_input
@tolerance_option(1e-9)
@json_option
@out_option
def solve_command(source: MarketSource, tol: float, as_json: bool, out: Path | None) -> None:
    """Find the exact equilibrium in this process, without a network."""
    from fisher_market.cli.output import deliver
    from fisher_market.files.results import prepare_folder
    from fisher_market.solving import solve

    market = source.load()
    if out is not None:
        prepare_folder(out)
    deliver(solve(market, tol=tol), as_json=as_json, out=out)
