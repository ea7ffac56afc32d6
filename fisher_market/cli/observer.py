"""`fisher-market observer`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fisher_market.cli.network import coordinator_option, listen_option, serving
from fisher_market.cli.options import json_option, out_option
from fisher_market.cli.page import allow_host_option, followed, page_address
from market_wire.addresses import ANY_LOOPBACK_PORT

if TYPE_CHECKING:
    from market_wire.transport import Transport


@click.command("observer")
@coordinator_option
@out_option
@json_option
@click.option("--reference", metavar="MARKET", help="Solve this market, and record each round's true error.")
@listen_option(ANY_LOOPBACK_PORT, "Where the live page and /metrics listen")
@click.option(
    "--advertise", metavar="HOST:PORT", help="The page's address to print, if a browser reaches it somewhere else."
)
@allow_host_option
@click.option("--stay", is_flag=True, help="Keep the page up after the last result.")
@serving
def observer_command(
    coordinator: str,
    out: Path | None,
    as_json: bool,
    reference: str | None,
    listen: str,
    advertise: str | None,
    allowed_hosts: tuple[str, ...],
    stay: bool,
    transport: "Transport",
) -> None:
    """Follow a market's rounds, and show them in a trace, a report and a live page.

    The page shows who gets what. It is plain HTTP and has no login, so showing it to other machines needs --insecure.
    """
    import logging
    import signal
    import sys
    import threading

    from fisher_market.cli.exits import status_of
    from fisher_market.cli.market_input import MarketSource
    from fisher_market.cli.output import show
    from fisher_market.cli.watching import watching
    from market_core.measures.trace import Overview
    from market_core.result import Result
    from market_wire.addresses import Address
    from market_wire.client import CoordinatorClient
    from market_wire.process import STOP_SIGNALS

    page, shown_page = page_address(listen, transport), Address.parse(advertise) if advertise else None
    market = MarketSource(reference).load() if reference else None
    converged = False
    with (
        CoordinatorClient(coordinator, transport) as client,
        watching(out, market, True, page, logging.INFO, shown_page, allowed_hosts) as watch,
    ):
        for number in STOP_SIGNALS:  # from another thread, since this one may hold the channel's lock
            signal.signal(number, lambda *_: threading.Thread(target=client.close).start())
        for event in followed(client, watch.observer):
            if isinstance(event, Result):
                watch.observer.finish(event)
                with watch.progress_hidden():
                    written, is_the_papers = watch.observer.written, watch.observer.snapshot().is_the_papers
                    show(
                        event,
                        as_json=as_json,
                        out=out,
                        also_written=written,
                        market=market,
                        is_the_papers=is_the_papers,
                    )
                converged = event.converged
                continue
            watch.take(event)
            if isinstance(event, Overview) and event.state == "finished" and not stay:
                break
    watch.raise_any_failure()
    sys.exit(status_of(converged))
