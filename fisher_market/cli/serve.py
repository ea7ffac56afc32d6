"""`fisher-market coordinator` and `fisher-market serve`: the coordinator of a fixed market, and of a live one."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, market_input, optional_market_input
from fisher_market.cli.network import DEFAULT_COORDINATOR, advertise_option, listen_option, serving
from fisher_market.cli.options import json_option, out_option
from fisher_market.cli.page import allow_host_option, own_page, page_address
from fisher_market.cli.publishing import Publishing, publishing_options
from fisher_market.cli.rounds import round_options, settings_of, state_option
from market_core.errors import InputError

if TYPE_CHECKING:
    from market_wire.transport import Transport


@click.command("coordinator", cls=SectionedCommand)
@listen_option(DEFAULT_COORDINATOR)
@serving
@json_option
@out_option
@state_option
@click.option("--stay", is_flag=True, help="After the result, keep serving it and leave the nodes running.")
@round_options(live=False)
@market_input
def coordinator_command(
    source: MarketSource,
    listen: str,
    transport: "Transport",
    as_json: bool,
    out: Path | None,
    state: Path | None,
    stay: bool,
    chosen: dict[str, Any],
) -> None:
    """Run the rounds of a market whose buyers and goods you start by hand.

    MARKET needs only the buyers' budgets and the goods' supplies and reserves.
    """
    import sys
    from functools import partial

    from coordinator.membership.terms import Terms
    from coordinator.node import CoordinatorNode
    from coordinator.settings import Settings
    from fisher_market.cli.exits import status_of
    from fisher_market.cli.output import show
    from fisher_market.files.results import prepare_folder
    from market_core.result import Result
    from market_wire.process import log_to_standard_error, run_until_stopped

    _check_identity(transport, holds_goods=False)
    market = source.load()
    if out is not None:
        prepare_folder(out)
    log_to_standard_error()
    settings = settings_of(chosen, Settings())
    node = CoordinatorNode(
        Terms.of(market), settings, transport, listen, state=state, fingerprint=market.fingerprint(), stay=stay
    )
    converged = False

    def on_result(result: Result) -> None:
        nonlocal converged
        converged = result.converged
        show(result, as_json=as_json, out=out)

    run_until_stopped(partial(node.serve, on_result=on_result), node.stop)
    sys.exit(status_of(converged))


@click.command("serve", cls=SectionedCommand)
@listen_option(DEFAULT_COORDINATOR)
@click.option(
    "--goods-listen", metavar="HOST:PORT", help="Where the goods listen.  [default: a free port on the same host]"
)
@advertise_option
@click.option("--no-goods", is_flag=True, help="Hold no goods in this process; start them with `good`.")
@serving
@state_option
@publishing_options
@click.option(
    "--dashboard",
    metavar="HOST:PORT",
    help="Serve a live page and /metrics here. It shows who gets what, without a login.",
)
@allow_host_option
@round_options(live=True)
@optional_market_input
def serve_command(
    source: MarketSource | None,
    listen: str,
    goods_listen: str | None,
    advertise: str | None,
    no_goods: bool,
    transport: "Transport",
    state: Path | None,
    publishing: Publishing,
    dashboard: str | None,
    allowed_hosts: tuple[str, ...],
    chosen: dict[str, Any],
) -> None:
    """Keep a market open for agents to join, and clear it after every change, or once in each period.

    MARKET gives the first budgets, supplies and reserves; `set` and `remove` change them. Values and limits come from
    the agents alone. This process also holds each good that no `good` process does, and --advertise is for those.
    """
    from contextlib import nullcontext
    from functools import partial

    from coordinator.membership.terms import Terms
    from coordinator.node import CoordinatorNode
    from coordinator.storage.store import OtherTerms
    from fisher_market.launch.live_market import LiveMarket
    from market_wire.addresses import Address
    from market_wire.process import log_to_standard_error, run_until_stopped

    _check_identity(transport, holds_goods=not no_goods)
    if allowed_hosts and dashboard is None:
        raise click.UsageError("--allow-host is for the live page, so it needs --dashboard")
    page = None if dashboard is None else page_address(dashboard, transport)
    market = source.load(allow_empty=True) if source else None
    if market is not None and len(market.values):
        read = "budgets, supplies and reserves" if market.reserves.any() else "budgets and supplies"
        click.echo(f"Only the {read} were read. Start the buyers with `fisher-market buyer`.", err=True)
    log_to_standard_error()
    terms, fingerprint = (Terms.of(market), market.fingerprint()) if market else (Terms({}, {}), None)
    settings = settings_of(chosen, publishing.settings())
    node = CoordinatorNode(
        terms, settings, transport, listen, state=state, fingerprint=fingerprint, keep=publishing.keep
    )
    goods_listen = goods_listen or str(Address.parse(listen)._replace(port=0))
    live = node if no_goods else LiveMarket(node, transport, goods_listen, advertise)
    try:
        with nullcontext() if page is None else own_page(page, allowed_hosts, transport) as start_page:
            run_until_stopped(partial(live.serve, start_page), live.stop)
    except OtherTerms as refusal:
        from fisher_market.cli.resuming import advice_on_other_terms

        assert source is not None
        assert state is not None
        raise InputError(advice_on_other_terms(source.path, state, refusal.stored, terms)) from None


def _check_identity(transport: "Transport", holds_goods: bool) -> None:
    """With a wrong one the market would start, and its nodes could only say that they cannot connect."""
    from market_wire.identity import Role, tls_name

    needed = {tls_name(Role.COORDINATOR), *([tls_name(Role.GOOD)] if holds_goods else [])}
    if transport.identity is not None and not needed.issubset(transport.identity.details().tls_names):
        raise InputError("--identity must be the one that `certs` issues as DIR/coordinator")
