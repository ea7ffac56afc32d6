"""The tasks of a market's buyers, in columns. One unit of a task needs several goods together."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of

SOLE_TASK = "task"  # the name of the one task that a buyer with `needs` has


@dataclass(frozen=True, eq=False)
class Tasks:
    """In a market, tasks are ordered by buyer, needs by task and then by good, and every need is positive."""

    # One entry a task.
    buyers: Indices
    names: tuple[str, ...]
    values: Floats  # of one unit
    max_each: Floats  # the most units of it, or infinity
    # One entry a need.
    need_tasks: Indices
    need_goods: Indices
    need_units: Floats  # for one unit of the task

    @classmethod
    def none(cls) -> Self:
        positions, numbers = np.empty(0, dtype=np.intp), np.empty(0)
        return cls(positions, (), numbers, numbers, positions, positions, numbers)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One after another. Their buyers and goods must be numbered alike."""
        firsts = bounds_of(np.array([len(part) for part in parts], dtype=np.intp))[:-1]
        moved = [replace(part, need_tasks=part.need_tasks + first) for part, first in zip(parts, firsts, strict=True)]
        arrays = [field.name for field in fields(cls) if field.name != "names"]
        columns = {name: np.concatenate([getattr(part, name) for part in (cls.none(), *moved)]) for name in arrays}
        return cls(names=tuple(name for part in parts for name in part.names), **columns)

    def __len__(self) -> int:
        return len(self.buyers)

    def owned(self, buyer_count: int) -> Flags:
        """Which buyers have tasks."""
        return np.bincount(self.buyers, minlength=buyer_count) > 0

    def by_name(self, buyers: Sequence[str], units: Floats) -> dict[str, dict[str, float]]:
        """Each buyer that has tasks, and the units of those that run."""
        named: dict[str, dict[str, float]] = {buyers[buyer]: {} for buyer in np.unique(self.buyers).tolist()}
        running = np.flatnonzero(units)
        for task, buyer, amount in zip(
            *(column.tolist() for column in (running, self.buyers[running], units[running])), strict=True
        ):
            named[buyers[buyer]][self.names[task]] = amount
        return named

    def renumbered(self, new_buyers: Indices, new_goods: Indices) -> Self:
        """In order, once each buyer and good has moved to its new position. A buyer at -1 goes, with its tasks."""
        buyers = new_buyers[self.buyers]
        order = np.argsort(buyers, kind="stable")[np.count_nonzero(buyers < 0) :]
        return replace(self, buyers=buyers, need_goods=new_goods[self.need_goods]).only(order)

    def only(self, order: Indices) -> Self:
        """These tasks, in this order."""
        new_tasks = np.full(len(self), -1)
        new_tasks[order] = np.arange(len(order))
        need_tasks, need_goods = new_tasks[self.need_tasks], self.need_goods
        needs = np.flatnonzero((need_tasks >= 0) & (self.need_units > 0))
        needs = needs[np.lexsort((need_goods[needs], need_tasks[needs]))]
        return replace(
            self,
            buyers=self.buyers[order],
            names=tuple(self.names[task] for task in order.tolist()),
            values=self.values[order],
            max_each=self.max_each[order],
            need_tasks=need_tasks[needs],
            need_goods=need_goods[needs],
            need_units=self.need_units[needs],
        )
