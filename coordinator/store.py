"""Stored state: the terms, the last checkpoint, the present clearing's rounds and the published results.

Format 1 is one SQLite file, marked by its application id, with the version in `user_version`. Each
blob is a protobuf message of proto/ followed by its CRC-32. Every save is one synced transaction.
The whole file is checked when it is opened, before anything is written to it.
Without a folder, the results are kept in memory and nothing else is.
"""

import fcntl
import secrets
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Self

from coordinator.book import Book
from coordinator.terms import Terms
from market_core.errors import InputError, SystemFailure
from market_core.result import Result
from market_wire.conversions import result_of, result_pages
from market_wire.v1 import common_pb2, result_pb2
from market_wire.v1.stored_pb2 import Checkpoint

FORMAT = 1
FILE_NAME = "market.sqlite"
_APPLICATION_ID = int.from_bytes(b"FshM")
_HEADER = struct.Struct(">16s44xI4xI")  # SQLite's mark, the user version and the application id
_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY = 1_000, 128 * 2**20
_TABLES = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, content BLOB NOT NULL)",
    "CREATE TABLE results (number INTEGER PRIMARY KEY, content BLOB NOT NULL)",
    "CREATE TABLE rounds (epoch INTEGER, round INTEGER, content BLOB NOT NULL, PRIMARY KEY (epoch, round))",
)


