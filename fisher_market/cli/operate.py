"""`fisher-market set` and `remove`: the operator changes a live market."""

from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.network import calling, coordinator_option

if TYPE_CHECKING:
    from market_wire.transport import Transport

_wait_option = click.option("--wait", is_flag=True, help="Return only when a result includes the change.")
Amounts = tuple[tuple[str, float], ...]


@click.command("set")
@click.option(
    "--budget",
    "budgets",
    type=(str, float),
    multiple=True,
    metavar="BUYER MONEY",
    help="Admit a buyer, or change its budget.",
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
@_wait_option
@coordinator_option
@calling
def set_command(
    budgets: Amounts, supplies: Amounts, reserves: Amounts, wait: bool, coordinator: str, transport: "Transport"
) -> None:
    """Set budgets, supplies and reserve prices in a live market.

    Options repeat, and take effect together. With none, it prints the present terms as a market file.
    """
    from market_core.checks import check_names

    check_names("buyer", [name for name, _ in budgets])
    check_names("good", [name for name, _ in supplies])
    check_names("good", [name for name, _ in reserves])
    if budgets or supplies or reserves:
        _change(coordinator, transport, wait, budgets=dict(budgets), supplies=dict(supplies), reserves=dict(reserves))
        return

    from coordinator.membership.terms import Terms
    from fisher_market.files import save_market
    from market_wire.client import CoordinatorClient

    with CoordinatorClient(coordinator, transport) as client:
        terms = Terms.of_message(client.terms())
    save_market(terms.market(terms.budgets), "-")


@click.command("remove")
@click.option("--buyer", "buyers", multiple=True, metavar="NAME", help="Put a buyer out, with its bids.")
@click.option("--good", "goods", multiple=True, metavar="NAME", help="Withdraw a good, with the bids on it.")
@_wait_option
@coordinator_option
@calling
def remove_command(
    buyers: tuple[str, ...], goods: tuple[str, ...], wait: bool, coordinator: str, transport: "Transport"
) -> None:
    """Remove buyers and goods from a live market."""
    from market_core.checks import check_names

    if not buyers and not goods:
        raise click.UsageError("name a --buyer or a --good")
    check_names("buyer", buyers)
    check_names("good", goods)
    _change(coordinator, transport, wait, remove_buyers=buyers, remove_goods=goods)


def _change(coordinator: str, transport: "Transport", wait: bool, **change: Any) -> None:
    import sys

    from coordinator.membership.terms import Terms
    from fisher_market.cli.exits import status_of
    from market_core.errors import suggestion
    from market_core.result import Status
    from market_wire.client import CoordinatorClient

    with CoordinatorClient(coordinator, transport) as client:
        before = Terms.of_message(client.terms())
        revision = client.change(**change)
        click.echo(f"Stored as revision {revision}.")
        for kind, key, known in (("buyer", "budgets", before.budgets), ("good", "supplies", before.supplies)):
            for name in change.get(key, ()):
                if name not in known:
                    click.echo(f"{name!r} is a new {kind}{suggestion(name, known)}", err=True)
        if wait:
            update = client.first_to_include(revision)
            click.echo(f"Result {update.number} includes it, and is {update.status}.")
            sys.exit(status_of(update.status is Status.CONVERGED))
