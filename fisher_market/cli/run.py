"""`fisher-market run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input
from fisher_market.cli.options import json_option, method_option, out_option, processes_option, whole_unit_options
from fisher_market.cli.page import allow_host_option
from fisher_market.cli.rounds import round_options, settings_of, state_option
from market_wire.addresses import ANY_LOOPBACK_PORT

if TYPE_CHECKING:
    from market_core.market import Market
    from market_core.result import Result
    from market_core.whole.request import WholeUnits


@click.command("run", cls=SectionedCommand)
@json_option
@out_option
@whole_unit_options
@method_option
@processes_option
@state_option
@click.option("--reference", is_flag=True, help="Also find the exact answer, and record how far each round is from it.")
@click.option("--dashboard", is_flag=True, help="Show a live page and /metrics on this machine while the run lasts.")
@click.option("--stay", is_flag=True, help="Like --dashboard, but keep the page up after the result, until Ctrl-C.")
@allow_host_option
@click.option(
    "--ray", metavar="ADDRESS", help="Let this Ray cluster (HOST:PORT, or auto) place and restart the node processes."
)
@round_options(live=False)
@market_input
def run_command(
    source: MarketSource,
    as_json: bool,
    out: Path | None,
    whole: bool,
    lottery: int | None,
    periods: int | None,
    method: str,
    processes: Any,
    state: Path | None,
    reference: bool,
    dashboard: bool,
    stay: bool,
    allowed_hosts: tuple[str, ...],
    ray: str | None,
    chosen: dict[str, Any],
) -> None:
    """Find the equilibrium by rounds of bidding, with each buyer and good as a gRPC service.

    MARKET is a market file or a table. Ctrl-C gives the result so far.
    With --state, the same command resumes after any crash.
    """
    from fisher_market.launch.environment import spare_blas_threads
    from fisher_market.launch.starters import worker_starter

    # First of all, so that a fork server's imports run beside ours and the reading of the market.
    starter = click.get_current_context().with_resource(worker_starter())
    if not reference:
        spare_blas_threads()

    import logging
    import signal
    import sys
    import time

    from coordinator.settings import Settings
    from fisher_market.api.running import Run, default_deadline_seconds
    from fisher_market.cli.exits import status_of
    from fisher_market.cli.output import show
    from fisher_market.cli.watching import watching
    from fisher_market.launch.memory import lean
    from market_core.dynamics.bidders import Method
    from market_core.whole.request import WholeUnits
    from market_wire.addresses import Address
    from market_wire.platforms import share_one_heap

    share_one_heap()
    whole_units, given = WholeUnits(whole, lottery, periods), lean(source.load(say_doubts=False))
    market = whole_units.market_for(given)
    settings = settings_of(chosen, Settings(deadline_seconds=default_deadline_seconds(market, processes)))
    run = Run(starter, market, settings, Method(method), processes, state, ray)
    page = Address.parse(ANY_LOOPBACK_PORT) if dashboard or stay else None
    with watching(out, market, reference, page, logging.WARNING, allowed_hosts=allowed_hosts) as watch:
        signal.signal(signal.SIGINT, lambda *_: run.stop("interrupted by Ctrl-C"))
        signal.signal(signal.SIGTERM, lambda *_: run.stop("interrupted by SIGTERM"))
        result = run.clear(watch.take)
        watch.end_progress()
        result = _completed(result, given, whole_units)
        watch.observer.finish(result)
        show(result, as_json=as_json, out=out, also_written=watch.observer.written, market=market)
        while stay and not run.stopping:
            time.sleep(0.1)  # the signal may go to any thread, so waiting for one here could miss it
    watch.raise_any_failure()
    sys.exit(status_of(result.converged))


def _completed(result: "Result", market: "Market", whole_units: "WholeUnits") -> "Result":
    """Whole units can take a while, and Ctrl-C then gives the result without them."""
    import signal
    from dataclasses import replace

    from fisher_market.api.completing import completed
    from market_core.result import Status

    if not whole_units:
        return completed(result, market, whole_units, audit=True)
    handlers = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        return completed(result, market, whole_units, audit=True)
    except KeyboardInterrupt:
        return replace(result, status=Status.STOPPED, reason="interrupted before whole units were chosen")
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
