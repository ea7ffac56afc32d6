"""A buyer whose bids come from its author's own function of the prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np

from buyer_node.complaints import Complaints
from market_core.arrays import TINY, Flags, Floats, Indices
from market_core.buyers.holding import Holding
from market_core.buyers.population import Population
from market_core.buyers.reports import Reports
from market_core.dynamics.changes import Changes
from market_core.errors import InputError
from market_core.market import Market
from market_core.measures.figures import Summary

# A good is as good as free once all the money on it is below this share of the budget.
_FREE = 1e-12


@dataclass(frozen=True)
class Quote:
    """What an agent's `bid` method is told. Each mapping has an entry for each of its goods that is on offer."""

    budget: float  # the money that it may bid in all
    prices: Mapping[str, float]  # of one unit; where nobody bids yet, what an even split of the budget would set
    supplies: Mapping[str, float]  # the units on offer
    bids: Mapping[str, float]  # the money in its last bids that counted; 0 at first

    @property
    def allocation(self) -> dict[str, float]:
        """The units that the standing bids buy."""
        return {good: bid / self.prices[good] for good, bid in self.bids.items()}


@dataclass(frozen=True)
class Bid:
    """A bid of at most `money` for at most `max_units`. The buyer declines any more, and does not pay for it."""

    money: float  # the most to spend on the good
    max_units: float  # the most units to take

    def __post_init__(self) -> None:
        for name, number in vars(self).items():
            if not isinstance(number, SupportsFloat):
                raise InputError(f"a Bid's {name} must be a number, not {type(number).__name__}")
        if not self.max_units >= 0:
            raise InputError(f"a Bid's max_units must be 0 or more, not {self.max_units}")


Strategy = Callable[[Quote], Mapping[str, float | Bid]]


class StrategyResponder:
    """Asks the strategy after each round, and bids its answer in the next.

    We know no values, so the report is how far the answer is from the standing bids. Each change is measured against
    the money on its good, if that is less than the budget: a tiny bid can still move a tiny price, and so its units.
    """

    def __init__(self, market: Market, bid: Strategy) -> None:
        self._market, self._bid = market, bid
        self._pairs = Population(market).pairs()
        self._names = [market.goods[good] for good in self._pairs[1]]
        self._standing = np.zeros(len(self._names))
        self._answer: Floats | None = None
        self._holding: Holding | None = None  # by the last answer, if it had a limit
        self._reports = Reports.filled(1, 0.0)
        self._complaints = Complaints("the strategy failed, so its previous bids stand")

    def pairs(self) -> tuple[Indices, Indices]:
        return self._pairs

    def propose(self, *, momentum: bool, afresh: bool) -> Changes | None:
        return None if self._answer is None else Changes(self._answer)

    def commit(self, counted: Flags | None) -> None:
        if self._answer is not None and (counted is None or counted[0]):
            self._standing = self._answer

    def adopt(self, pair_bids: Floats) -> None:
        self._standing = pair_bids

    def observe(self, money: Floats) -> None:
        if not self._names:
            return
        budget, goods = float(self._market.budgets[0]), self._pairs[1]
        supplies = self._market.supplies[goods]
        prices = np.where(money[goods] > 0, money[goods], budget / len(goods)) / supplies
        by_good = (
            dict(zip(self._names, numbers.tolist(), strict=True)) for numbers in (prices, supplies, self._standing)
        )
        self._answer, self._reports = self._ask(Quote(budget, *by_good)), Reports.filled(1, np.nan)
        if self._answer is not None:
            with np.errstate(all="ignore"):  # an author can answer with any number, which the goods may refuse
                self._answer = _without_endless_falls(self._answer, self._standing, money[goods], budget)
                movement = np.full(1, _movement(self._answer, self._standing, money[goods], budget))
            self._reports = self._reports._replace(regret=movement, misspend=movement)

    def work_ahead(self) -> None:
        """There is nothing to do: the report needed the next bids already."""

    def reports(self) -> Reports:
        return self._reports

    def holding(self) -> Holding | None:
        return self._holding

    def summary(self) -> Summary:
        return Summary.of(self._reports, self._market.budgets)

    def _ask(self, quote: Quote) -> Floats | None:
        try:
            answer = self._bid(quote)
            money, most = np.array([_terms_of(answer.get(good, 0.0), quote.prices[good]) for good in self._names]).T
        except BaseException as error:  # even sys.exit() must not end the thread of the buyer's state machine
            self._complaints.log(error)
            return None
        self._holding = Holding(most, np.empty(0)) if np.isfinite(most).any() else None
        return np.ascontiguousarray(money)


def _terms_of(bid: float | Bid, price: float) -> tuple[float, float]:
    """The money to bid, which is no more than the units wanted cost, and the most units."""
    if isinstance(bid, Bid):
        return min(float(bid.money), float(bid.max_units) * price), float(bid.max_units)
    return float(bid), np.inf


def _movement(answer: Floats, standing: Floats, money: Floats, budget: float) -> float:
    """The largest change in a bid, as a share of the money at stake. A first bid on a good moves all of it."""
    stake = np.clip(np.maximum(money, answer), TINY, budget)
    return float((np.abs(answer - standing) / stake).max())


def _without_endless_falls(answer: Floats, standing: Floats, money: Floats, budget: float) -> Floats:
    """Where there is more than everyone wants, bids would fall for ever. They stop once the good is as good as free."""
    held = (money <= _FREE * budget) & (answer > 0) & (answer < standing)
    bids = np.where(held, standing, answer)
    total, most = float(bids.sum()), max(float(answer.sum()), budget)
    return bids * (most / total) if total > most else bids  # holding a bid must not overspend
