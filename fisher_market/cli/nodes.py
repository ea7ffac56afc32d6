"""`fisher-market buyer` and `fisher-market good`: nodes started by hand."""

from typing import TYPE_CHECKING

import click

from fisher_market.cli.help_page import SectionedCommand
from fisher_market.cli.market_input import MarketSource, optional_market_input
from fisher_market.cli.network import advertise_option, coordinator_option, listen_option, serving
from fisher_market.cli.options import method_option
from fisher_market.launch.environment import spare_blas_threads
from market_wire.addresses import ANY_LOOPBACK_PORT

if TYPE_CHECKING:
    from market_core.market import Market
    from market_wire.transport import Transport


@click.command("buyer", cls=SectionedCommand)
@click.option(
    "--name", "names", multiple=True, help="The buyer to bid as. Repeat it for several.  [default: all in MARKET]"
)
@click.option("--strategy", metavar="MODULE:CLASS", help="Run this fisher_market.Agent, in place of a MARKET.")
@method_option
@click.option(
    "--share-rates", is_flag=True, help="Tell a coordinator that has --exact some of the ratios between your values."
)
@coordinator_option
@listen_option(ANY_LOOPBACK_PORT)
@advertise_option
@click.option("--dial-out", is_flag=True, help="Open no port, and only make calls. This works behind a firewall.")
@serving
@optional_market_input
def buyer_command(
    source: MarketSource | None,
    names: tuple[str, ...],
    strategy: str | None,
    method: str,
    share_rates: bool,
    coordinator: str,
    listen: str,
    advertise: str | None,
    dial_out: bool,
    transport: "Transport",
) -> None:
    """Bid as one or more buyers, and print what each result gives them.

    MARKET needs only these buyers' values. Budgets and supplies come from the coordinator. An agent given
    with --strategy is one buyer, and its module may be a file in this folder. Ctrl-C leaves a live market.
    """
    if strategy is None:  # an author's code may have a use for them
        spare_blas_threads()

    from functools import partial

    from buyer_node.node import BuyerNode
    from fisher_market.cli.winnings import fetch_and_print, print_winnings
    from market_core.dynamics.bidders import Method
    from market_wire.client import CoordinatorClient
    from market_wire.process import log_to_standard_error, run_until_stopped

    where = coordinator, transport, None if dial_out else listen, advertise
    if source is not None and strategy is None:
        market = _own_values(source.load(), names)
        log_to_standard_error()
        client = CoordinatorClient(coordinator, transport)
        node = BuyerNode(market, Method(method), *where, partial(fetch_and_print, client, market.buyers), share_rates)

        async def serve() -> None:
            with client:  # it closes before the loop does, which would wait for a fetch that is being retried
                await node.serve()

        run_until_stopped(serve, node.leave)
    elif strategy is not None and source is None:
        from fisher_market.agents.agent import Agent, take_part
        from fisher_market.agents.loading import load_agent

        if len(names) != 1:
            raise click.UsageError("--strategy needs one --name: the buyer that the operator gave a budget")
        participation = take_part(agent := load_agent(strategy), names[0], Method(method), *where, share_rates)
        # An agent that hears its own results may have a use for standard output.
        hears_results = getattr(agent.on_result, "__func__", None) is not Agent.on_result
        participation.also_hear = partial(print_winnings, to_standard_error=hears_results)
        log_to_standard_error()
        run_until_stopped(participation.serve, participation.leave)
    else:
        raise click.UsageError("give either a MARKET with the buyer's values, or --strategy")


@click.command("good")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--market", metavar="FILE", help="Hold the goods of this market file, in place of NAMEs.")
@coordinator_option
@listen_option(ANY_LOOPBACK_PORT)
@advertise_option
@serving
def good_command(
    names: tuple[str, ...],
    market: str | None,
    coordinator: str,
    listen: str,
    advertise: str | None,
    transport: "Transport",
) -> None:
    """Collect the bids on one or more goods, and announce their prices.

    With no names, it holds every good that no other process does.
    """
    spare_blas_threads()

    from good_node.service import GoodNode
    from market_core.checks import check_names
    from market_wire.process import log_to_standard_error, run_until_stopped

    if market is not None and names:
        raise click.UsageError("give NAMEs or --market, not both")
    goods = MarketSource(market).load(allow_empty=True).goods if market else names
    if market and not goods:  # a process without names would hold every good
        raise click.UsageError("the file given as --market names no goods")
    check_names("good", goods)
    log_to_standard_error()
    node = GoodNode(goods, coordinator, transport, listen, advertise)
    run_until_stopped(node.serve, node.stop)


def _own_values(market: "Market", names: tuple[str, ...]) -> "Market":
    import numpy as np

    from market_core.errors import InputError, suggestion

    for name in names:
        if name not in market.buyers:
            raise InputError(f"the market file has no buyer {name!r}{suggestion(name, market.buyers)}")
    return market.only(np.flatnonzero([not names or buyer in names for buyer in market.buyers]))
