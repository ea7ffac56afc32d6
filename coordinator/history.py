"""The recent rounds, kept for observers. It is bounded, so a slow observer costs the market nothing."""

from collections import deque
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from coordinator.store import Store
from market_wire.v1.coordinator_pb2 import ClosedRound

_MOST_ROUNDS = 5_000
_MOST_BYTES = 16 * 2**20
_BATCH_ROUNDS, _BATCH_BYTES = 1_000, 2**20
_LARGEST_STORED_ROUND_BYTES = 8_192  # larger ones are stored without their prices

Cursor = tuple[int, int]  # (epoch, round), which only rises


class _Entry(NamedTuple):
    cursor: Cursor
    goods: tuple[str, ...]
    encoded: bytes


class History:
    def __init__(self, store: Store, stored_goods: tuple[str, ...]) -> None:
        self._store, self._stored_goods = store, stored_goods
        self._entries: deque[_Entry] = deque()
        self._bytes = 0
        self._unsaved: list[tuple[int, int, bytes]] = []
        self.clearing_start: Cursor = (0, -1)  # just before the latest clearing's first round

    def add(self, closed: ClosedRound, goods: tuple[str, ...]) -> None:
        encoded = closed.SerializeToString()
        self._entries.append(_Entry((closed.epoch, closed.round), goods, encoded))
        self._bytes += len(encoded)
        while len(self._entries) > _MOST_ROUNDS or (self._bytes > _MOST_BYTES and len(self._entries) > 1):
            self._bytes -= len(self._entries.popleft().encoded)
        if closed.round == 0:
            self.clearing_start, self._unsaved = (closed.epoch, -1), []
        if self._store.is_durable:
            if len(encoded) > _LARGEST_STORED_ROUND_BYTES:
                closed.ClearField("prices")
                encoded = closed.SerializeToString()
            self._unsaved.append((closed.epoch, closed.round, encoded))

    def take_unsaved(self, goods: tuple[str, ...]) -> list[tuple[int, int, bytes]]:
        """The rounds to store with a checkpoint of a market of these goods."""
        unsaved, self._unsaved = self._unsaved, []
        if unsaved:
            self._stored_goods = goods
        return unsaved

    def is_latest(self, cursor: Cursor) -> bool:
        return bool(self._entries) and cursor >= self._entries[-1].cursor

    def batch_after(self, cursor: Cursor) -> tuple[tuple[str, ...], list[ClosedRound]]:
        """The next few rounds that are still known, and the goods that their prices follow."""
        if not self._entries or cursor < self._entries[0].cursor:
            before = self._entries[0].cursor if self._entries else None
            if stored := self._store.rounds_between(cursor, before, _BATCH_ROUNDS // 10):
                return self._stored_goods, [ClosedRound.FromString(encoded) for encoded in stored]
        newer = list(takewhile(lambda entry: entry.cursor > cursor, reversed(self._entries)))[::-1]
        return (newer[0].goods, list(_first_batch(newer))) if newer else ((), [])


def _first_batch(entries: list[_Entry]) -> Iterator[ClosedRound]:
    size = 0
    for entry in entries[:_BATCH_ROUNDS]:
        if size > _BATCH_BYTES or entry.goods is not entries[0].goods:
            return
        size += len(entry.encoded)
        yield ClosedRound.FromString(entry.encoded)
