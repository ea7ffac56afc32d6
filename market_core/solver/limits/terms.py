"""What the central path needs of each kind of buyer. Supplies are 1 here, so a price is the money on its good."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Groups, Indices, narrow, totals
from market_core.buyers.complements import BestResponse
from market_core.buyers.holding import Holding
from market_core.proportional_response import log_rates
from market_core.segments import Prices

NOTHING = np.empty(0)
TIDINESS = 7, 1e-11  # the digits of a short decimal, and how near a path comes to one


class Plan(NamedTuple):
    """One way to follow a central path."""

    centring: float | None  # each step aims to cut the gap to this share. With None, Mehrotra's corrector chooses
    # Resistance to any change in an amount. Without it, ties make the Newton system lose its digits; with too much,
    # near ties are slow to resolve.
    damping: float = 1e-6
    seed: int | None = None  # of random weights on the tasks, which give another path
    thrift: float = 0.0  # see EquilibriumTerms
    is_bold: bool = False  # see BoldPath and ScreenedTerms

    def weights(self, count: int) -> Floats:
        return np.ones(count) if self.seed is None else np.random.default_rng(self.seed).lognormal(0, 1, count)


class Slope(NamedTuple):
    """How demand falls as prices rise: the diagonal, plus leftᵀ·right for each pair of matrices."""

    diagonal: Floats
    products: list[tuple["csr_array[np.float64]", "csr_array[np.float64]"]]


class Move(NamedTuple):
    amounts: Floats
    slacks: Floats
    others: Floats  # of variables that are in no complementary pair
    demand: Floats  # on each good


class Terms(ABC):
    """Some variables. Each amount and its slack stay positive, and their product is driven to 0."""

    amounts = slacks = others = NOTHING
    stakes = NOTHING  # what each product is measured against
    demand: Floats

    @abstractmethod
    def linearise(self, prices: Floats) -> Slope:
        """It also sets `demand` and `stakes`."""

    @abstractmethod
    def move(self, aims: Floats, price_moves: Floats) -> Move:
        """The Newton step towards amount·slack = amount·aim, if the prices move so."""

    def falls(self, move: Move) -> Floats:
        """For each amount, one over the longest share of the move that keeps it and its slack positive."""
        return -np.minimum(move.amounts / self.amounts, move.slacks / self.slacks)

    def advance(self, move: Move, length: float) -> None:
        self.amounts = self.amounts + length * move.amounts
        self.slacks = self.slacks + length * move.slacks
        self.others = self.others + length * move.others


class BuyerTerms(Terms):
    owners = np.empty(0, dtype=np.intp)  # the buyer of each amount

    def shortened(self, move: Move, length: float, reach: float) -> Move:
        """This share of the move, or less for a buyer that would go beyond `reach` of its way to a boundary."""
        steepest = np.zeros(len(self.others))
        np.maximum.at(steepest, self.owners, self.falls(move))
        lengths = reach / np.maximum(steepest, reach / length)
        own = lengths[self.owners]
        return Move(own * move.amounts, own * move.slacks, lengths * move.others, NOTHING)

    def screen(self, prices: Floats, gap: float) -> None:
        """A chance to change which variables there are, between two steps."""

    @abstractmethod
    def holding(self, prices: Floats, tidy: bool) -> Holding:
        """What the buyers hold if the path ends at these prices. If `tidy`, traces go and near limits are met."""


def by_buyer_and_good(by_buyer: Groups, goods: Indices, entries: Floats, good_count: int) -> "csr_array[np.float64]":
    return csr_array((entries, narrow(goods), narrow(by_buyer.bounds)), shape=(len(by_buyer), good_count))


class BestResponseTerms(BuyerTerms):
    """Their bids are a smooth function of the prices, so they need no variables."""

    def __init__(self, buyers: BestResponse) -> None:
        self._buyers = buyers
        self._exponents = buyers.by_buyer.spread(buyers.price_exponents)

    def linearise(self, prices: Floats) -> Slope:
        buyers, count = self._buyers, len(prices)
        self._own_prices = prices[buyers.goods]
        self._shares = shares = self._bids(prices) / self._own_prices
        self.demand = totals(buyers.goods, shares, count)
        left, right = (
            by_buyer_and_good(buyers.by_buyer, buyers.goods, entries, count)
            for entries in (shares, shares * self._exponents / buyers.by_buyer.spread(buyers.budgets))
        )
        return Slope(totals(buyers.goods, shares * (1 - self._exponents) / self._own_prices, count), [(left, right)])

    def move(self, aims: Floats, price_moves: Floats) -> Move:
        buyers, own = self._buyers, price_moves[self._buyers.goods]
        mean = buyers.by_buyer.spread(buyers.by_buyer.sum(self._shares * own) / buyers.budgets)
        changes = self._shares * ((self._exponents - 1) * own / self._own_prices - self._exponents * mean)
        return Move(NOTHING, NOTHING, NOTHING, totals(buyers.goods, changes, len(price_moves)))

    def holding(self, prices: Floats, tidy: bool) -> Holding:
        goods = self._buyers.goods
        return Holding(self._bids(prices) / prices[goods] * self._buyers.market.supplies[goods], NOTHING)

    def _bids(self, prices: Floats) -> Floats:
        return np.exp(self._buyers.best_log_bids(log_rates(self._buyers, Prices(prices))))
