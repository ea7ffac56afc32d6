"""What a result gains when it is published: its time, its period and its whole units."""

from dataclasses import replace
from datetime import timedelta

from coordinator.clock import Clock
from coordinator.membership.terms import Terms
from coordinator.settings import Settings
from coordinator.storage.records import Carryover
from market_core.arrays import Floats
from market_core.period import Period, period_after, rounded_down
from market_core.result import Result
from market_core.result_columns import whole_by_name


class Publisher:
    def __init__(self, carryover: Carryover, settings: Settings, clock: Clock) -> None:
        self.carryover = carryover  # to be stored with each result
        self._settings, self._clock = settings, clock

    def period_due(self) -> Period | None:
        """The present period, if the market has periods and this one has no result yet."""
        now, length, last = self._clock.wall, self._settings.every, self.carryover.period
        if length is None:
            return None
        if last is None:
            return Period(self.carryover.period_count + 1, now, rounded_down(now, length) + length)
        return period_after(last, now, length)

    def time_left(self) -> timedelta:
        """Of the last result's period."""
        return self.carryover.period.end - self._clock.wall if self.carryover.period else timedelta()

    def would_publish_alike(self, result: Result) -> bool:
        """Whether the result has a period and whole units just where the present settings ask for them."""
        has = result.period is not None, result.carries_over
        return has == (self._settings.every is not None, self._settings.whole)

    def completed(self, result: Result, supplies: Floats, terms: Terms, begun_for: Period | None) -> Result:
        """A clearing that outlasts its period serves the present one, unless the clock has gone back meanwhile.

        `supplies` are the result's own. They are older than `terms` if it stopped before a round could be played.
        """
        period, carryover = self.period_due() or begun_for, self.carryover
        whole, remainders = None, carryover.remainders
        if self._settings.whole:
            from market_core.whole.carrying import rounded_with_remainders  # SciPy is slow to import

            units, remainders = rounded_with_remainders(result, supplies, remainders)
            whole, remainders = whole_by_name(result, units), remainders.only(terms.budgets, terms.supplies)
        self.carryover = Carryover(
            period,
            period.number if period else carryover.period_count,
            carryover.missed_periods + (period.missed_before if period else 0),
            remainders,
        )
        return replace(
            result, published_at=self._clock.wall, period=period, whole=whole, carries_over=whole is not None
        )
