"""The best mix of tasks that compete for the goods in a basket. One linear program serves many baskets."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from market_core.arrays import Floats, Groups, pair_keys
from market_core.audit.allowance import Allowance, Cost
from market_core.linear_program import LinearProgram
from market_core.valuation import Table

_ALL_BUT_WHOLE = 1e-9
_MOST_NODES = 200  # in the search for whole units


@dataclass(frozen=True, eq=False)
class Packing:
    by_basket: Groups
    # One entry a task.
    values: Floats
    most_units: Floats
    uses: Table  # a row for each task: the share that one unit takes of each good in its basket, and of `max_units`

    @classmethod
    def of(
        cls, by_basket: Groups, values: Floats, most_units: Floats, needs: "coo_array[np.float64]", max_units: Floats
    ) -> Self:
        """`needs` is tasks by goods, as shares of what the task's basket has."""
        owners, tasks, goods = by_basket.owners, needs.row.astype(np.intp), needs.col.astype(np.intp)
        # A column for each basket's `max_units`, and then one for each good in each basket.
        columns = len(by_basket) + np.unique(pair_keys(owners[tasks], goods, needs.shape[1]), return_inverse=True)[1]
        cells = np.append(tasks, np.arange(len(values))), np.append(columns, owners)
        shares: Floats = np.append(needs.data, 1 / max_units[owners])
        return cls(by_basket, values, np.minimum(most_units, max_units[owners]), csr_array((shares, cells)))

    def best_units(self) -> Floats:
        """Of each task, or NaN if the solver fails."""
        # In shares of each task's most units, every basket has the same scale, which the solver's tolerances assume.
        worths = self.values * self.most_units
        worths /= self.by_basket.spread(self.by_basket.max(worths))
        shares = _maximise(worths, csr_array(self.uses * self.most_units[:, None]), np.ones(len(worths)), whole=False)
        return shares * self.most_units

    def best_whole_units(self, allowance: Allowance) -> Floats:
        """Of each task, or NaN where the allowance ran out."""
        units = self.best_units()
        is_split = self.by_basket.any(np.abs(units - np.round(units)) > _ALL_BUT_WHOLE)
        # One at a time, since a search through all the baskets together would multiply their branches.
        for basket in np.flatnonzero(is_split).tolist():
            own = slice(*self.by_basket.bounds[basket : basket + 2])
            units[own] = np.nan
            if allowance.spend(Cost.INTEGER_PROGRAM + Cost.LINEAR_PROGRAM * (own.stop - own.start)):
                values = self.values[own] / self.values[own].max()
                units[own] = _maximise(values, self.uses[own], self.most_units[own], whole=True)
        return np.round(units)


def _maximise(worths: Floats, uses: Table, most: Floats, *, whole: bool) -> Floats:
    uses = uses[:, np.unique(uses.indices)]
    program = LinearProgram(worths, most, uses, np.ones(uses.shape[1]))
    found = program.whole_optimum(_MOST_NODES) if whole else program.optimum()
    return found.amounts if found and found.is_proven else np.full(len(worths), np.nan)
