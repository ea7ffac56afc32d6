"""The published results that are still kept, and the rule by which the others are pruned."""

from datetime import datetime, timedelta

from coordinator.storage.database import Database
from market_core.result import Result
from market_wire.conversions import result_of, result_pages
from market_wire.v1 import result_pb2

Retention = int | timedelta | None  # how many results to keep, or for how long. None keeps them all

_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY = 1_000, 128 * 2**20


class ResultLog:
    """Its methods that write belong in a transaction."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def first(self) -> int:
        return self._database.first_result()

    def last(self) -> int:
        count: int = self._database.run("SELECT coalesce(max(number), 0) FROM results")[0][0]
        return count

    def get(self, number: int) -> Result | None:
        content = self._database.get("results", number)
        return None if content is None else result_of(result_pb2.Result.FromString(content))

    def add(self, result: Result) -> None:
        content = b"".join(page.SerializeToString() for page in result_pages(result))
        self._database.put("results", result.number, content)
        if self._database.path is None:
            self._prune_before(
                result.number + 1 - max(2, min(_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY // len(content)))
            )

    def prune(self, keep: Retention, now: datetime) -> None:
        """The last result always stays."""
        first, last = self.first(), self.last()
        if isinstance(keep, int):
            first = last + 1 - keep
        elif keep is not None:
            while first < last and (result := self.get(first)) and now - self.time_of(result) > keep:
                first += 1
        self._prune_before(first)

    def note_upgrade(self, now: datetime) -> None:
        """Earlier formats kept no times, so their results count as published at the upgrade."""
        if self.upgraded_at() is None and (last := self.get(self.last())) and last.published_at is None:
            self._database.put("facts", "upgraded_at", now.isoformat().encode())

    def upgraded_at(self) -> datetime | None:
        content = self._database.get("facts", "upgraded_at")
        return None if content is None else datetime.fromisoformat(content.decode())

    def time_of(self, result: Result) -> datetime:
        time = result.published_at or self.upgraded_at()
        assert time is not None
        return time

    def start_of(self, result: Result) -> datetime:
        """From when it holds."""
        return result.period.start if result.period else self.time_of(result)

    def _prune_before(self, first: int) -> None:
        if pruned := range(self.first(), first):
            for number in pruned:
                self._database.delete("results", number)
            self._database.put("facts", "first_result", str(first).encode())
