"""The arrays that a market is stored in. The kinds of buyer read these, and `Market` adds the checks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from market_core.arrays import Flags, Floats, Indices, owners_of, run_starts
from market_core.tasks import Tasks

_UNSET: Any = np.empty(0)  # stands for the default of each buyer or good


@dataclass(frozen=True, eq=False, repr=False)
class MarketArrays:
    """A segment is (good, value per unit, cap on the money spent). Every value and cap is positive.

    Buyer i owns the segments from `bounds[i]` up to `bounds[i + 1]`, ordered by good and then best first.
    A buyer with tasks has a segment of value 1 on each good that they need, which only says that it bids there.
    """

    buyers: tuple[str, ...]  # their names
    goods: tuple[str, ...]  # their names
    budgets: Floats  # each buyer's money
    supplies: Floats  # the units of each good on offer
    rho: Floats  # each buyer's CES exponent, which is 1 unless it wants a mix of goods
    keeps_money: Flags  # for each buyer, whether unspent money is worth its face value
    bounds: Indices
    segment_goods: Indices
    values: Floats
    caps: Floats
    reserves: Floats = field(default_factory=lambda: _UNSET)  # the lowest price of a unit of each good
    max_units: Floats = field(default_factory=lambda: _UNSET)  # the most that each buyer can use, or infinity
    has_shares: Flags = field(default_factory=lambda: _UNSET)  # whether a buyer's values are Cobb-Douglas exponents
    max_each: Floats | None = None  # the most units on each segment; None if there is no such limit
    tasks: Tasks = field(default_factory=Tasks.none)

    def __post_init__(self) -> None:
        defaults = ("reserves", 0.0, self.goods), ("max_units", np.inf, self.buyers), ("has_shares", False, self.buyers)
        for name, default, owners in defaults:
            if getattr(self, name) is _UNSET:
                object.__setattr__(self, name, np.broadcast_to(default, len(owners)))

    @property
    def segment_buyers(self) -> Indices:
        return owners_of(self.bounds)

    def tradable(self) -> Flags:
        """The segments on which money can be spent: the buyer has a budget and the good a supply."""
        return np.repeat(self.budgets > 0, np.diff(self.bounds)) & (self.supplies > 0)[self.segment_goods]

    def valued_segments(self) -> Flags:
        """All but those that only say where a buyer with tasks bids."""
        return np.repeat(~self.tasks.owned(len(self.buyers)), np.diff(self.bounds))

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer and the good of each distinct pair that has a segment."""
        owners = self.segment_buyers
        first = run_starts(owners, self.segment_goods)
        return owners[first], self.segment_goods[first]

    def tradable_pairs(self) -> Flags:
        """Which of `pairs` can carry a bid."""
        buyers, goods = self.pairs()
        return (self.budgets > 0)[buyers] & (self.supplies > 0)[goods]

    def has_steps(self) -> Flags:
        """The buyers that have a cap, or several values for one good."""
        owners = self.segment_buyers
        stepped = np.isfinite(self.caps) | ~run_starts(owners, self.segment_goods)
        return np.bincount(owners[stepped], minlength=len(self.buyers)) > 0

    def as_tasks(self, buyers: Flags) -> tuple[Tasks, Indices]:
        """These buyers' tasks, then a nameless one for each good that they value. Also each one's place, or -1."""
        tasks, owners = self.tasks, self.segment_buyers
        valued = np.flatnonzero((buyers & ~tasks.owned(len(buyers)))[owners])
        return Tasks(
            buyers=np.append(tasks.buyers, owners[valued]),
            names=(),
            values=np.append(tasks.values, self.values[valued]),
            max_each=np.append(
                tasks.max_each, np.full(len(valued), np.inf) if self.max_each is None else self.max_each[valued]
            ),
            need_tasks=np.append(tasks.need_tasks, len(tasks) + np.arange(len(valued))),
            need_goods=np.append(tasks.need_goods, self.segment_goods[valued]),
            need_units=np.append(tasks.need_units, np.ones(len(valued))),
        ), np.append(np.arange(len(tasks)), np.full(len(valued), -1))

    def least_budget(self) -> float:
        """The smallest that is not 0."""
        return float(self.budgets.min(where=self.budgets > 0, initial=self.budgets.max(initial=0.0))) or 1.0

    def money_at(self, bid_sums: Floats) -> Floats:
        """What each good's whole supply costs, given the sum of the bids on it."""
        return np.maximum(bid_sums, self.reserves * self.supplies)
