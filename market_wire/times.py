"""Times and periods, to and from their messages."""

from datetime import UTC, datetime
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from market_core.period import Period
from market_wire.v1 import result_pb2


def wall_time() -> datetime:
    """By this machine's clock, which may jump."""
    return datetime.now(UTC)


def timestamp(time: datetime | None) -> Timestamp | None:
    if time is None:
        return None
    message = Timestamp()
    message.FromDatetime(time)
    return message


def time_of(message: Timestamp) -> datetime:
    return message.ToDatetime(UTC)


def time_in(message: Any, field: str) -> datetime | None:
    return time_of(getattr(message, field)) if message.HasField(field) else None


def period_message(period: Period | None) -> result_pb2.Period | None:
    if period is None:
        return None
    return result_pb2.Period(
        number=period.number,
        start=timestamp(period.start),
        end=timestamp(period.end),
        missed_before=period.missed_before,
    )


def period_in(message: Any) -> Period | None:
    """From any message that has a field `period`."""
    if not message.HasField("period"):
        return None
    period = message.period
    return Period(period.number, time_of(period.start), time_of(period.end), period.missed_before)
