"""`fisher-market status`, `result` and `watch`: look at a running market."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.network import calling, coordinator_option
from fisher_market.cli.options import json_option, out_option

if TYPE_CHECKING:
    from market_wire.transport import Transport

_buyer_option = click.option(
    "--buyer",
    "buyers",
    multiple=True,
    metavar="NAME",
    help="Only this buyer and its goods. A buyer's identity needs it.",
)


@click.command("status")
@coordinator_option
@json_option
@calling
def status_command(coordinator: str, as_json: bool, transport: "Transport") -> None:
    """Show the round, the measures, and who is up, late or missing."""
    import json
    import math
    from dataclasses import asdict

    from market_wire.client import CoordinatorClient

    with CoordinatorClient(coordinator, transport) as client:
        overview = client.status()
    if as_json:

        def known(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {
                key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in pairs
            }

        click.echo(json.dumps(asdict(overview, dict_factory=known)))
    else:
        from fisher_market.cli.tables import print_overview

        print_overview(overview)


@click.command("result")
@click.argument("number", type=click.IntRange(1, 2**63), required=False)
@coordinator_option
@_buyer_option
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
@_buyer_option
@calling
def watch_command(coordinator: str, after: int | None, buyers: tuple[str, ...], transport: "Transport") -> None:
    """Print each result's prices as a line of JSON, until interrupted."""
    import contextlib
    import json
    import signal

    from market_core.checks import check_names
    from market_wire.client import CoordinatorClient
    from market_wire.process import log_to_standard_error

    check_names("buyer", buyers)
    log_to_standard_error()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs start with it ignored
    with CoordinatorClient(coordinator, transport) as client, contextlib.suppress(KeyboardInterrupt):
        for update in client.watch_prices(after, buyers):
            click.echo(json.dumps(update._asdict()))
