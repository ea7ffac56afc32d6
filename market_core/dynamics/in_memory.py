"""The rounds in one process's memory: what the network must equal, and the solver's last resort."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, totals
from market_core.dynamics.bidders import Bidders, Method
from market_core.dynamics.progress import Fallback
from market_core.dynamics.schedule import Schedule
from market_core.market import Market
from market_core.measures.figures import Figures


class Step(NamedTuple):
    round: int
    pair_bids: Floats  # in the order of `Bidders.pairs`
    money: Floats  # on each good
    figures: Figures


def iterate(market: Market, method: Method = Method.ACCELERATED, schedule: Schedule | None = None) -> Iterator[Step]:
    """Rounds from 0, without end: the caller decides when to stop."""
    bidders, fallback, schedule = Bidders(market, method), Fallback(), schedule or Schedule()
    pair_buyers, pair_goods = bidders.pairs()
    standing = np.zeros(len(pair_goods))
    for number in count():
        bids = bidders.propose(momentum=fallback.momentum).applied_to(standing)
        movers = schedule.movers(number, len(market.buyers))
        if movers is not None:
            bids = np.where(movers[pair_buyers], bids, standing)
        standing = bids
        bidders.commit(movers)
        money = totals(pair_goods, bids, len(market.goods))
        bidders.observe(money)
        figures = Figures.of_summary(bidders.summary(), market.budgets)
        fallback.record(figures)
        yield Step(number, bids, money, figures)