class Store:
    """Make one with `open`. `fingerprint` identifies the market; None accepts whichever is stored."""

    def __init__(self, database: sqlite3.Connection, place: Path | None, live: bool, fingerprint: str | None) -> None:
        self._database, self._place = database, place
        self.is_durable = place is not None
        self._at_hand: Result | None = None  # the last result saved or read
        with self._errors_explained():
            self._prepare(b"live" if live else b"fixed", fingerprint)
            self.market_id = self._required_fact("market_id").decode()
            self.result_count: int = database.execute("SELECT coalesce(max(number), 0) FROM results").fetchone()[0]

    @classmethod
    @contextmanager
    def open(cls, folder: Path | None, *, live: bool, fingerprint: str | None) -> Iterator[Self]:
        with ExitStack() as stack:
            path = None if folder is None else folder / FILE_NAME
            try:
                if path is not None:
                    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    fcntl.flock(stack.enter_context(path.with_name("lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                    if not path.exists():
                        cls._create(path, live, fingerprint)
                    _check_header(path)
                database = sqlite3.connect(path or ":memory:", isolation_level=None)
            except BlockingIOError:
                raise InputError(
                    f"{folder} is in use by another coordinator; stop it, or choose another --state"
                ) from None
            except (OSError, sqlite3.Error) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                raise SystemFailure(f"cannot keep state in {folder}: {cause}") from None
            stack.callback(database.close)
            yield cls(database, path, live, fingerprint)

    @classmethod
    def _create(cls, path: Path, live: bool, fingerprint: str | None) -> None:
        """The file appears whole, so an empty one is known to be damaged."""
        draft = path.with_suffix(".part")
        for leftover in (draft, Path(f"{draft}-journal"), Path(f"{path}-journal")):
            leftover.unlink(missing_ok=True)  # a journal without its file would be played into the new one
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            cls(database, path, live, fingerprint)
        draft.replace(path)

    def terms(self) -> Terms | None:
        content = self._fact("terms")
        return None if content is None else Terms.of_message(common_pb2.Terms.FromString(content))

    def book(self) -> Book | None:
        content = self._fact("checkpoint")
        return None if content is None else Book.of_message(Checkpoint.FromString(content))

    def book_is_published(self) -> bool:
        """Whether the latest result was made of the stored checkpoint."""
        return self._fact("published") == b"yes"

    def result(self, number: int) -> result_pb2.Result | None:
        found = self._contents("SELECT content FROM results WHERE number = ?", min(number, 2**63 - 1))
        return result_pb2.Result.FromString(found[0]) if found else None

    def decoded_result(self, number: int) -> Result | None:
        if self._at_hand is None or self._at_hand.number != number:
            stored = self.result(number)
            self._at_hand = None if stored is None else result_of(stored)
        return self._at_hand

    def rounds_between(self, after: tuple[int, int], before: tuple[int, int] | None, most: int) -> list[bytes]:
        query = (
            "SELECT content FROM rounds WHERE (epoch, round) > (?, ?) AND (epoch, round) < (?, ?) "
            "ORDER BY epoch, round LIMIT ?"
        )
        return self._contents(query, min(after[0], 2**63 - 1), after[1], *(before or (2**63 - 1, 0)), most)

    def save_terms(self, terms: Terms) -> None:
        if self.is_durable:
            with self._transaction():
                self._set_fact("terms", terms.message().SerializeToString())

    def save(self, book: Book, rounds: Sequence[tuple[int, int, bytes]], result: Result | None = None) -> None:
        """A checkpoint, the rounds that led to it and any result made of it, all or nothing."""
        with self._transaction() as database:
            if self.is_durable:
                self._set_fact("checkpoint", book.message().SerializeToString())
                self._set_fact("published", b"no" if result is None else b"yes")
                if rounds and rounds[0][1] == 0:
                    database.execute("DELETE FROM rounds")
                rows = [(epoch, number, _sealed(content)) for epoch, number, content in rounds]
                database.executemany("INSERT INTO rounds VALUES (?, ?, ?)", rows)
            if result is not None:
                content = b"".join(page.SerializeToString() for page in result_pages(result))
                database.execute("INSERT INTO results VALUES (?, ?)", (result.number, _sealed(content)))
                if not self.is_durable:
                    kept = max(2, min(_RESULTS_IN_MEMORY, _RESULT_BYTES_IN_MEMORY // len(content)))
                    database.execute("DELETE FROM results WHERE number <= ?", (result.number - kept,))
        if result is not None:
            self.result_count, self._at_hand = result.number, result

    def _prepare(self, kind: bytes, fingerprint: str | None) -> None:
        """Nothing is written to a file that is not ours, not whole, or another market's."""
        database = self._database
        database.execute("PRAGMA synchronous = EXTRA")  # less could lose the last save to a power cut
        if database.execute("PRAGMA application_id").fetchone()[0] == 0:
            with self._transaction():
                for statement in (
                    *_TABLES,
                    f"PRAGMA application_id = {_APPLICATION_ID}",
                    f"PRAGMA user_version = {FORMAT}",
                ):
                    database.execute(statement)
                self._set_fact("kind", kind)
                self._set_fact("fingerprint", (fingerprint or "").encode())
                self._set_fact("market_id", secrets.token_hex(8).encode())
            return
        self._check_whole()
        if self._required_fact("kind") != kind:
            raise _unusable(
                self._place, "belongs to `run` or `coordinator`" if kind == b"live" else "belongs to `serve`"
            )
        if fingerprint is not None and self._required_fact("fingerprint") != fingerprint.encode():
            raise _unusable(self._place, "holds the state of a different market")

    def _check_whole(self) -> None:
        database = self._database
        if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise _unusable(self._place, f"is damaged ({' '.join(verdict.split())})")
        if {row[0] for row in database.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL")} != set(_TABLES):
            raise _unusable(self._place, "is damaged (its tables are not as they were made)")
        count, first, last = database.execute("SELECT count(*), min(number), max(number) FROM results").fetchone()
        if count and (first, last) != (1, count):
            raise _unusable(self._place, "is damaged (a result is missing)")
        for table in ("facts", "results", "rounds"):
            for (blob,) in database.execute(f"SELECT content FROM {table}"):
                self._unsealed(blob)

    def _required_fact(self, name: str) -> bytes:
        if (content := self._fact(name)) is None:
            raise _unusable(self._place, f"is damaged (its {name} is missing)")
        return content

    def _fact(self, name: str) -> bytes | None:
        found = self._contents("SELECT content FROM facts WHERE name = ?", name)
        return found[0] if found else None

    def _set_fact(self, name: str, content: bytes) -> None:
        self._database.execute("REPLACE INTO facts VALUES (?, ?)", (name, _sealed(content)))

    def _contents(self, query: str, *parameters: object) -> list[bytes]:
        with self._errors_explained():
            return [self._unsealed(row[0]) for row in self._database.execute(query, parameters)]

    def _unsealed(self, blob: object) -> bytes:
        if not isinstance(blob, bytes) or _sealed(blob[:-4]) != blob:
            raise _unusable(self._place, "is damaged (a checksum does not match)")
        return blob[:-4]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._errors_explained(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield self._database

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # text that will not decode has no code
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
                raise _unusable(self._place, f"is damaged ({str(error)!r})") from None
            cause = "the disk is full" if name == "SQLITE_FULL" else str(error)
            if name.startswith("SQLITE_IOERR"):
                cause += "; the disk may be full or failing, or the file at a size limit"
            raise SystemFailure(
                f"cannot store state in {self._place}: {cause}. What was stored before is intact"
            ) from None


def _check_header(path: Path) -> None:
    """Read without SQLite, which may write to a file merely by opening it."""
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise _unusable(path, "is damaged (it is cut short)")
    mark, version, application = _HEADER.unpack(header)
    if mark != b"SQLite format 3\0" or application != _APPLICATION_ID or version == 0:
        raise _unusable(path, "is damaged, or is not fisher-market's state")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade fisher-market")


def _unusable(place: Path | None, why: str) -> InputError:
    return InputError(f"{place} {why}. It was left as it is; choose another --state, or move the folder away")


def _sealed(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(4)
