"""The search for the bundle that each buyer would most prefer. Only a bundle that could be the best is appraised."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Groups, Indices, owners_of, pair_keys, run_starts
from market_core.audit.allowance import Cost
from market_core.audit.appraiser import Appraiser
from market_core.audit.rivals import Pairs, Rivals
from market_core.buyers.linear import Linear
from market_core.valuation import Table

_TIE = 1e-12  # in a log utility
_BATCH_GROWTH = 4


class Favourites(NamedTuple):
    """For each of the market's buyers, the best of the others' bundles if that is above the buyer's floor."""

    logs: Floats  # its utility, or else the floor; NaN if the allowance ran out
    owners: Indices  # or -1


class EnvySearch:
    def __init__(self, appraiser: Appraiser, held: Table) -> None:
        """`held` is the allocation, buyers by goods, with sorted rows."""
        self._appraiser, self._held, self._budgets = appraiser, held, appraiser.market.budgets

    def favourites(self, suspects: Indices, floors: Floats) -> tuple[Favourites, Favourites | None]:
        """Of whole units, also those that remain once one unit is taken out. The first suspects are examined first."""
        is_whole = self._appraiser.whole_tasks
        best, reduced = self._of_empty_bundles(suspects, floors), self._of_empty_bundles(suspects, floors)
        examined = np.ones(len(floors), dtype=bool)
        examined[suspects] = False
        batches = Rivals(self._appraiser, self._held).of(suspects, less_one_unit=is_whole) if len(suspects) else ()
        for buyers, pairs, reduced_pairs in batches:
            examined[buyers] = True
            _improve(best, pairs, self._of_bundles)
            if reduced_pairs is not None:
                is_envious = best.logs != floors
                _improve(reduced, reduced_pairs.only(is_envious[pairs.buyers]), self._less_one_unit)
        for found in best, reduced:
            found.logs[~examined] = np.nan
            found.owners[np.isnan(found.logs)] = -1
        return best, reduced if is_whole else None

    def _of_empty_bundles(self, suspects: Indices, floors: Floats) -> Favourites:
        """A buyer that keeps money, and has overpaid, would rather have any other bundle and decline all of it."""
        found, funded = Favourites(floors.copy(), np.full(len(floors), -1)), np.flatnonzero(self._budgets)
        if len(funded) > 1:
            log_cash = np.log(self._appraiser.cash)
            overpaid = suspects[log_cash[suspects] > floors[suspects]]
            found.logs[overpaid] = log_cash[overpaid]
            found.owners[overpaid] = np.where(overpaid == funded[0], funded[1], funded[0])
        return found

    def _of_bundles(self, buyers: Indices, others: Indices, floors: Floats, removed: Indices | None = None) -> Floats:
        """To each buyer, of the other's scaled bundle. One unit of the good in `removed` is taken out first."""
        scales = self._budgets[buyers] / self._budgets[others]

        def baskets(numbers: Indices, goods: Indices) -> Floats:
            units = self._units_held(others[numbers], goods)
            if removed is not None:
                units = np.maximum(units - (goods == removed[numbers]), 0.0)
            return scales[numbers] * units

        return self._appraiser.of_baskets(buyers, baskets, floors)

    def _less_one_unit(self, buyers: Indices, others: Indices, floors: Floats) -> Floats:
        """The least that the other's bundle can be made worth, by taking out a unit of a good that the buyer uses."""
        logs, sizes = (
            np.full(len(buyers), np.nan),
            self._appraiser.need_counts[buyers] + np.diff(self._held.indptr)[others],
        )
        for chunk in self._appraiser.allowance.chunks(sizes * Cost.APPRAISAL):
            losses = self._values[buyers[chunk]].multiply(self._held[others[chunk]].minimum(1.0)).tocsr()
            by_pair = Groups(np.diff(losses.indptr).astype(np.intp))
            # A linear buyer takes out the unit that it values most. Any other has to try each good.
            is_tried = ~by_pair.spread(self._is_linear[buyers[chunk]])
            is_tried[np.lexsort((-losses.data, by_pair.owners))[by_pair.starts]] = True
            pairs, goods = chunk.start + by_pair.owners[is_tried], losses.indices[is_tried].astype(np.intp)
            tried = self._of_bundles(buyers[pairs], others[pairs], floors[pairs], goods)
            logs[chunk] = np.minimum.reduceat(tried, np.flatnonzero(run_starts(pairs)))
        return logs

    def _units_held(self, buyers: Indices, goods: Indices) -> Floats:
        keys, sought = self._held_keys, pair_keys(buyers, goods, self._held.shape[1])
        places = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
        return np.where(keys[places] == sought, self._held.data[places], 0.0)

    @cached_property
    def _held_keys(self) -> Indices:
        held = self._held
        return pair_keys(owners_of(held.indptr.astype(np.intp)), held.indices.astype(np.intp), held.shape[1])

    @cached_property
    def _values(self) -> Table:
        """Buyers by goods. It is positive for each good that a buyer uses, and is a linear buyer's value."""
        valuation = self._appraiser.valuation
        return valuation.bundles_of(valuation.values) @ valuation.needs

    @cached_property
    def _is_linear(self) -> Flags:
        is_linear = np.zeros(len(self._budgets), dtype=bool)
        for kind in self._appraiser.valuation.population.kinds:
            is_linear[kind.buyers] = type(kind) is Linear
        return is_linear


def _improve(best: Favourites, pairs: Pairs, appraise: Callable[[Indices, Indices, Floats], Floats]) -> None:
    """Appraise each buyer's pairs in growing batches, highest bound first, until no bound is above its best."""
    pairs = pairs.only(pairs.bounds > best.logs[pairs.buyers] + _TIE)
    pairs = pairs.only(np.lexsort((-pairs.bounds, pairs.buyers)))
    batch = 1
    while len(pairs.buyers):
        by_buyer = Groups.starting_at(run_starts(pairs.buyers))
        is_due = np.arange(len(pairs.buyers)) < by_buyer.spread(by_buyer.starts + batch)
        buyers, others, _ = pairs.only(is_due)
        before = best.logs[buyers]
        logs = appraise(buyers, others, before)
        np.maximum.at(best.logs, buyers, logs)
        is_best = (logs > before) & (logs == best.logs[buyers])
        best.owners[buyers[is_best]] = others[is_best]
        pairs, batch = pairs.only(~is_due & (pairs.bounds > best.logs[pairs.buyers] + _TIE)), batch * _BATCH_GROWTH
