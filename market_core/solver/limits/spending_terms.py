"""The paper's buyers on the central path. Their variables and conditions are those of `solver/interior.py`."""

import numpy as np

from market_core.arrays import Floats, safe_log, totals
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Kind
from market_core.proportional_response import even_split, share_out
from market_core.solver.limits.terms import NOTHING, BuyerTerms, Move, Plan, Slope, by_buyer_and_good
from market_core.solver.program import Program, advantages


class SpendingTerms(BuyerTerms):
    """`amounts` are the bids and then the room under each cap. `others` are the buyers' marginal log rates."""

    def __init__(self, buyers: Kind, prices: Floats, plan: Plan) -> None:
        self._damping = plan.damping
        everything = np.ones(len(buyers.goods), dtype=bool)
        self._buyers, self._program = buyers, Program.of(buyers, everything, ~everything)
        segments = self._segments = self._program.segments
        self._goods = buyers.goods[self._program.places]
        self._held_money = buyers.money_on_goods(self._program.whole_bids(buyers, np.zeros(len(self._goods))))
        self._count, self._capped = len(self._goods), np.flatnonzero(np.isfinite(segments.caps))
        self.owners = np.concatenate((segments.by_buyer.owners, segments.by_buyer.owners[self._capped]))
        self._degrees = np.bincount(buyers.goods, minlength=len(prices) + 1)
        bids = np.exp(even_split(segments)) / 2
        self.amounts = np.concatenate((bids, (segments.caps - bids)[self._capped]))
        advantage, log_marginals = advantages(segments, np.log(prices[self._program.goods]))
        full = (np.maximum(advantage, 0.0) + 1)[self._capped] * (bids / (segments.caps - bids))[self._capped]
        self.slacks = np.concatenate((np.maximum(-advantage, 0.0) + 1, full))
        self.others = log_marginals + 1 - segments.entropy_weights * np.log(segments.budgets / segments.by_buyer.sizes)

    def linearise(self, prices: Floats) -> Slope:
        segments, by_buyer, count, capped = self._segments, self._segments.by_buyer, self._count, self._capped
        bids, weights = self.amounts[:count], self._program.entropy_weights
        self._prices, own_prices = prices, np.append(prices, np.inf)[self._goods]
        stakes = np.minimum(by_buyer.spread(segments.budgets / by_buyer.sizes), segments.caps)
        stakes = np.minimum(stakes, own_prices / self._degrees[self._goods])
        self.stakes, self._ratios = np.concatenate((stakes, stakes[capped])), self.slacks / self.amounts
        log_prices = np.append(np.log(prices), 0.0)[self._goods]
        self._shortfall = by_buyer.spread(self.others) + log_prices - segments.log_values + weights * safe_log(bids)
        resistances = self._ratios[:count] + weights / bids + self._damping / np.maximum(stakes, bids)
        resistances[capped] += self._ratios[count:]
        self._conductances, self._unspent = 1 / resistances, segments.budgets - by_buyer.sum(bids)
        self._total_conductances = by_buyer.sum(self._conductances)
        self.demand = (self._held_money + self._on_goods(bids)) / prices

        links, goods = self._conductances / own_prices, np.minimum(self._goods, len(prices) - 1)  # kept money has none
        left, right = (
            by_buyer_and_good(by_buyer, goods, entries, len(prices))
            for entries in (links, -links / by_buyer.spread(self._total_conductances))
        )
        return Slope((self.demand + self._on_goods(links)) / prices, [(left, right)])

    def move(self, aims: Floats, price_moves: Floats) -> Move:
        by_buyer, count, capped, rises = self._segments.by_buyer, self._count, self._capped, price_moves / self._prices
        push = aims[:count] - self._shortfall - np.append(rises, 0.0)[self._goods]
        push[capped] -= aims[count:]
        log_marginals = (by_buyer.sum(self._conductances * push) - self._unspent) / self._total_conductances
        bids = self._conductances * (push - by_buyer.spread(log_marginals))
        amounts = np.concatenate((bids, -bids[capped]))
        demand = self._on_goods(bids) / self._prices - self.demand * rises
        return Move(amounts, aims - self.slacks - self._ratios * amounts, log_marginals, demand)

    def holding(self, prices: Floats, tidy: bool) -> Holding:
        buyers, bids = self._buyers, self.amounts[: self._count]
        is_trace = tidy & (bids < 1e-6 * self.stakes[: self._count] * self.slacks[: self._count])
        bids = np.exp(share_out(self._segments, safe_log(bids * ~is_trace))) * ~is_trace
        goods = buyers.pairs()[1]
        paid = buyers.pair_bids(self._program.whole_bids(buyers, bids))
        return Holding(paid / prices[goods] * buyers.market.supplies[goods], NOTHING)

    def _on_goods(self, amounts: Floats) -> Floats:
        return totals(self._goods, amounts, len(self._held_money) + 1)[:-1]
