"""How a buyer process tells the coordinator that it takes less than its bids buy."""

import numpy as np

from market_core.buyers import KINDS
from market_core.buyers.holding import Holding
from market_core.buyers.population import Population
from market_core.errors import InputError, listing
from market_core.market import Market
from market_wire.v1.buyer_session_pb2 import Brief, DecliningBuyer


def anyone_declines(market: Market) -> bool:
    return any(kind.declines and kind.members(market).any() for kind in KINDS)


def declining_buyers(market: Market) -> list[DecliningBuyer]:
    if not anyone_declines(market):  # which spares a large market the sorting into kinds
        return []
    declining = {buyer: DecliningBuyer(buyer=buyer) for buyer in np.flatnonzero(Population(market).declining).tolist()}
    for buyer, task in zip(market.tasks.buyers.tolist(), market.tasks.names, strict=True):
        declining[buyer].tasks.append(task)
    return list(declining.values())


def declared_max_units(market: Market, holding: Holding) -> list[float]:
    """A holding has only the pairs that can carry a bid, and a message has every declared one."""
    most = np.zeros(len(tradable := market.tradable_pairs()))
    most[tradable] = holding.units
    units: list[float] = most.tolist()
    return units


def check_limits_are_accepted(market: Market, brief: Brief) -> None:
    if not brief.accepts_max_units:
        # A strategy's limits are in its bids, and not in its market, which has only that buyer.
        limited = [market.buyers[entry.buyer] for entry in declining_buyers(market)] or market.buyers
        raise InputError(
            f"buyer {listing(limited)} has limits or tasks, which the coordinator's release would ignore; "
            "upgrade the coordinator"
        )
