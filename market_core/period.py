"""The span of time for which one result of a live market holds, and how times are written."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

_ORIGIN = datetime(2001, 1, 1, tzinfo=UTC)  # a Monday, so that weeks begin on one


@dataclass(frozen=True)
class Period:
    """The span of time for which one result of a live market holds."""

    number: int  # counts from 1; the numbers of missed periods are skipped
    start: datetime  # when it begins, in UTC
    end: datetime  # when the next begins
    missed_before: int = 0  # the periods just before this one that got no result


def period_after(last: Period, now: datetime, length: timedelta) -> Period | None:
    """The period that `now` is in, or None if the last is not over. It is shorter if the length has just changed."""
    if now < last.end:
        return None
    boundary = rounded_down(now, length)
    start = max(boundary, last.end)
    missed = -((last.end - start) // length)
    return Period(last.number + missed + 1, start, boundary + length, missed)


def rounded_down(time: datetime, length: timedelta) -> datetime:
    """The last boundary up to this time, such as the full hour."""
    return time - (time - _ORIGIN) % length


def iso_time(time: datetime, timespec: str = "auto") -> str:
    return time.astimezone(UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def period_document(period: Period) -> dict[str, Any]:
    return vars(period) | {"start": iso_time(period.start), "end": iso_time(period.end)}
