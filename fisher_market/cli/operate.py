"""`fisher-market set` and `remove`: the operator changes a live market."""

from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, terms_input
from fisher_market.cli.network import calling, coordinator_option

if TYPE_CHECKING:
    from coordinator.membership.terms import Terms
    from market_wire.client import CoordinatorClient
    from market_wire.transport import Transport

_wait_option = click.option("--wait", is_flag=True, help="Return only when a result includes the change.")
_dry_run_option = click.option("--dry-run", is_flag=True, help="Say what would change, and change nothing.")
_MOST_LISTED = 20
Amounts = tuple[tuple[str, float], ...]


@click.command("set", cls=SectionedCommand)
@click.option(
    "--budget",
    "budgets",
    type=(str, float),
    multiple=True,
    metavar="BUYER MONEY",
    help="Give a buyer a budget, which lets it join.",
)
@click.option(
    "--supply",
    "supplies",
    type=(str, float),
    multiple=True,
    metavar="GOOD UNITS",
    help="Offer a good, or change its supply.",
)
@click.option(
    "--reserve",
    "reserves",
    type=(str, float),
    multiple=True,
    metavar="GOOD PRICE",
    help="Sell no unit of a good for less than this. 0 lifts the reserve.",
)
@click.option("--remove-others", is_flag=True, help="Also remove the buyers, goods and reserves that the files lack.")
@_dry_run_option
@_wait_option
@coordinator_option
@calling
@terms_input
def set_command(
    source: MarketSource | None,
    budgets: Amounts,
    supplies: Amounts,
    reserves: Amounts,
    remove_others: bool,
    dry_run: bool,
    wait: bool,
    coordinator: str,
    transport: "Transport",
) -> None:
    """Set budgets, supplies and reserve prices in a live market.

    They come from MARKET, from tables, or from options, which repeat. All take effect together. With none of them,
    it prints the present terms as a market file.
    """
    from coordinator.membership.terms import Terms
    from market_core.checks import check_names
    from market_wire.client import CoordinatorClient

    typed = {"budgets": budgets, "supplies": supplies, "reserves": reserves}
    for key, amounts in typed.items():
        check_names("buyer" if key == "budgets" else "good", [name for name, _ in amounts])
    if remove_others and source is None:
        raise click.UsageError("--remove-others needs a MARKET, --budgets FILE or --supplies FILE")
    with CoordinatorClient(coordinator, transport) as client:
        before = Terms.of_message(client.terms())
        if source is None and not any(typed.values()):
            from fisher_market.files import save_market

            save_market(before.market(before.budgets), "-")
        elif source is None:
            _change(client, before, {key: dict(amounts) for key, amounts in typed.items()}, dry_run, wait)
        else:
            change = _change_from_files(source, typed, before, remove_others)
            _change(client, before, change, dry_run, wait, listed=True)


@click.command("remove")
@click.option("--buyer", "buyers", multiple=True, metavar="NAME", help="Remove this buyer and its bids.")
@click.option("--good", "goods", multiple=True, metavar="NAME", help="Withdraw a good, with the bids on it.")
@_dry_run_option
@_wait_option
@coordinator_option
@calling
def remove_command(
    buyers: tuple[str, ...], goods: tuple[str, ...], dry_run: bool, wait: bool, coordinator: str, transport: "Transport"
) -> None:
    """Remove buyers and goods from a live market."""
    from coordinator.membership.terms import Terms
    from market_core.checks import check_names
    from market_wire.client import CoordinatorClient

    if not buyers and not goods:
        raise click.UsageError("name a --buyer or a --good")
    check_names("buyer", buyers)
    check_names("good", goods)
    with CoordinatorClient(coordinator, transport) as client:
        _change(
            client, Terms.of_message(client.terms()), {"remove_buyers": buyers, "remove_goods": goods}, dry_run, wait
        )


def _change_from_files(
    source: MarketSource, typed: dict[str, Amounts], before: "Terms", remove_others: bool
) -> dict[str, Any]:
    from fisher_market.cli.terms_files import amounts_in
    from market_core.errors import listing

    read = amounts_in(source, before)
    change: dict[str, Any] = {key: read.get(key, {}) | dict(amounts) for key, amounts in typed.items()}
    for key, kind in (("budgets", "buyer"), ("supplies", "good")):
        others = [name for name in getattr(before, key) if name not in change[key]] if key in read else []
        if remove_others:
            change[f"remove_{kind}s"] = others
        elif others and source.path:
            click.echo(f"The file lacks {kind} {listing(others)}; only --remove-others removes any.", err=True)
    if remove_others and (source.path or "reserves" in read):
        staying = before.reserves.keys() - change["remove_goods"]
        change["reserves"] = dict.fromkeys(staying, 0.0) | change["reserves"]
    return change


def _change(
    client: "CoordinatorClient",
    before: "Terms",
    change: dict[str, Any],
    dry_run: bool,
    wait: bool,
    listed: bool = False,
) -> None:
    import sys

    from fisher_market.cli.exits import status_of
    from market_core.errors import plural, suggestion
    from market_core.result import Status

    if dry_run and wait:
        raise click.UsageError("--dry-run changes nothing, so there is nothing to --wait for")
    revision = None if dry_run else client.change(**change)
    if dry_run or listed:
        differences = _differences(before, change)
        for line in differences if dry_run else differences[:_MOST_LISTED]:
            click.echo(f"{line[0].upper()}{line[1:]}.")
        click.echo(f"That {'would be' if dry_run else 'is'} {plural(len(differences), 'change')}.")
    click.echo("Nothing was stored." if revision is None else f"Stored as revision {revision}.")
    for kind, key, known in (("buyer", "budgets", before.budgets), ("good", "supplies", before.supplies)):
        for name in [name for name in change.get(key, ()) if name not in known][:_MOST_LISTED]:
            if (hint := suggestion(name, known)) or not (dry_run or listed):
                click.echo(f"{name!r} is a new {kind}{hint}", err=True)
    if revision is not None and wait:
        update = client.first_to_include(revision)
        click.echo(f"Result {update.number} includes it, and is {update.status}.")
        sys.exit(status_of(update.status is Status.CONVERGED))


def _differences(before: "Terms", change: dict[str, Any]) -> list[str]:
    """A change that the coordinator would refuse is refused here too."""
    from coordinator.membership.terms_changes import changes_between
    from market_core.errors import InputError
    from market_wire.refusal import Refusal
    from market_wire.v1.coordinator_pb2 import ChangeTermsRequest

    try:
        return list(map(str, changes_between(before, before.changed(ChangeTermsRequest(**change)))))
    except Refusal as refusal:
        raise InputError(refusal.reason) from None
