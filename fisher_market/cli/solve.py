"""`fisher-market solve`: clear a market directly."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import json_option, out_option, tolerance_option, whole_unit_options
from fisher_market.cli.tuning import quick_imports
from market_wire.platforms import reuse_freed_memory

if TYPE_CHECKING:
    from market_core.market import Market
    from market_core.result import Result


@click.command("solve", cls=SectionedCommand)
@market_input
@tolerance_option(1e-9)
@click.option(
    "--rule",
    type=click.Choice(["nash", "equilibrium"]),
    default="nash",
    show_default=True,
    help="Where a buyer reaches a limit: nash gives the best overall outcome, and equilibrium one without envy.",
)
@whole_unit_options
@json_option
@out_option
def solve_command(source: MarketSource, as_json: bool, out: Path | None, tol: float, rule: str, **whole: Any) -> None:
    """Find the exact equilibrium directly, without a network.

    MARKET is a market file or a table of what each good is worth to each buyer. Give - for standard input.
    """
    import sys

    reuse_freed_memory()
    with quick_imports():
        from fisher_market.api.solving import solve
        from fisher_market.cli.exits import status_of
        from fisher_market.cli.output import show
        from fisher_market.files.results import prepare_folder
        from market_core.errors import SystemFailure
        from market_core.whole.request import WholeUnits

    whole_units, market = WholeUnits(**whole), source.load(say_doubts=False)
    if out is not None:
        prepare_folder(out)
    result = solve(market, tol=tol, rule=rule, audit=True, **whole)
    market = whole_units.market_for(market)
    written, failure = ([], None) if out is None else _write_report(result, market, out)
    show(result, as_json=as_json, out=out, also_written=written, market=market)
    if failure:
        raise SystemFailure(failure)
    sys.exit(status_of(result.converged))


def _write_report(result: "Result", market: "Market", out: Path) -> tuple[list[Path], str | None]:
    """What was written, and why not. A failure must not cost the user the result."""
    from coordinator.observer.observer import Observer
    from coordinator.observer.wording import printable

    if (trace := out / "trace.csv").exists():
        click.echo(printable(f"Warning: {trace} belongs to an earlier result, not to this one"), err=True)
    with Observer(out, market=market) as observer:
        observer.finish(result)
    return observer.written, observer.failure
