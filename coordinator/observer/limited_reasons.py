"""What a buyer with limits or tasks could take, what it takes, and which of its limits bind."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.observer.digest import Digest
from coordinator.observer.wording import amount, label, some_of
from market_core.arrays import Flags, Floats, totals
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.kind import Margin
from market_core.buyers.limited import Limited

_NAMED_LIMITS = 3


class Option(NamedTuple):
    """One task, or one valued good. Its figures are for one unit."""

    name: str
    is_task: bool
    value: str
    cost: str
    surplus: str  # its worth in money less its cost; empty unless the rule is `nash`
    units: str  # empty if none
    share_of_most_units: float
    limit: str  # empty if none
    binds: bool


class LimitedReasons:
    """`holding` is without its traces, and `prices` are those that the report shows."""

    def __init__(self, kind: Limited, holding: Holding, prices: Floats, digest: Digest) -> None:
        self._kind, self._digest, self._units = kind, digest, kind.units_in(holding)
        self._costs = totals(kind.segment_tasks, kind.need_units * prices[kind.goods], len(kind.values))
        self._goods = np.zeros(len(kind.values), dtype=np.intp)
        self._goods[kind.segment_tasks] = kind.goods

    def of(self, row: int, most_options: int) -> tuple[str, list[Option], int]:
        """The explanation, the options that fit, and how many there are in all."""
        kind, digest, limits = self._kind, self._digest, self._kind.limits
        own = np.arange(limits.by_buyer.bounds[row], limits.by_buyer.bounds[row + 1])
        units, values, costs, budget = self._units[own], kind.values[own], self._costs[own], kind.budgets[row]
        binds: Flags = units >= (1 - digest.dust) * limits.max_each[own]
        is_full = units.sum() >= (1 - digest.dust) * limits.max_units[row]
        margin = Margin(
            max_units=amount(limits.max_units[row]) if is_full else "",
            max_each=some_of([self._name(task) for task in own[binds][:_NAMED_LIMITS]], int(binds.sum())),
            budget_binds=bool(units @ costs >= (1 - digest.dust) * budget),
            rule=digest.result.rule,
        )

        has_surplus = margin.rule == Rule.NASH and units.any()
        merits = values
        if has_surplus:
            worths = values * budget / (values @ units)
            merits = np.where(np.abs(worths - costs) > digest.dust * worths, worths - costs, 0.0)
        # Where not all fit: what it takes most of, then the best of what it passed over.
        shown = np.lexsort((-merits, -units))[:most_options]
        options = [
            Option(
                name=label(self._name(task := own[index])),
                is_task=bool(kind.task_places[task] >= 0),
                value=amount(values[index]),
                cost=amount(costs[index], digest.digits),
                surplus=amount(merits[index], digest.digits) if has_surplus else "",
                units=digest.units(units[index]) if units[index] else "",
                share_of_most_units=units[index] / (units.max() or 1.0),
                limit=amount(limits.max_each[task]) if math.isfinite(limits.max_each[task]) else "",
                binds=bool(binds[index]),
            )
            for index in shown[np.argsort(-merits[shown], kind="stable")]
        ]
        return kind.explain(row, margin), options, len(own)

    def _name(self, task: int) -> str:
        market, place = self._kind.market, int(self._kind.task_places[task])
        return market.tasks.names[place] if place >= 0 else market.goods[int(self._goods[task])]
