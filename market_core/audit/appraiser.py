"""What a buyer could make of a basket of goods that is not its own: a share of everything, or another's bundle."""

from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Groups, Indices, members_of, run_starts
from market_core.audit.allowance import Allowance, Cost
from market_core.audit.packing import Packing
from market_core.audit.tables import filled_rows, refilled, row_sizes
from market_core.buyers.kind import Kind
from market_core.buyers.limits import Limits
from market_core.valuation import Table, Valuation

# Given the numbers of some baskets and a good for each, the units of that good in that basket.
Baskets: TypeAlias = Callable[[Indices, Indices], Floats]

_ROUNDING = 1e-12
_ALL_BUT_FREE = 1e-150  # a price at which units can still be counted in money


class Appraiser:
    """Utilities are logs, as in `Valuation.log_utilities`, but here the money that a buyer keeps counts too.

    Its tables have a row for each basket, which holds units of the options of that basket's buyer.
    """

    def __init__(self, valuation: Valuation, *, whole_tasks: bool = False) -> None:
        market, by_buyer = valuation.market, valuation.by_buyer
        self.valuation, self.market, self.allowance = valuation, market, Allowance(valuation.needs.nnz)
        self.buyers = valuation.buyers[by_buyer.starts]  # those that can buy anything
        # One entry for each of the market's buyers.
        self.cash = np.where(market.keeps_money, market.budgets, 0.0)  # its utility if it takes nothing
        self._groups, self.need_counts = np.zeros((2, len(market.buyers)), dtype=np.intp)
        self._groups[self.buyers] = np.arange(len(self.buyers))
        self.need_counts[self.buyers] = np.diff(valuation.needs.indptr[by_buyer.bounds])
        is_whole = whole_tasks & market.tasks.owned(len(market.buyers))
        self._whole_tasks, self._max_units = (
            whole_tasks,
            np.where(is_whole, np.floor(market.max_units), market.max_units),
        )

    def of_bundles(self, buyers: Indices, bundles: Table) -> Floats:
        """Of exactly these units."""
        if self.valuation.is_linear[buyers].all():  # several times faster
            return np.log(cast("Floats", bundles @ self.valuation.values))
        logs = self.valuation.log_utilities(bundles)
        if len(rows := np.flatnonzero(self.cash[buyers])):
            kept = self.cash[buyers[rows]] - bundles[rows] @ self.valuation.costs
            logs[rows] = np.log(np.maximum(np.exp(logs[rows]) + kept, 0.0))
        return logs

    def of_baskets(self, buyers: Indices, baskets: Baskets, floors: Floats) -> Floats:
        """The most that each buyer could make of its basket, or NaN where the allowance ran out.

        One that is below its floor may be overstated, though not past the floor.
        """
        logs, numbers = np.full(len(buyers), np.nan), np.arange(len(buyers))
        for chunk in self.allowance.chunks(Cost.APPRAISAL * self.need_counts[buyers]):
            logs[chunk] = self._of_chunk(buyers[chunk], numbers[chunk], baskets, floors[chunk])
        return logs

    def _of_chunk(self, buyers: Indices, numbers: Indices, baskets: Baskets, floors: Floats) -> Floats:
        offered = self._each_option_alone(buyers, numbers, baskets)
        taken = self._within_limits(buyers, offered) if self.valuation.population.declining.any() else offered
        for kind, options in self.valuation.kinds():
            if kind.has_kept_money:
                self._keep_money(kind, options, taken)
        logs = self.of_bundles(buyers, taken)
        if self.market.tasks:
            # So far each task has had the basket to itself. Often that does no harm, and saves a linear program.
            used = (taken @ self.valuation.needs).tocoo()
            overdrawn = used.data > baskets(numbers[used.row], used.col.astype(np.intp)) * (1 + _ROUNDING)
            rows = np.unique(used.row[overdrawn])
            rows = rows[logs[rows] > floors[rows]]
            logs[rows] = self._of_competing_tasks(buyers[rows], numbers[rows], baskets, offered[rows])
        return logs

    def _each_option_alone(self, buyers: Indices, numbers: Indices, baskets: Baskets) -> Table:
        """The units of each option that a basket would allow, if its buyer took no other."""
        valuation, groups = self.valuation, self._groups[buyers]
        options, by_basket = members_of(valuation.by_buyer.bounds, groups), Groups(valuation.by_buyer.sizes[groups])
        # A valued good needs nothing else, and most tasks are ruled out by their first need.
        amounts = baskets(by_basket.spread(numbers), valuation.first_goods[options])
        offered: Table = csr_array((amounts, options, by_basket.bounds), shape=(len(buyers), len(valuation)))
        offered.eliminate_zeros()
        if self.market.tasks:
            options, needs = offered.indices.astype(np.intp), valuation.needs[offered.indices]
            amounts = baskets(
                numbers.repeat(row_sizes(offered)).repeat(row_sizes(needs)), needs.indices.astype(np.intp)
            )
            units = np.minimum(
                np.minimum.reduceat(amounts / needs.data, needs.indptr[:-1]), valuation.max_each[options]
            )
            is_whole = self._whole_tasks & (valuation.task_places[options] >= 0)
            offered.data = np.where(is_whole, np.floor(units * (1 + _ROUNDING)), units)
            offered.eliminate_zeros()
        return offered

    def _within_limits(self, buyers: Indices, offered: Table) -> Table:
        """The most valuable units first."""
        rows, by_basket = filled_rows(offered)
        limits = Limits(by_basket, self.valuation.max_each[offered.indices], self._max_units[buyers[rows]])
        return refilled(offered, limits.fill(self.valuation.values[offered.indices], offered.data)[0])

    def _keep_money(self, kind: Kind, options: slice, taken: Table) -> None:
        """Cut this kind's units to those that are worth their price, best first, as far as the budget goes."""
        cells = np.flatnonzero((taken.indices >= options.start) & (taken.indices < options.stop))
        pairs = np.flatnonzero(kind.is_real_pair)[taken.indices[cells] - options.start]
        segments, by_cell = members_of(kind.pair_bounds, pairs), Groups(np.diff(kind.pair_bounds)[pairs])
        by_basket = Groups.starting_at(run_starts(by_cell.spread(taken.tocoo().row[cells])))
        goods, budgets = kind.goods[segments], kind.budgets[kind.by_buyer.holding(segments[by_basket.starts])]
        prices = np.maximum(self.valuation.prices[goods], _ALL_BUT_FREE)
        rates = np.exp(kind.log_values[segments]) / self.market.supplies[goods] / prices
        costs = np.maximum(by_cell.spread(taken.data[cells]) * prices - kind.caps_before[segments], 0.0)
        # Caps and a budget are to money what `max_each` and `max_units` are to units.
        payments = Limits(by_basket, kind.caps[segments], budgets).fill(rates - 1, costs)[0]
        taken.data[cells] = by_cell.sum(payments / prices)

    def _of_competing_tasks(self, buyers: Indices, numbers: Indices, baskets: Baskets, offered: Table) -> Floats:
        logs = np.full(len(buyers), np.nan)
        for chunk in self.allowance.chunks(Cost.LINEAR_PROGRAM * row_sizes(offered)):
            tasks = offered[chunk]
            by_basket, needs = Groups(row_sizes(tasks)), self.valuation.needs[tasks.indices].tocoo()
            needs.data /= baskets(by_basket.spread(numbers[chunk])[needs.row], needs.col.astype(np.intp))
            values, max_units = self.valuation.values[tasks.indices], self._max_units[buyers[chunk]]
            packing = Packing.of(by_basket, values, tasks.data, needs, max_units)
            tasks.data = packing.best_whole_units(self.allowance) if self._whole_tasks else packing.best_units()
            logs[chunk] = self.of_bundles(buyers[chunk], tasks)
        return logs
