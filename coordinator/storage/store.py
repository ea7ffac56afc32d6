"""Stored state: the terms, the last checkpoint, the present clearing's rounds and the published results.

Each is a protobuf message of proto/. Without a folder, the results are kept in memory and nothing else is.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self

from coordinator.membership.terms import Terms
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.database import Database, sealed
from coordinator.storage.records import Save, Stored
from market_core.errors import InputError
from market_core.result import Result
from market_wire.conversions import result_of, result_pages
from market_wire.v1 import common_pb2, result_pb2, stored_pb2

_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY = 1_000, 128 * 2**20
_LARGEST_KEY = 2**63 - 1


class OtherTerms(InputError):
    """A live market's state was not started from the market given, and has other terms."""

    def __init__(self, stored: Terms) -> None:
        super().__init__("the stored live market has other budgets, supplies or reserves")
        self.stored = stored


class Store:
    """Make one with `open`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.is_durable = database.path is not None
        self._at_hand: Result | None = None  # the last result saved or read
        self.market_id = self._required_fact("market_id").decode()
        self.result_count: int = database.run("SELECT coalesce(max(number), 0) FROM results")[0][0]

    @classmethod
    @contextmanager
    def open(
        cls, folder: Path | None, *, live: bool, fingerprint: str | None, terms: Terms | None = None
    ) -> Iterator[Self]:
        """`fingerprint` identifies the market, and None accepts any. A live market is also known by its `terms`."""
        with Database.open(folder, first_facts(live, fingerprint)) as database:
            store = cls(database)
            store._check_kind(live)
            other_file = fingerprint is not None and store._required_fact("fingerprint") != fingerprint.encode()
            if other_file:
                store._check_same_terms(terms if live else None)
            database.take_over()
            if other_file and fingerprint:  # so that the same command still resumes after the terms have changed
                with database.transaction():
                    database.put("facts", "fingerprint", fingerprint.encode())
            yield store

    def recover(self, first_terms: Terms, live: bool) -> Stored:
        """Stored terms take the place of the ones given. A live market stores these if it has none."""
        if (terms := self.terms()) is None and live:
            self.save_terms(first_terms)
        checkpoint = self.checkpoint()
        standing_result = self.result(self.result_count) if checkpoint and checkpoint.published else None
        return Stored(terms or first_terms, checkpoint, standing_result, self.result_count, self.is_durable)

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
            content = self._database.get("results", min(number, _LARGEST_KEY))
            self._at_hand = None if content is None else result_of(result_pb2.Result.FromString(content))
        return self._at_hand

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
        database, (checkpoint, rounds, result) = self._database, save
        with database.transaction():
            if self.is_durable:
                database.put("facts", "checkpoint", checkpoint.message().SerializeToString())
                database.put("facts", "published", b"yes" if checkpoint.published else b"no")
                if rounds and rounds[0][1] == 0:
                    database.run("DELETE FROM rounds")
                for epoch, number, content in rounds:
                    database.run("INSERT INTO rounds VALUES (?, ?, ?)", epoch, number, sealed(content))
            if result is not None:
                content = b"".join(page.SerializeToString() for page in result_pages(result))
                database.put("results", result.number, content)
                if not self.is_durable:
                    kept = max(2, min(_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY // len(content)))
                    for (old,) in database.run("SELECT number FROM results WHERE number <= ?", result.number - kept):
                        database.delete("results", old)
        if result is not None:
            self.result_count, self._at_hand = result.number, result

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
