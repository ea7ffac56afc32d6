"""Cheap upper bounds on what the others' bundles are worth to a buyer, for all the others at once.

An option is of no use without each of its goods, so only the holders of its rarest good count. A bundle is worth no
more than if each option had all of that good to itself, nor than if each of those options were taken to its limit.
Both are sums over goods, and so products of sparse tables.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Groups, Indices, run_starts
from market_core.audit.appraiser import Appraiser
from market_core.audit.tables import first_highest, refilled, row_sizes
from market_core.buyers.limited import Limited
from market_core.buyers.linear import Linear
from market_core.valuation import Table

_TRACE = 1e-150  # no factor is less, so that no product vanishes and all the products have the same cells


class Bounds:
    def __init__(self, appraiser: Appraiser, held: Table) -> None:
        valuation, market = appraiser.valuation, appraiser.market
        self._cash, self._units = appraiser.cash, csr_array(_undominated(held, market.budgets).T)  # goods by buyers
        holder_counts, needs = row_sizes(self._units), valuation.needs
        rarest = first_highest(Groups(row_sizes(needs)), -holder_counts[needs.indices].astype(np.float64))

        # The most that a unit of each option can add, and the most utility that each buyer's limits allow.
        values, self._most = np.full(len(valuation), np.inf), np.full(len(market.buyers), np.inf)
        for kind, options in valuation.kinds():
            if isinstance(kind, Linear | Limited):
                values[options] = np.maximum(
                    valuation.values[options] - kind.has_kept_money * valuation.costs[options], _TRACE
                )
            if isinstance(kind, Limited):
                units = kind.limits.fill(kind.values, np.full(len(kind.values), 1 / _TRACE))[0]
                self._most[kind.buyers] = kind.limits.by_buyer.sum(kind.values * units)

        def by_good(per_option: Floats) -> Table:
            cells = valuation.buyers, needs.indices[rarest]
            return csr_array((np.maximum(per_option, _TRACE), cells), shape=held.shape)

        # The buyer's budget and the holder's go into the two factors, so that their product is scaled.
        self._worths = by_good(values / needs.data[rarest] * market.budgets[valuation.buyers])
        self._portions = self._by_holder(self._units.data / market.budgets[self._units.indices])
        self._worths_at_limits = by_good(values * np.minimum(valuation.max_each, market.max_units[valuation.buyers]))
        self._uses = refilled(self._worths, np.ones(self._worths.nnz))
        self.work: Indices = (self._uses @ holder_counts).astype(np.intp)  # of the product, for each buyer

    def on_bundles(self, buyers: Indices) -> Table:
        """A row for each of these buyers, with a cell for each buyer whose bundle may be of use to it."""
        return self._finished(buyers, self._worths[buyers] @ self._portions)

    def less_one_unit(self, buyers: Indices) -> Table:
        """The same, once the best unit is taken out of each bundle. That unit is worth at least the average."""
        bounds, counts = self._worths[buyers] @ self._portions, (self._uses[buyers] @ self._unit_counts).data
        bounds.data = np.where(counts > 1, bounds.data * (1 - 1 / counts), 0.0)
        return self._finished(buyers, bounds)

    def _finished(self, buyers: Indices, bounds: Table) -> Table:
        """With the buyers' money and limits, and without their own bundles."""
        sizes, cash, most = row_sizes(bounds), self._cash[buyers], self._most[buyers]
        if cash.any():
            bounds.data += cash.repeat(sizes)
        if np.isfinite(most).any():
            at_limits = self._worths_at_limits[buyers] @ self._holds
            bounds.data = np.minimum(bounds.data, np.minimum(at_limits.data, most.repeat(sizes)))
        bounds.data[bounds.indices == buyers.repeat(sizes)] = 0.0
        return bounds

    @cached_property
    def _holds(self) -> Table:
        return self._by_holder(np.ones(self._units.nnz))

    @cached_property
    def _unit_counts(self) -> Table:
        return self._by_holder(np.ceil(self._units.data))

    def _by_holder(self, numbers: Floats) -> Table:
        return refilled(self._units, np.maximum(numbers, _TRACE))


def _undominated(held: Table, budgets: Floats) -> Table:
    """Most bundles have just one good. Of those that have the same good, only the largest can be a favourite.

    The second largest stays too, for the owner of the largest. So do the two that are largest without one unit.
    """
    sizes = row_sizes(held)
    is_kept, owners = (sizes > 1).repeat(sizes), np.flatnonzero(sizes == 1)
    cells = held.indptr[owners]
    goods, units = held.indices[cells], held.data[cells]
    for removed in 0, 1:
        order = np.lexsort(((removed - units) / budgets[owners], goods))
        by_good = Groups.starting_at(run_starts(goods[order]))
        is_kept[cells[order[np.arange(len(order)) < by_good.spread(by_good.starts + 2)]]] = True
    undominated = refilled(held, held.data * is_kept)
    undominated.eliminate_zeros()
    return undominated
