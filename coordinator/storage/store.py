"""Stored state: the terms, the last checkpoint, the present clearing's rounds, the results and what they add up to.

Each is a protobuf message of proto/. Without a folder, the results and usage are kept in memory, and nothing else is.
"""

import logging
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO, Self

from coordinator.membership.terms import Terms
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.database import Database, sealed
from coordinator.storage.messages import carryover_message, carryover_of
from coordinator.storage.records import Carryover, Save, Stored
from coordinator.storage.result_log import ResultLog, Retention
from coordinator.storage.usage_log import UsageLog
from coordinator.storage.usage_query import usage_between
from coordinator.storage.usage_span import UsageSpan
from market_core.errors import InputError, SystemFailure
from market_core.result import Result
from market_core.usage import Usage
from market_wire.v1 import common_pb2, stored_pb2

_LARGEST_KEY = 2**63 - 1
_log = logging.getLogger(__name__)


class OtherTerms(InputError):
    """A live market's state was not started from the market given, and has other terms."""

    def __init__(self, stored: Terms) -> None:
        super().__init__("the stored live market has other budgets, supplies or reserves")
        self.stored = stored


class Store:
    """Make one with `open`."""

    def __init__(self, database: Database, keep: Retention = None) -> None:
        self._database, self._keep = database, keep
        self._results, self._usage = ResultLog(database), UsageLog(database)
        self.is_durable = database.path is not None
        self._at_hand: Result | None = None  # the last result saved or read
        self.market_id = self._required_fact("market_id").decode()
        self.first_result, self.result_count = self._results.first(), self._results.last()

    @classmethod
    @contextmanager
    def open(
        cls,
        folder: Path | None,
        *,
        live: bool,
        fingerprint: str | None,
        terms: Terms | None = None,
        keep: Retention = None,
    ) -> Iterator[Self]:
        """`fingerprint` identifies the market, and None accepts any. A live market is also known by its `terms`."""
        with Database.open(folder, first_facts(live, fingerprint)) as database:
            store = cls(database, keep)
            store._check_kind(live)
            other_file = fingerprint is not None and store._required_fact("fingerprint") != fingerprint.encode()
            if other_file:
                store._check_same_terms(terms if live else None)
            database.take_over()
            if other_file and fingerprint:  # so that the same command still resumes after the terms have changed
                with database.transaction():
                    database.put("facts", "fingerprint", fingerprint.encode())
            yield store

    def recover(self, first_terms: Terms, live: bool, now: datetime) -> Stored:
        """Stored terms take the place of the ones given. A live market stores these if it has none."""
        if (terms := self.terms()) is None and live:
            self.save_terms(first_terms)
        if live:
            self._tidy_up(now)
        checkpoint = self.checkpoint()
        standing_result = self.result(self.result_count) if checkpoint and checkpoint.published else None
        carried = self._database.get("facts", "carryover")
        carryover = Carryover() if carried is None else carryover_of(stored_pb2.Carryover.FromString(carried))
        return Stored(terms or first_terms, checkpoint, standing_result, self.result_count, self.is_durable, carryover)

    def terms(self) -> Terms | None:
        content = self._database.get("facts", "terms")
        return None if content is None else Terms.of_message(common_pb2.Terms.FromString(content))

    def checkpoint(self) -> Checkpoint | None:
        if (content := self._database.get("facts", "checkpoint")) is None:
            return None
        published = self._required_fact("published") == b"yes"
        return replace(Checkpoint.of_message(stored_pb2.Checkpoint.FromString(content)), published=published)

    def result(self, number: int) -> Result | None:
        if self._at_hand is None or self._at_hand.number != number:
            self._at_hand = self._results.get(min(number, _LARGEST_KEY))
        return self._at_hand

    def usage(self, since: datetime | None, until: datetime | None, buyers: Collection[str], now: datetime) -> Usage:
        """This and `backup` take long, so another thread may call them."""
        with self._database.snapshot() as snapshot:
            return usage_between(snapshot, since, until, buyers, now)

    def backup(self) -> BinaryIO:
        return self._database.backup()

    def revoked(self) -> list[str]:
        """The certificates' serial numbers."""
        return (self._database.get("facts", "revoked") or b"").decode().split()

    def save_revoked(self, serial_numbers: Collection[str]) -> None:
        with self._database.transaction():
            self._database.put("facts", "revoked", " ".join(sorted(serial_numbers)).encode())

    def rounds_between(self, after: tuple[int, int], before: tuple[int, int] | None, most: int) -> list[bytes]:
        query = (
            "SELECT content FROM rounds WHERE (epoch, round) > (?, ?) AND (epoch, round) < (?, ?) "
            "ORDER BY epoch, round LIMIT ?"
        )
        rows = self._database.run(query, min(after[0], _LARGEST_KEY), after[1], *(before or (_LARGEST_KEY, 0)), most)
        return [self._database.unsealed(content) for (content,) in rows]

    def save_terms(self, terms: Terms) -> None:
        if self.is_durable:
            with self._database.transaction():
                self._database.put("facts", "terms", terms.message().SerializeToString())

    def save(self, save: Save) -> None:
        database, (checkpoint, rounds, result, carryover) = self._database, save
        with database.transaction():
            if self.is_durable:
                database.put("facts", "checkpoint", checkpoint.message().SerializeToString())
                database.put("facts", "published", b"yes" if checkpoint.published else b"no")
                if rounds and rounds[0][1] == 0:
                    database.run("DELETE FROM rounds")
                for epoch, number, content in rounds:
                    database.run("INSERT INTO rounds VALUES (?, ?, ?)", epoch, number, sealed(content))
            if result is not None:
                self._results.add(result)
            if result is not None and carryover is not None:
                self._add_live_result(result, carryover)
        if result is not None:
            self.first_result, self.result_count, self._at_hand = self._results.first(), result.number, result

    def _add_live_result(self, result: Result, carryover: Carryover) -> None:
        self._database.put("facts", "carryover", carryover_message(carryover).SerializeToString())
        results, now = self._results, self._results.time_of(result)
        if (replaced := self.result(result.number - 1)) is not None:
            self._usage.add(UsageSpan.of_result(replaced, results.start_of(replaced), results.start_of(result)))
        results.prune(self._keep, now)
        if (first := results.first()) > self.first_result:
            self._usage.merge_old_hours(now, first)

    def _tidy_up(self, now: datetime) -> None:
        with self._database.transaction():
            self._results.note_upgrade(now)
            self._results.prune(self._keep, now)
        self.first_result, self._at_hand = self._results.first(), None
        if self._keep is not None and self.is_durable:
            try:
                self._database.give_space_back()
            except SystemFailure as failure:
                _log.warning("the state will reuse the space of pruned results, but not shrink: %s", failure)

    def _check_kind(self, live: bool) -> None:
        if self._required_fact("kind") != _kind(live):
            raise self._database.unusable("belongs to `run` or `coordinator`" if live else "belongs to `serve`")

    def _check_same_terms(self, terms: Terms | None) -> None:
        if terms is None:
            raise self._database.unusable("holds the state of a different market")
        stored = self.terms() or terms
        if (stored.budgets, stored.supplies, stored.reserves) != (terms.budgets, terms.supplies, terms.reserves):
            raise OtherTerms(stored)

    def _required_fact(self, name: str) -> bytes:
        if (content := self._database.get("facts", name)) is None:
            raise self._database.unusable(f"is damaged (its {name} is missing)")
        return content


def first_facts(live: bool, fingerprint: str | None) -> dict[str, bytes]:
    """What a new state starts with."""
    return {
        "kind": _kind(live),
        "fingerprint": (fingerprint or "").encode(),
        "market_id": secrets.token_hex(8).encode(),
    }


def _kind(live: bool) -> bytes:
    return b"live" if live else b"fixed"
