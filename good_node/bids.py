"""The bids at a process of goods: those that stand, those placed in the open round, and their sums."""

from functools import cached_property

import numpy as np

from market_core.arrays import Flags, Floats, Groups, Indices, narrow, owners_of, run_starts, totals
from market_core.dynamics.changes import Changes

_ROUNDS_BETWEEN_SUMS = 100  # adjusted totals stay a thousand times closer than the slack on a budget


class Bids:
    """It holds one array of the latest bids, and those that they displaced, so a round touches only what changes."""

    def __init__(self, by_buyer: Groups, goods: Indices, good_count: int, standing: Floats) -> None:
        self._by_buyer, self._goods, self._good_count = by_buyer, goods, good_count
        self._held = standing
        self._displaced: dict[int, tuple[slice, Changes]] = {}  # by shard, which is known by its first pair
        # Of the held bids, or None until they are worked out.
        self._totals: Floats | None = None
        self._money: Floats | None = None
        self._adjusted: list[Indices] | None = None  # whose totals differ from the last round's; None: anyone's
        self._commits = 0

    def standing(self) -> Floats:
        """The array is good until the bids change, as is that of `standing_at`."""
        standing = self._held.copy() if self._displaced else self._held
        for shard, _ in self._displaced.values():
            standing[shard] = self.standing_at(shard)
        return standing

    def standing_at(self, shard: slice) -> Floats:
        held = self._held[shard]
        return self._displaced[shard.start][1].applied_to(held) if shard.start in self._displaced else held

    def hold(self, shard: slice, changes: Changes) -> None:
        """At most once a round for each shard, which is a slice of the pairs."""
        held, places, self._money = self._held[shard], changes.places, None
        before = held.copy() if places is None else held[places]
        self._displaced[shard.start] = shard, Changes(before, places)
        held[slice(None) if places is None else places] = changes.amounts
        if self._totals is None or places is None or not (places[1:] > places[:-1]).all():
            self._totals = None  # a pair that is named twice would be adjusted twice
            return
        buyers = self._buyers[shard][places]
        firsts = np.flatnonzero(run_starts(buyers))
        with np.errstate(over="ignore"):
            self._totals[adjusted := buyers[firsts]] += np.add.reduceat(changes.amounts - before, firsts)
        if self._adjusted is not None:
            self._adjusted.append(adjusted)

    def held_by_buyer(self) -> Floats:
        if self._totals is None:
            with np.errstate(over="ignore"):  # an infinite total is simply over budget
                self._totals, self._adjusted = self._by_buyer.sum(self._held), None
        return self._totals

    def changed_buyers(self) -> Indices | None:
        """Those whose entries in `held_by_buyer` may have changed since the last commit, or None if anyone's may."""
        return np.concatenate(self._adjusted) if self._adjusted and self._totals is not None else None

    def held_by_good(self) -> Floats:
        if self._money is None:
            self._money = totals(self._goods, self._held, self._good_count)
        return self._money

    def commit(self, uncounted: Flags | None) -> None:
        """Let the held bids stand, except those of these buyers."""
        if uncounted is not None:
            np.copyto(self._held, self.standing(), where=self._by_buyer.spread(uncounted))
            self._totals = self._money = None
        self._displaced, self._adjusted, self._commits = {}, [], self._commits + 1
        if self._commits % _ROUNDS_BETWEEN_SUMS == 0:
            self._totals = None

    @cached_property
    def _buyers(self) -> Indices:
        return narrow(owners_of(self._by_buyer.bounds))
