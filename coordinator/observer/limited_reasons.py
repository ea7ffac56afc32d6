"""What a buyer with limits or tasks could take, what it takes, and which of its limits bind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordinator.observer.columns import rounded
from coordinator.observer.digest import Digest
from coordinator.observer.numbering import Numbering
from coordinator.observer.wording import EXACT_DIGITS, amount, some_of
from market_core.arrays import Flags, Floats, Indices
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.kind import Margin
from market_core.buyers.limited import Limited

_NAMED_LIMITS = 3


class LimitedReasons:
    """Its rows are the tasks and the valued goods. `holding` is without traces, and `prices` are those shown."""

    def __init__(self, kind: Limited, holding: Holding, prices: Floats, digest: Digest) -> None:
        self._kind, self._digest, by_buyer = kind, digest, kind.limits.by_buyer
        self._units = kind.units_in(holding)
        self._costs = kind.per_task(kind.need_units * prices[kind.goods])
        self._binds = self._units >= (1 - digest.dust) * kind.limits.max_each
        self._goods = np.zeros(len(kind.values), dtype=np.intp)
        self._goods[kind.segment_tasks] = kind.goods

        # A unit's surplus is its worth in money less its cost. Only the rule `nash` goes by that.
        utilities = by_buyer.sum(kind.values * self._units)
        has_surplus = (utilities > 0) & (digest.result.rule == Rule.NASH)
        worths = kind.values * by_buyer.spread(kind.budgets / np.where(has_surplus, utilities, np.nan))
        self._surpluses = np.where(np.abs(worths - self._costs) <= digest.dust * worths, 0.0, worths - self._costs)

        self.owners = by_buyer.spread(kind.buyers)
        self.is_shown = np.ones(len(self.owners), dtype=bool)
        # What it takes most of, then the best of what it passed over.
        self.order = -self._units, -np.where(np.isnan(self._surpluses), kind.values, self._surpluses)

    def summaries(self, is_wanted: Flags) -> Iterator[tuple[int, str]]:
        """Each of these buyers of the market that is of its kind, and a sentence or two."""
        kind, limits, nearly = self._kind, self._kind.limits, 1 - self._digest.dust
        is_full = limits.by_buyer.sum(self._units) >= nearly * limits.max_units
        spends_all = limits.by_buyer.sum(self._units * self._costs) >= nearly * kind.budgets
        for row in np.flatnonzero(is_wanted[kind.buyers]).tolist():
            start, end = limits.by_buyer.bounds[row : row + 2]
            binding = start + np.flatnonzero(self._binds[start:end])
            margin = Margin(
                max_units=amount(limits.max_units[row]) if is_full[row] else "",
                max_each=some_of([self._name(task) for task in binding[:_NAMED_LIMITS]], len(binding)),
                budget_binds=bool(spends_all[row]),
                rule=self._digest.result.rule,
            )
            yield int(kind.buyers[row]), kind.explain(row, margin)

    def figures(self, rows: Indices, numbering: Numbering) -> dict[str, NDArray[Any]]:
        """The value, the cost and the surplus are those of one unit."""
        kind, digits = self._kind, self._digest.digits
        numbers = (numbering.task if place >= 0 else numbering.good for place in kind.task_places[rows].tolist())
        return {
            "item": np.array([number(self._name(task)) for number, task in zip(numbers, rows.tolist(), strict=True)]),
            "value": rounded(kind.values[rows], EXACT_DIGITS),
            "cost": rounded(self._costs[rows], digits),
            "surplus": rounded(self._surpluses[rows], digits),
            "units": self._digest.rounded_units(self._units[rows]),
            "limit": rounded(kind.limits.max_each[rows], EXACT_DIGITS),
            "binds": np.where(self._binds[rows], 1, np.nan),
        }

    def _name(self, task: int) -> str:
        market, place = self._kind.market, int(self._kind.task_places[task])
        return market.tasks.names[place] if place >= 0 else market.goods[int(self._goods[task])]
