"""What each buyer held and spent over a span of time, for charging back."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class UsageRow:
    buyer: str
    good: str
    unit_hours: float  # of its fractional allocation
    whole_unit_hours: float | None  # None if no whole units were handed out in the span
    spent: float


@dataclass(frozen=True)
class Usage:
    """From `since` up to `until`, which are in UTC."""

    since: datetime
    until: datetime
    hours: float  # for which a result held
    rows: tuple[UsageRow, ...]  # in the order of the buyers' names, and then of the goods'
    warnings: tuple[str, ...] = ()
