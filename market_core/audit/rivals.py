"""Whose bundles a buyer might prefer, with a cheap upper bound on what each is worth to it."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Flags, Floats, Groups, Indices, owners_of
from market_core.audit.allowance import Cost
from market_core.audit.appraiser import Appraiser
from market_core.buyers.limited import Limited
from market_core.buyers.linear import Linear
from market_core.valuation import Table

_TRACE = 1e-150  # no factor is less, so that no product vanishes and all the products have the same cells


class Pairs(NamedTuple):
    """Each buyer's are consecutive."""

    buyers: Indices
    others: Indices
    bounds: Floats  # on the log utility to the buyer of the other's scaled bundle

    def only(self, chosen: Flags | Indices) -> Self:
        return type(self)(self.buyers[chosen], self.others[chosen], self.bounds[chosen])


class Rivals:
    """An option is of no use without each of its goods, so only the holders of its rarest one are looked at.

    A bundle is worth no more than if each option had all of that good, nor than if each were taken to its limit.
    Both are sums over goods, so a product of sparse tables gives them for all pairs at once.
    """

    def __init__(self, appraiser: Appraiser, held: Table) -> None:
        self._appraiser, valuation, market = appraiser, appraiser.valuation, appraiser.market
        self._units: Table = csr_array(held.T)  # goods by buyers
        self._units.data = np.maximum(self._units.data, _TRACE)
        holder_counts, needs = np.diff(self._units.indptr), valuation.needs
        by_option = Groups(np.diff(needs.indptr).astype(np.intp))
        rarest = np.lexsort((holder_counts[needs.indices], by_option.owners))[by_option.starts]

        values, self._most = np.full(len(valuation), np.inf), np.full(len(market.buyers), np.inf)
        for kind, options in valuation.kinds():
            if isinstance(kind, Linear | Limited):  # no later unit is worth more than the first
                values[options] = valuation.values[options] - kind.has_kept_money * valuation.costs[options]
            if isinstance(kind, Limited):
                endless = np.full(len(kind.values), 1 / _TRACE)
                self._most[kind.buyers] = kind.limits.by_buyer.sum(
                    kind.values * kind.limits.fill(kind.values, endless)[0]
                )
        values = np.maximum(values, _TRACE)
        ceilings = np.minimum(valuation.max_each, market.max_units[valuation.buyers])

        def by_good(per_option: Floats) -> Table:
            cells = valuation.buyers, needs.indices[rarest]
            return csr_array((np.maximum(per_option, _TRACE), cells), shape=held.shape)

        self._unit_worths, self._full_worths = by_good(values / needs.data[rarest]), by_good(values * ceilings)
        self._steps = Cost.BOUND * (_pattern(self._unit_worths) @ holder_counts).astype(np.intp)

    def of(self, buyers: Indices, *, less_one_unit: bool) -> Iterator[tuple[Indices, Pairs, Pairs | None]]:
        """Some of the buyers at a time, as far as the allowance goes, with their pairs.

        If asked, the pairs come again with bounds for when the buyer has taken one unit out of the bundle.
        """
        budgets, cash, holds = self._appraiser.market.budgets, self._appraiser.cash, _pattern(self._units)
        for chunk in self._appraiser.allowance.chunks(self._steps[buyers]):
            some = buyers[chunk]
            table = self._unit_worths[some] @ self._units
            owners, others = some[owners_of(table.indptr.astype(np.intp))], table.indices.astype(np.intp)
            worths, most = table.data * budgets[owners] / budgets[others], self._most[owners]
            if np.isfinite(self._most[some]).any():
                most = np.minimum(most, (self._full_worths[some] @ holds).data)
            most[owners == others] = 0.0
            pairs, reduced = Pairs(owners, others, np.log(np.minimum(worths + cash[owners], most))), None
            if less_one_unit:  # the best unit is worth at least the average
                counts = (_pattern(self._unit_worths[some]) @ self._units.ceil()).data
                worths = np.where(counts > 1, worths * (1 - 1 / counts), 0.0)
                reduced = Pairs(owners, others, np.log(np.minimum(worths + cash[owners], most)))
            yield some, pairs, reduced


def _pattern(table: Table) -> Table:
    return csr_array((np.ones(table.nnz), table.indices, table.indptr), shape=table.shape)
