"""`fisher-market status`, `result` and `watch`: look at a running market."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fisher_market.cli.network import buyer_option, calling, coordinator_option
from fisher_market.cli.options import json_option, out_option

if TYPE_CHECKING:
    from market_wire.transport import Transport


@click.command("status")
@coordinator_option
@json_option
@calling
def status_command(coordinator: str, as_json: bool, transport: "Transport") -> None:
    """Show how far the market has got, and who is up, late, missing or yet to join."""
    from fisher_market.cli.json_text import json_text
    from market_wire.client import CoordinatorClient

    with CoordinatorClient(coordinator, transport) as client:
        overview = client.status()
    if as_json:
        click.echo(json_text(overview))
    else:
        from fisher_market.cli.tables import print_overview

        print_overview(overview)


@click.command("result")
@click.argument("number", type=click.IntRange(1, 2**63), required=False)
@coordinator_option
@buyer_option
@json_option
@out_option
@calling
def result_command(
    number: int | None,
    coordinator: str,
    buyers: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    transport: "Transport",
) -> None:
    """Fetch a published result, by default the latest."""
    from fisher_market.cli.output import deliver
    from fisher_market.files.results import prepare_folder
    from market_core.checks import check_names
    from market_core.errors import InputError, listing
    from market_wire.client import CoordinatorClient

    check_names("buyer", buyers)
    if out is not None:
        prepare_folder(out)
    with CoordinatorClient(coordinator, transport) as client:
        result = client.result(number or 0, buyers)
    if absent := [name for name in buyers if name not in result.buyers]:
        raise InputError(f"buyer {listing(absent)} has no part in result {result.number}")
    deliver(result, as_json=as_json, out=out, all_buyers=not buyers)


@click.command("watch")
@coordinator_option
@click.option(
    "--after",
    type=click.IntRange(0, 2**63),
    metavar="NUMBER",
    help="Resume after this result.  [default: from the latest]",
)
@buyer_option
@calling
def watch_command(coordinator: str, after: int | None, buyers: tuple[str, ...], transport: "Transport") -> None:
    """Print each result's prices as a line of JSON, until interrupted."""
    import contextlib
    import signal

    from fisher_market.cli.json_text import json_text
    from market_core.checks import check_names
    from market_wire.client import CoordinatorClient
    from market_wire.process import log_to_standard_error

    check_names("buyer", buyers)
    log_to_standard_error()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs start with it ignored
    with CoordinatorClient(coordinator, transport) as client, contextlib.suppress(KeyboardInterrupt):
        for update in client.watch_prices(after, buyers):
            times = {"published_at": update.published_at, "period": update.period}
            click.echo(json_text(update._asdict() | {key: time for key, time in times.items() if time}))
