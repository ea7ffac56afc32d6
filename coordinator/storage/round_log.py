"""The recent rounds, kept for observers. It is bounded, so a slow observer costs the market nothing."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple

from market_wire.v1.coordinator_pb2 import ClosedRound

_MOST_ROUNDS = 5_000
_MOST_BYTES = 8 * 2**20  # beyond this, the oldest rounds lose their prices
_BATCH_ROUNDS, _BATCH_BYTES = 1_000, 2**20
_LARGEST_STORED_ROUND_BYTES = 8_192  # larger ones are stored without their prices

Cursor = tuple[int, int]  # (epoch, round), which only rises
StoredRounds = Callable[[Cursor, Cursor | None, int], list[bytes]]  # after, before, and how many at most


class _Entry(NamedTuple):
    cursor: Cursor
    goods: tuple[str, ...]
    encoded: bytes


class RoundLog:
    def __init__(self, stored_goods: tuple[str, ...], is_durable: bool) -> None:
        self._stored_goods, self._is_durable = stored_goods, is_durable
        self._entries: deque[_Entry] = deque()
        self._bytes = 0  # of the latest entries, which still have their prices
        self._bare_count = 0  # the entries before those
        self._unsaved: list[tuple[int, int, bytes]] = []
        self.clearing_start: Cursor = (0, -1)  # just before the latest clearing's first round

    def add(self, closed: ClosedRound, goods: tuple[str, ...]) -> None:
        encoded = closed.SerializeToString()
        self._entries.append(_Entry((closed.epoch, closed.round), goods, encoded))
        self._bytes += len(encoded)
        self._keep_within_bounds()
        if closed.round == 0:
            self.clearing_start, self._unsaved = (closed.epoch, -1), []
        if self._is_durable:
            stored = encoded if len(encoded) <= _LARGEST_STORED_ROUND_BYTES else _without_prices(encoded)
            self._unsaved.append((closed.epoch, closed.round, stored))

    def take_unsaved(self, goods: tuple[str, ...]) -> list[tuple[int, int, bytes]]:
        """The rounds to store with a checkpoint of a market of these goods."""
        unsaved, self._unsaved = self._unsaved, []
        if unsaved:
            self._stored_goods = goods
        return unsaved

    def is_latest(self, cursor: Cursor) -> bool:
        return bool(self._entries) and cursor >= self._entries[-1].cursor

    def batch_after(self, cursor: Cursor, stored_rounds: StoredRounds) -> tuple[tuple[str, ...], list[ClosedRound]]:
        """The next few rounds that are still known, and the goods that their prices follow."""
        if not self._entries or cursor < self._entries[0].cursor:
            before = self._entries[0].cursor if self._entries else None
            if stored := stored_rounds(cursor, before, _BATCH_ROUNDS // 10):
                return self._stored_goods, [ClosedRound.FromString(encoded) for encoded in stored]
        newer = list(takewhile(lambda entry: entry.cursor > cursor, reversed(self._entries)))[::-1]
        return (newer[0].goods, list(_first_batch(newer))) if newer else ((), [])

    def _keep_within_bounds(self) -> None:
        entries = self._entries
        while self._bytes > _MOST_BYTES and self._bare_count < len(entries) - 1:
            entry = entries[self._bare_count]
            entries[self._bare_count] = entry._replace(encoded=_without_prices(entry.encoded))
            self._bytes, self._bare_count = self._bytes - len(entry.encoded), self._bare_count + 1
        if len(entries) > _MOST_ROUNDS:
            oldest = entries.popleft()
            if self._bare_count:
                self._bare_count -= 1
            else:
                self._bytes -= len(oldest.encoded)


def _without_prices(encoded: bytes) -> bytes:
    closed = ClosedRound.FromString(encoded)
    closed.ClearField("prices")
    return closed.SerializeToString()


def _first_batch(entries: list[_Entry]) -> Iterator[ClosedRound]:
    size = 0
    for entry in entries[:_BATCH_ROUNDS]:
        if size > _BATCH_BYTES or entry.goods is not entries[0].goods:
            return
        size += len(entry.encoded)
        yield ClosedRound.FromString(entry.encoded)
