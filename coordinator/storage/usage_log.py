"""Running totals of what each buyer held, which outlive the results that they are made of.

A result is added when the next replaces it. The results of one hour share a record. Once they have been pruned and are
old, those of one day do.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise

from coordinator.storage.database import Database
from coordinator.storage.usage_span import HOUR, UsageSpan
from market_core.period import rounded_down
from market_wire.v1 import stored_pb2

_DAY = timedelta(days=1)
_KEPT_BY_THE_HOUR = timedelta(days=62)  # so last month can be charged in any time zone of whole hours


class UsageLog:
    """Its methods that write belong in a transaction."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def __iter__(self) -> Iterator[UsageSpan]:
        return (self._get(number) for (number,) in self._database.run("SELECT number FROM usage ORDER BY number"))

    def add(self, held: UsageSpan) -> None:
        """`held` is of one result. However long it held, it takes at most three records."""
        hours = rounded_down(held.start - timedelta.resolution, HOUR) + HOUR, rounded_down(held.end, HOUR)
        cuts = sorted({held.start, held.end, *(hour for hour in hours if held.start < hour < held.end)})
        number: int = self._database.run("SELECT coalesce(max(number), 0) FROM usage")[0][0]
        for span in (held.part(*times) for times in pairwise(cuts)):
            if number and _fit_in_one(last := self._get(number), span, HOUR):
                self._put(number, last.followed_by(span))
            else:
                self._put(number := number + 1, span)

    def merge_old_hours(self, now: datetime, first_kept_result: int) -> None:
        number = done = int(self._database.get("facts", "usage_merged_to") or 1)
        while rows := self._database.run("SELECT number FROM usage WHERE number > ? ORDER BY number LIMIT 1", number):
            later = self._get(rows[0][0])
            if now - later.end < _KEPT_BY_THE_HOUR or later.last_result >= first_kept_result:
                break
            if _fit_in_one(earlier := self._get(number), later, _DAY):
                self._put(number, earlier.followed_by(later))
                self._database.delete("usage", rows[0][0])
            else:
                number = rows[0][0]
        if number != done:
            self._database.put("facts", "usage_merged_to", str(number).encode())

    def _get(self, number: int) -> UsageSpan:
        if (content := self._database.get("usage", number)) is None:
            raise self._database.unusable("is damaged (a record of usage is missing)")
        return UsageSpan.of_message(stored_pb2.UsageSpan.FromString(content))

    def _put(self, number: int, span: UsageSpan) -> None:
        self._database.put("usage", number, span.message().SerializeToString())


def _fit_in_one(earlier: UsageSpan, later: UsageSpan, length: timedelta) -> bool:
    """Whether they follow each other within one hour, or one day. They may not follow if the clock went back."""
    return earlier.end <= later.start and later.end <= rounded_down(earlier.start, length) + length
