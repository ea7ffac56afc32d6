"""The bids at a process of goods: those that stand, those held aside in the open round, and their sums."""

from functools import cached_property

import numpy as np

from market_core.arrays import Flags, Floats, Groups, Indices, narrow, owners_of, run_starts, totals
from market_core.changes import Changes

_ROUNDS_BETWEEN_SUMS = 100  # adjusted totals stay a thousand times closer than the slack on a budget


class Bids:
    """Where a round changes few bids, only those are touched."""

    def __init__(self, by_buyer: Groups, goods: Indices, good_count: int, standing: Floats) -> None:
        self._by_buyer, self._goods, self._good_count = by_buyer, goods, good_count
        self.standing, self._held = standing, standing.copy()  # the second is changed by the bids placed since
        self._changed: list[Indices] | None = []  # None: any may have
        # Of the held bids, or None until they are worked out.
        self._totals: Floats | None = None
        self._money: Floats | None = None
        self._adjusted: list[Indices] | None = None  # whose totals differ from the last round's; None: anyone's
        self._commits = 0

    def hold(self, among: slice, changes: Changes) -> None:
        self._money = None
        if changes.places is None:
            self._held[among], self._changed, self._totals = changes.amounts, None, None
            return
        pairs = changes.places + among.start
        if self._totals is not None and (pairs[1:] > pairs[:-1]).all():  # a pair named twice would count twice
            buyers = self._buyers[pairs]
            with np.errstate(over="ignore"):
                np.add.at(self._totals, buyers, changes.amounts - self._held[pairs])
            if self._adjusted is not None:
                self._adjusted.append(buyers[run_starts(buyers)])
        else:
            self._totals = None
        self._held[pairs] = changes.amounts
        if self._changed is not None:
            self._changed.append(pairs)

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
            np.copyto(self._held, self.standing, where=self._by_buyer.spread(uncounted))
            self._totals = self._money = None
        for pairs in [slice(None)] if self._changed is None else self._changed:
            self.standing[pairs] = self._held[pairs]
        self._changed, self._adjusted, self._commits = [], [], self._commits + 1
        if self._commits % _ROUNDS_BETWEEN_SUMS == 0:
            self._totals = None

    @cached_property
    def _buyers(self) -> Indices:
        return narrow(owners_of(self._by_buyer.bounds))
