"""Keep off the central path the tasks that are plainly not worth running. In a large market that is most of them."""

import numpy as np

from market_core.arrays import Flags, Floats
from market_core.buyers.holding import Holding
from market_core.buyers.limited import Limited
from market_core.solver.limits.task_terms import NashTerms
from market_core.solver.limits.terms import Plan

# A task's shortfall is the log of its cost over its worth. It stays open while that is within a band, which narrows
# with the root of the gap. The band never closes, since a price may be held up by nothing but tasks that do not run.
_BAND, _LEAST_BAND = 2.0, 0.3
_REOPENING = 0.2  # of the band
_LARGE_SHARE = 0.2  # of its buyer's utility: a task that still gives this much stays open, whatever its shortfall
_WORTH_CLOSING = 0.3  # of the open tasks
_SETTLED_GAP = 1e-7  # from here on, prices hardly move


class ScreenedTerms(NashTerms):
    """The terms of the open tasks alone. The others are watched, and open again if they come near to paying."""

    def __init__(self, buyers: Limited, prices: Floats, plan: Plan) -> None:
        super().__init__(buyers, prices, plan)
        self._whole, self._is_open = buyers, np.ones(self._count, dtype=bool)
        self._all_needs, self._all_first_units = self._needs, self._first_units
        self._all_stakes = self.stakes[: self._count]

    def screen(self, prices: Floats, gap: float) -> None:
        if gap < _SETTLED_GAP:
            return
        whole, by_buyer = self._whole, self._whole.limits.by_buyer
        multipliers = np.zeros(len(by_buyer))
        multipliers[self._total] = self.slacks[self._ends[1] :]
        worths = by_buyer.spread(self.others) * whole.values
        shortfalls = np.log((self._all_needs @ prices + by_buyer.spread(multipliers)) / worths)
        shortfalls += by_buyer.spread(np.minimum(by_buyer.max(-shortfalls), 0.0))  # so each buyer keeps its best
        band = max(_BAND * np.sqrt(gap), _LEAST_BAND)
        shares = self._of_all(self.amounts[: self._count]) * worths / by_buyer.spread(whole.budgets)
        wanted = ~(shortfalls > band) | (shares > _LARGE_SHARE)
        must_reopen = (~self._is_open & (shortfalls < _REOPENING * band)).any()
        if must_reopen or np.count_nonzero(wanted) < (1 - _WORTH_CLOSING) * self._count:
            self._open_only(wanted, worths * np.maximum(shortfalls, band / 3), gap)

    def holding(self, prices: Floats, tidy: bool) -> Holding:
        return self._whole.holding_of(self._of_all(self._units(tidy)))

    def _open_only(self, wanted: Flags, slacks: Floats, gap: float) -> None:
        """A task that opens starts on the path with its entry in `slacks`, as far as its buyer has room for that."""
        limits, by_buyer, was_open = self._whole.limits, self._whole.limits.by_buyer, self._is_open
        open_units, open_rooms, total_rooms, _ = np.split(self.amounts, self._ends)
        open_slacks, open_multipliers, total_multipliers, _ = np.split(self.slacks, self._ends)
        total_stakes, had_room = self.stakes[self._ends[1] :], np.flatnonzero(was_open)[self._each]

        spare = np.full(len(by_buyer), np.inf)
        spare[self._total] = total_rooms
        spare /= np.maximum(by_buyer.sum((wanted & ~was_open).astype(np.float64)), 1)
        products = gap * self._all_stakes
        units = np.minimum(products / slacks, np.minimum(by_buyer.spread(spare), limits.max_each) / 2)
        units[was_open], slacks[was_open] = open_units, open_slacks
        rooms = limits.max_each - units
        rooms[had_room] = open_rooms  # which is more exact than the difference
        multipliers = products / rooms
        multipliers[had_room] = open_multipliers
        total_rooms = total_rooms + by_buyer.sum(units * was_open - units * wanted)[self._total]

        self._is_open, kept = wanted, np.flatnonzero(wanted)
        self._lay_out(self._whole.only_tasks(wanted))
        has_room, self._first_units = kept[self._each], self._all_first_units[kept]
        self.amounts = np.concatenate((units[kept], rooms[has_room], total_rooms))
        self.slacks = np.concatenate((slacks[kept], multipliers[has_room], total_multipliers))
        self.stakes = np.concatenate((self._all_stakes[kept], self._all_stakes[has_room], total_stakes))

    def _of_all(self, of_open: Floats) -> Floats:
        numbers = np.zeros(len(self._is_open))
        numbers[self._is_open] = of_open
        return numbers
