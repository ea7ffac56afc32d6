"""The live page's options, and how a command that follows a coordinator feeds the page."""

import contextlib
import math
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import click

from market_core.errors import InputError, SystemFailure
from market_wire.addresses import Address

if TYPE_CHECKING:
    from coordinator.observer.observer import Observer
    from market_core.measures.trace import Overview, Round
    from market_core.result import Result
    from market_wire.client import CoordinatorClient
    from market_wire.transport import Transport

_RETRY_SECONDS = 1.0


def _host_names(context: click.Context, option: click.Parameter, names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?", name):
            raise click.BadParameter(f"{name!r} is not a host's name, such as market.example.org, without a port")
    return names


allow_host_option = click.option(
    "--allow-host",
    "allowed_hosts",
    multiple=True,
    metavar="NAME",
    callback=_host_names,
    help="Let the live page answer under this name too, for a proxy or Prometheus. Repeatable.",
)


def page_address(text: str, transport: "Transport") -> Address:
    page = Address.parse(text)
    if not (page.is_loopback or transport.insecure):
        raise InputError(
            f"the page on {page} has no login, and would show who gets what to anyone who can reach it: "
            "give --insecure to allow that"
        )
    return page


def followed(
    client: "CoordinatorClient", observer: "Observer", wait_seconds: float = math.inf
) -> Iterator["Round | Overview | Result"]:
    """The coordinator's feed. It skips results that follow each other fast, so their prices are fetched apart."""
    from market_core.result import Result

    for event in client.follow(wait_seconds):
        if isinstance(event, Result) and (skipped := observer.prices_lacking_before(event.number)):
            with contextlib.suppress(InputError, SystemFailure):  # the chart can do without them
                for update in client.prices_of(range(max(skipped.start, client.status().first_result), skipped.stop)):
                    observer.note_prices(update.number, update.published_at, update.prices)
        yield event


@contextlib.contextmanager
def own_page(
    page: Address, allowed_hosts: Sequence[str], transport: "Transport"
) -> Iterator[Callable[[Address], None]]:
    """The page of a coordinator in this process. Call what it gives with that coordinator's address."""
    import logging

    from coordinator.observer.dashboard import Dashboard
    from coordinator.observer.observer import Observer
    from market_wire.client import CoordinatorClient, Unreachable

    observer, log, over = Observer(None), logging.getLogger(__name__), threading.Event()

    def feed(client: CoordinatorClient) -> None:
        while not over.is_set():
            try:
                for event in followed(client, observer, wait_seconds=0.0):
                    observer.take(event)
            except Unreachable:
                pass  # it is stopping
            except (InputError, SystemFailure) as error:
                log.warning("the live page lost its feed, and will try again: %s", error)
            over.wait(_RETRY_SECONDS)

    with Dashboard(observer, *page, allowed_hosts) as dashboard, contextlib.ExitStack() as stack:

        def start(coordinator: Address) -> None:
            client = stack.enter_context(CoordinatorClient(str(coordinator.from_this_machine), transport))
            stack.callback(over.set)
            threading.Thread(target=feed, args=[client], daemon=True).start()
            log.info("Live page: %s", dashboard.url)

        yield start
