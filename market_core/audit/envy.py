"""The search for the bundle that each buyer would most prefer. Only a bundle that could be the best is appraised."""

from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, Groups, Indices, pair_keys, run_starts, safe_exp
from market_core.audit.allowance import Cost
from market_core.audit.appraiser import Appraiser
from market_core.audit.bounds import Bounds
from market_core.audit.tables import filled_rows, first_highest, row_sizes
from market_core.valuation import Table

_TIE = 1e-12  # in a log utility
_SINGLE_ATTEMPTS = 3  # at the bundle with a buyer's highest bound, before all that remain are appraised together


class Favourites(NamedTuple):
    """For each of the market's buyers, the best of the others' bundles, if that is above the buyer's floor."""

    logs: Floats  # its utility, or else the floor; NaN if the allowance ran out
    owners: Indices  # or -1


class EnvySearch:
    def __init__(self, appraiser: Appraiser, held: Table) -> None:
        """`held` is the allocation, buyers by goods, with sorted rows."""
        self._appraiser, self._held, self._budgets = appraiser, held, appraiser.market.budgets

    def favourites(self, suspects: Indices, floors: Floats) -> Favourites:
        """Only the suspects are examined, in the order given."""
        return self._search(suspects, floors, Bounds.on_bundles, self._appraise)

    def favourites_less_one_unit(self, suspects: Indices, floors: Floats, favourites: Favourites) -> Favourites:
        """The same, once a unit is taken out of each bundle. Only a buyer that has a favourite can still have one."""
        self._appraiser.allowance.renew()  # the search for those may have used all of it
        suspects, floors = (
            suspects[favourites.owners[suspects] >= 0],
            np.where(np.isnan(favourites.logs), np.nan, floors),
        )
        return self._search(suspects, floors, Bounds.less_one_unit, self._appraise_less_one_unit)

    def _search(
        self,
        suspects: Indices,
        floors: Floats,
        bound: Callable[[Bounds, Indices], Table],
        appraise: Callable[[Indices, Indices, Floats], Floats],
    ) -> Favourites:
        best = self._among_empty_bundles(suspects, floors)
        if len(suspects):
            unexamined = np.ones(len(suspects), dtype=bool)
            for chunk in self._appraiser.allowance.chunks(Cost.BOUND * self._bounds.work[suspects]):
                _improve(best, suspects[chunk], bound(self._bounds, suspects[chunk]), appraise)
                unexamined[chunk] = False
            best.logs[suspects[unexamined]] = np.nan
            best.owners[np.isnan(best.logs)] = -1
        return best

    def _among_empty_bundles(self, suspects: Indices, floors: Floats) -> Favourites:
        """A buyer that keeps money, and has overpaid, would rather have any other bundle and decline all of it."""
        best, funded = Favourites(floors.copy(), np.full(len(floors), -1)), np.flatnonzero(self._budgets)
        if len(funded) > 1:
            log_cash = np.log(self._appraiser.cash)
            overpaid = suspects[log_cash[suspects] > floors[suspects]]
            best.logs[overpaid] = log_cash[overpaid]
            best.owners[overpaid] = np.where(overpaid == funded[0], funded[1], funded[0])
        return best

    def _appraise(self, buyers: Indices, others: Indices, floors: Floats, removed: Indices | None = None) -> Floats:
        """The other's scaled bundle, for each buyer. One unit of the good in `removed` is taken out first."""
        scales = self._budgets[buyers] / self._budgets[others]

        def baskets(numbers: Indices, goods: Indices) -> Floats:
            units = self._units_held(others[numbers], goods)
            if removed is not None:
                units = np.maximum(units - (goods == removed[numbers]), 0.0)
            return scales[numbers] * units

        return self._appraiser.of_baskets(buyers, baskets, floors)

    def _appraise_less_one_unit(self, buyers: Indices, others: Indices, floors: Floats) -> Floats:
        """The least that the other's bundle can be made worth, by taking out a unit of a good that the buyer uses."""
        appraiser, logs = self._appraiser, np.full(len(buyers), np.nan)
        is_plain = appraiser.valuation.is_linear_without_limits[buyers]
        sizes = appraiser.need_counts[buyers] + row_sizes(self._held)[others]
        for chunk in appraiser.allowance.chunks(Cost.APPRAISAL * sizes):
            losses = self._values[buyers[chunk]].multiply(self._held[others[chunk]].minimum(1.0)).tocsr()
            by_pair = Groups(row_sizes(losses))
            # A linear buyer without limits takes out the unit that it values most. Any other has to try each good.
            is_tried = ~by_pair.spread(is_plain[chunk])
            is_tried[first_highest(by_pair, losses.data)] = True
            pairs, goods = chunk.start + by_pair.owners[is_tried], losses.indices[is_tried].astype(np.intp)
            tried = self._appraise(buyers[pairs], others[pairs], floors[pairs], goods)
            logs[chunk] = np.minimum.reduceat(tried, np.flatnonzero(run_starts(pairs)))
        return logs

    def _units_held(self, buyers: Indices, goods: Indices) -> Floats:
        keys, sought = self._held_keys, pair_keys(buyers, goods, self._held.shape[1])
        places = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
        return np.where(keys[places] == sought, self._held.data[places], 0.0)

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._appraiser, self._held)

    @cached_property
    def _held_keys(self) -> Indices:
        cells = self._held.tocoo()
        return pair_keys(cells.row.astype(np.intp), cells.col.astype(np.intp), cells.shape[1])

    @cached_property
    def _values(self) -> Table:
        """Buyers by goods. It is positive for each good that a buyer uses, and is a linear buyer's value."""
        valuation = self._appraiser.valuation
        return valuation.bundles_of(valuation.values) @ valuation.needs


def _improve(
    best: Favourites, suspects: Indices, bounds: Table, appraise: Callable[[Indices, Indices, Floats], Floats]
) -> None:
    """Appraise bundles, highest bound first, until none has a bound above the best that its suspect has found."""
    for attempt in count():
        is_open = bounds.data > safe_exp(best.logs[suspects] + _TIE).repeat(row_sizes(bounds))
        bounds.data[~is_open] = 0.0
        bounds.eliminate_zeros()
        if not bounds.nnz:
            return
        rows, by_row = filled_rows(bounds)
        due = first_highest(by_row, bounds.data) if attempt < _SINGLE_ATTEMPTS else np.arange(bounds.nnz)
        buyers, others = suspects[rows[by_row.holding(due)]], bounds.indices[due].astype(np.intp)
        before = best.logs[buyers]
        logs = appraise(buyers, others, before)
        np.maximum.at(best.logs, buyers, logs)
        is_best = (logs > before) & (logs == best.logs[buyers])
        best.owners[buyers[is_best]] = others[is_best]
        bounds.data[due] = 0.0
