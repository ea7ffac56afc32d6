"""Buyers with limits or tasks on the central path, under either rule.

With y the units of each task, u its value, π its cost, and "⟂" for two numbers of which one must be 0:

    nash:          y ⟂ π + μ + ν − β·u        β·(u·y) = B
    equilibrium:   y ⟂ α·π + μ + ν − u        α ⟂ B − π·y
    both:          μ ⟂ max_units − Σ y        ν ⟂ max_each − y

Each buyer's μ, and its β or α, are eliminated from the Newton system, which leaves one unknown a good.
"""

from abc import abstractmethod

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Groups, narrow, run_starts, short_decimals, span_of, totals
from market_core.buyers.holding import Holding
from market_core.buyers.limited import Limited
from market_core.solver.limits.terms import NOTHING, TIDINESS, BuyerTerms, Move, Plan, Slope, by_buyer_and_good


class TaskTerms(BuyerTerms):
    """`amounts` are y, then the room under each `max_each`, then under each `max_units`, then any of the rule's."""

    # What the rule sets in `_linearise_rule`. Its multiplier λ, which is β or α, has one equation for each buyer.
    _margins: Floats  # the slack of y, without μ and ν
    _cost_weights: Floats  # how that follows π
    _leverage: Floats  # and λ
    _softness: Floats  # the equation is leverage·dy + income·dπ − softness·dλ = its right side
    _income: Floats | float

    def __init__(self, buyers: Limited, prices: Floats, plan: Plan) -> None:
        self._damping, limits, by_buyer = plan.damping, buyers.limits, buyers.limits.by_buyer
        self._lay_out(buyers)
        stakes = by_buyer.spread(buyers.budgets / by_buyer.sizes) * plan.weights(self._count)
        even = np.minimum(by_buyer.spread(limits.max_units / by_buyer.sizes), limits.max_each)
        units = np.minimum(even, by_buyer.spread(buyers.budgets / by_buyer.sizes) / self._costs(prices)) / 2
        rooms = (limits.max_each - units)[self._each], (limits.max_units - by_buyer.sum(units))[self._total]
        self.amounts, self._first_units = np.concatenate((units, *rooms)), units
        self.stakes = np.concatenate((stakes, stakes[self._each], (buyers.budgets / by_buyer.sizes)[self._total]))
        self.slacks = self.stakes / self.amounts

    def _lay_out(self, buyers: Limited) -> None:
        self._buyers, limits, by_buyer = buyers, buyers.limits, buyers.limits.by_buyer
        self._count, self._by_buyer = len(buyers.values), by_buyer
        each = np.flatnonzero(limits.max_each < by_buyer.spread(limits.max_units))  # or else it is implied
        total = np.flatnonzero(np.isfinite(limits.max_units))
        self._each, self._total = span_of(each), span_of(total)
        self._ends = np.cumsum([self._count, len(each), len(total)])
        self.owners = np.concatenate((by_buyer.owners, by_buyer.owners[each], total))
        tasks = narrow(buyers.segment_tasks)
        self._needs = csr_array((buyers.need_shares, (tasks, narrow(buyers.goods))), (self._count, buyers.good_count))
        self._pair_needs = csr_array((buyers.need_shares, tasks, narrow(buyers.pair_bounds)))
        self._sums = csr_array((np.ones(self._count), narrow(np.arange(self._count)), narrow(by_buyer.bounds)))
        owners, self._pair_goods = buyers.pairs()
        self._pairs_by_buyer = Groups.starting_at(run_starts(owners))

    def linearise(self, prices: Floats) -> Slope:
        by_buyer, buyers, units = self._by_buyer, self._buyers, self.amounts[: self._count]
        self._ratios = self.slacks / self.amounts
        own, of_each, of_total, _ = np.split(self._ratios, self._ends)
        self._linearise_rule(units, self._costs(prices))
        resistances = own + self.stakes[: self._count] / np.maximum(units, self._first_units) ** 2 * self._damping
        resistances[self._each] += of_each
        self._conductances = conductances = 1 / resistances
        self._inverse_totals = np.zeros(len(by_buyer))  # 0 without a `max_units`
        self._inverse_totals[self._total] = 1 / (self._sum(conductances)[self._total] + 1 / of_total)
        # Measured from its mean, so that nothing cancels where one task dominates.
        self._mean_leverage = self._sum(conductances * self._leverage) * self._inverse_totals
        spread = self._leverage - by_buyer.spread(self._mean_leverage)
        self._coupling = conductances * spread
        self._stiffness = self._sum(self._coupling * spread) + self._softness
        self._stiffness[self._total] += self._mean_leverage[self._total] ** 2 / of_total
        self.demand = self._demand(units)

        weighted = conductances * self._cost_weights
        products = [
            (self._on_goods(conductances), self._on_goods(-weighted * by_buyer.spread(self._inverse_totals))),
            (
                self._on_goods(self._coupling),
                self._on_goods((self._income - self._coupling * self._cost_weights) / by_buyer.spread(self._stiffness)),
            ),
        ]
        if len(buyers.goods) == self._count:  # each task needs one good
            return Slope(
                totals(buyers.goods, weighted[buyers.segment_tasks] * buyers.need_shares**2, len(prices)), products
            )
        return Slope(np.zeros(len(prices)), [*products, (self._needs, self._weighted_needs(weighted))])

    def move(self, aims: Floats, price_moves: Floats) -> Move:
        by_buyer, cost_moves = self._by_buyer, self._costs(price_moves)
        own_aims, each_aims, total_aims, rule_aims = np.split(aims, self._ends)
        push = own_aims - self._margins - self._cost_weights * cost_moves
        push[self._each] -= each_aims
        # Every term is kept as small as the step, since large ones would cancel and their rounding be magnified.
        of_totals = slice(self._ends[1], self._ends[2])
        present, room_moves = np.zeros((2, len(by_buyer)))  # μ, and the change in its room if μ stays
        present[self._total] = self.slacks[of_totals]
        room_moves[self._total] = (total_aims - self.slacks[of_totals]) / self._ratios[of_totals]
        push -= by_buyer.spread(present)
        right_side = self._right_side(rule_aims) - self._sum(self._income * cost_moves)
        multipliers = (
            self._sum(self._coupling * push) - self._mean_leverage * room_moves - right_side
        ) / self._stiffness
        mean_push = (self._sum(self._conductances * push) + room_moves) * self._inverse_totals
        units = self._conductances * (push - by_buyer.spread(mean_push)) - self._coupling * by_buyer.spread(multipliers)
        total_rooms = (
            room_moves[self._total]
            - (mean_push - self._mean_leverage * multipliers)[self._total] / self._ratios[of_totals]
        )
        rule_amounts, others = self._rule_moves(multipliers)
        amounts = np.concatenate((units, -units[self._each], total_rooms, rule_amounts))
        return Move(amounts, aims - self.slacks - self._ratios * amounts, others, self._demand(units))

    def holding(self, prices: Floats, tidy: bool) -> Holding:
        return self._buyers.holding_of(self._units(tidy))

    def _units(self, tidy: bool) -> Floats:
        buyers, units = self._buyers, self.amounts[: self._count]
        if tidy:
            worths = self._by_buyer.spread(buyers.budgets / self._sum(buyers.values * units)) * buyers.values
            shares = np.maximum(units * buyers.largest_shares, units * worths / self._by_buyer.spread(buyers.budgets))
            units = np.where(shares < 1e-11, 0.0, short_decimals(units, *TIDINESS))
        return buyers.limits.trim(units)

    def _sum(self, per_task: Floats) -> Floats:
        """For each buyer. A sparse product is several times as fast as `Groups.sum` on many short groups."""
        return np.asarray(self._sums @ per_task)

    def _costs(self, prices: Floats) -> Floats:
        return np.asarray(self._needs @ prices)

    def _demand(self, units: Floats) -> Floats:
        return np.asarray(self._needs.T @ units)

    def _on_goods(self, per_task: Floats) -> "csr_array[np.float64]":
        """Each buyer's sum, on each good, of its tasks' numbers times their needs."""
        entries = np.asarray(self._pair_needs @ per_task)
        return by_buyer_and_good(self._pairs_by_buyer, self._pair_goods, entries, self._buyers.good_count)

    def _weighted_needs(self, per_task: Floats) -> "csr_array[np.float64]":
        needs = self._needs
        return csr_array(
            (needs.data * per_task.repeat(np.diff(needs.indptr)), needs.indices, needs.indptr), needs.shape
        )

    @abstractmethod
    def _linearise_rule(self, units: Floats, costs: Floats) -> None: ...

    @abstractmethod
    def _right_side(self, aims: Floats) -> Floats: ...

    @abstractmethod
    def _rule_moves(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """Of the rule's own `amounts`, and of `others`."""


class NashTerms(TaskTerms):
    """`others` are β. The conditions are those of a convex program, so the path always leads to its optimum."""

    def __init__(self, buyers: Limited, prices: Floats, plan: Plan) -> None:
        super().__init__(buyers, prices, plan)
        self.others = buyers.budgets / self._sum(buyers.values * self.amounts[: self._count])

    def falls(self, move: Move) -> Floats:
        falls, firsts = super().falls(move), self._by_buyer.starts
        falls[firsts] = np.maximum(falls[firsts], -move.others / self.others)
        return falls

    def _linearise_rule(self, units: Floats, costs: Floats) -> None:
        values = self._buyers.values
        self._utilities = self._sum(values * units)
        self._margins = costs - self._by_buyer.spread(self.others) * values
        self._cost_weights, self._leverage, self._income = np.ones(len(units)), -values, 0.0
        self._softness = self._utilities / self.others

    def _right_side(self, aims: Floats) -> Floats:
        return self._utilities - self._buyers.budgets / self.others

    def _rule_moves(self, multipliers: Floats) -> tuple[Floats, Floats]:
        return NOTHING, multipliers


class EquilibriumTerms(TaskTerms):
    """The last `amounts` are α, less its least value, and their slacks the money left.

    A buyer that has money left would not care what it pays, and could hold a dear good where a cheap one would do.
    So α is at least `thrift`, which makes it take the cheapest of its best bundles.
    """

    def __init__(self, buyers: Limited, prices: Floats, plan: Plan) -> None:
        super().__init__(buyers, prices, plan)
        budgets, units = buyers.budgets, self.amounts[: self._count]
        self._values = buyers.values * self._by_buyer.spread(budgets / self._sum(buyers.values * units))
        self._thrift = plan.thrift
        self.amounts, self.slacks = np.append(self.amounts, np.ones(len(budgets))), np.append(self.slacks, budgets / 2)
        self.stakes = np.append(self.stakes, budgets / 2)

    def _linearise_rule(self, units: Floats, costs: Floats) -> None:
        self._cost_weights = self._by_buyer.spread(self.amounts[self._ends[2] :] + self._thrift)
        self._margins, self._leverage, self._income = self._cost_weights * costs - self._values, costs, units
        self._softness = self._ratios[self._ends[2] :]
        self._unspent = self._buyers.budgets - self._sum(costs * units)

    def _right_side(self, aims: Floats) -> Floats:
        return self._unspent - aims

    def _rule_moves(self, multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers, NOTHING
