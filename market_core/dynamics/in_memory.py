"""The rounds in one process's memory: what the network must equal, and the solver's last resort."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, totals
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Context
from market_core.buyers.reports import Reports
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
    reports: Callable[[], Reports]  # this and `holding` are good until the next round
    holding: Callable[[], Holding | None]


def iterate(
    market: Market, method: Method = Method.ACCELERATED, schedule: Schedule | None = None, tolerance: float = 1e-6
) -> Iterator[Step]:
    """Rounds from 0, without end: the caller decides when to stop."""
    bidders = Bidders(market, method, Context(market.least_budget(), tolerance))
    fallback, schedule = Fallback(), schedule or Schedule()
    pair_buyers, pair_goods = bidders.pairs()
    standing = np.zeros(len(pair_goods))
    for number in count():
        bids = bidders.propose(momentum=fallback.momentum).applied_to(standing)
        movers = schedule.movers(number, len(market.buyers))
        if movers is not None:
            bids = np.where(movers[pair_buyers], bids, standing)
        standing = bids
        bidders.commit(movers)
        bid_sums = totals(pair_goods, bids, len(market.goods))
        bidders.observe(money := market.money_at(bid_sums))
        figures = Figures.of_summary(bidders.summary(), market.budgets).with_reserves(market, bid_sums)
        fallback.record(figures)
        yield Step(number, bids, money, figures, bidders.reports, bidders.holding)
