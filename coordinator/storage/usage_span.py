"""What the buyers held over one span of time: one record of the usage log."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

from coordinator.storage.messages import table_message, table_of
from market_core.pair_table import PairTable
from market_core.result import Result
from market_core.result_columns import whole_column
from market_wire.times import time_of, timestamp
from market_wire.v1 import stored_pb2

HOUR = timedelta(hours=1)
TOTALS = ("unit_hours", "whole_unit_hours", "spent")


@dataclass(frozen=True, eq=False)
class UsageSpan:
    start: datetime
    end: datetime
    first_result: int
    last_result: int
    hours: float  # for which a result held; less than the span if periods were missed
    totals: PairTable  # of TOTALS

    @classmethod
    def of_result(cls, result: Result, start: datetime, replaced_at: datetime) -> Self:
        """It holds until it is replaced, or its period ends. Its money is for one period, or else for an hour."""
        end = max(min(replaced_at, result.period.end) if result.period else replaced_at, start)
        hours, paid = (end - start) / HOUR, (end - start) / (result.period.end - start if result.period else HOUR)
        money = result.units * result.prices[result.unit_goods]
        totals = PairTable.of(result, result.units * hours, whole_column(result) * hours, money * paid)
        return cls(start, end, result.number, result.number, hours, totals)

    @classmethod
    def of_message(cls, message: stored_pb2.UsageSpan) -> Self:
        times = time_of(message.start), time_of(message.end)
        return cls(*times, message.first_result, message.last_result, message.hours, table_of(message.totals))

    def message(self) -> stored_pb2.UsageSpan:
        return stored_pb2.UsageSpan(
            start=timestamp(self.start),
            end=timestamp(self.end),
            first_result=self.first_result,
            last_result=self.last_result,
            hours=self.hours,
            totals=table_message(self.totals),
        )

    @property
    def is_steady(self) -> bool:
        """One result held throughout, so any part of it is known exactly."""
        return self.first_result == self.last_result

    def overlaps(self, since: datetime, until: datetime) -> bool:
        return max(since, self.start) < min(until, self.end)

    def part(self, since: datetime, until: datetime) -> Self:
        """The span must overlap these times, and be steady unless it lies wholly between them."""
        start, end = max(since, self.start), min(until, self.end)
        share = (end - start) / (self.end - self.start)
        return replace(self, start=start, end=end, hours=self.hours * share, totals=self.totals * share)

    def followed_by(self, later: "UsageSpan") -> Self:
        hours, totals = self.hours + later.hours, self.totals + later.totals
        return replace(self, end=later.end, last_result=later.last_result, hours=hours, totals=totals)
