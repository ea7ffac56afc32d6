"""The state's SQLite file: its format, its checks, and records of any size. store.py says what the records are.

The file is marked by its application id, and has its format in `user_version`. A record is stored with its CRC-32, and
one that is large goes on in the table `parts`. docs/guarantees.md describes each format.
"""

import io
import logging
import secrets
import sqlite3
import struct
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import BinaryIO, Self

from market_core.errors import InputError, SystemFailure
from market_wire.platforms import locked, replace_file

FILE_NAME = "market.sqlite"
# What each format adds to the one before. Upgrading a file is running the statements that it lacks.
_FORMATS = (
    (
        "CREATE TABLE facts (name TEXT PRIMARY KEY, content BLOB NOT NULL)",
        "CREATE TABLE results (number INTEGER PRIMARY KEY, content BLOB NOT NULL)",
        "CREATE TABLE rounds (epoch INTEGER, round INTEGER, content BLOB NOT NULL, PRIMARY KEY (epoch, round))",
    ),
    ("CREATE TABLE parts (record TEXT, position INTEGER, content BLOB NOT NULL, PRIMARY KEY (record, position))",),
    ("CREATE TABLE usage (number INTEGER PRIMARY KEY, content BLOB NOT NULL)",),
)
FORMAT = len(_FORMATS)
_KEYS = {"facts": "name", "results": "number", "usage": "number"}  # of the tables whose records can be large
_BACKUP_DRAFT = "backup{}.part"  # with a suffix of its own, since several backups may be on their way
_APPLICATION_ID = int.from_bytes(b"FshM")
_HEADER = struct.Struct(">16s2xB41xI4xI")  # SQLite's mark, its journal mode, the user version, the application id
_PART_BYTES = 64 * 2**20  # SQLite refuses a row of more than a gigabyte
_BUSY_SECONDS, _MOST_BUSY_SECONDS = 1.0, 120.0
_log = logging.getLogger(__name__)


class Database:
    """Make one with `open`. Nothing is written to a file before `take_over`, and every transaction is synced."""

    def __init__(
        self, connection: sqlite3.Connection, path: Path | None, first_facts: Mapping[str, bytes], check: bool = True
    ) -> None:
        """An empty database is given the `first_facts`, and any other is checked from end to end."""
        self._connection, self.path = connection, path
        self._part_bytes = min(_PART_BYTES, connection.getlimit(sqlite3.SQLITE_LIMIT_LENGTH) // 2)
        self._logs_ahead = False
        self.run("PRAGMA synchronous = EXTRA")  # less could lose the last save to a power cut
        self.run("PRAGMA fullfsync = ON")  # and so could a Mac's plain fsync; other systems ignore this
        self._format: int = self.run("PRAGMA user_version")[0][0]
        if self._format:
            if check:
                self._check_whole()
            return
        with self.transaction():
            self.run(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._upgrade()
            for name, content in first_facts.items():
                self.put("facts", name, content)

    @classmethod
    @contextmanager
    def open(cls, folder: Path | None, first_facts: Mapping[str, bytes]) -> Iterator[Self]:
        """Without a folder, the database is in memory."""
        with ExitStack() as stack:
            path = None if folder is None else folder / FILE_NAME
            try:
                if path is not None:
                    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                    stack.enter_context(locked(path.with_name("lock")))
                    if not path.exists():
                        cls._create(path, first_facts)
                    _check_header(path)
                    _remove_backup_drafts(path.parent)
                connection = _connect(path)
            except BlockingIOError:
                raise InputError(
                    f"{folder} is in use by another coordinator; stop it, or choose another --state"
                ) from None
            except (OSError, sqlite3.Error) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                raise SystemFailure(f"cannot keep state in {folder}: {cause}") from None
            stack.callback(connection.close)
            yield cls(connection, path, first_facts)

    @classmethod
    def _create(cls, path: Path, first_facts: Mapping[str, bytes]) -> None:
        """The file appears whole, so an empty one is known to be damaged."""
        draft = path.with_suffix(".part")
        for leftover in (draft, f"{draft}-journal", f"{path}-journal", f"{path}-wal", f"{path}-shm"):
            Path(leftover).unlink(missing_ok=True)  # a journal without its file would be played into the new one
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            cls(connection, path, first_facts)
        replace_file(draft, path)

    def take_over(self) -> None:
        """Make the file ready for writing, in today's format."""
        # With a write-ahead log, other programs may read the file for as long as they like, and hold up no save.
        self._logs_ahead = self.run("PRAGMA journal_mode = WAL") == [("wal",)]
        if self._format < FORMAT:
            with self.transaction():
                self._upgrade()

    def give_space_back(self) -> None:
        """From now on the file shrinks when records go. The first time, it is rewritten, all or not at all."""
        if self.run("PRAGMA auto_vacuum") == [(0,)]:
            self.run("PRAGMA auto_vacuum = FULL")
            self.run("VACUUM")
            self._empty_the_log()

    @contextmanager
    def snapshot(self) -> Iterator["Database"]:
        """The records as they are now, for another thread to read while the saves go on."""
        with closing(_connect(self.path)) as connection:
            if self.path is None:
                self._connection.backup(connection, sleep=0.001)
            view = Database(connection, self.path, {}, check=False)
            view.run("BEGIN")
            yield view

    def backup(self) -> BinaryIO:
        """A checked copy of the file, which is gone once it is closed. Another thread may make it."""
        assert self.path is not None
        draft = self.path.with_name(_BACKUP_DRAFT.format(f"-{secrets.token_hex(4)}"))
        try:
            with closing(_connect(self.path)) as connection:
                Database(connection, draft, {}, check=False).run("VACUUM INTO ?", str(draft.absolute()))
            with closing(_connect(draft)) as connection:
                Database(connection, self.path, {})
            return _RemovedOnClosing(draft)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def first_result(self) -> int:
        """Those before it have been pruned."""
        return int(self.get("facts", "first_result") or 1)

    def get(self, table: str, key: str | int) -> bytes | None:
        found = self.run(f"SELECT content FROM {table} WHERE {_KEYS[table]} = ?", key)
        if found and self._format > 1:
            found += self.run("SELECT content FROM parts WHERE record = ? ORDER BY position", f"{table}/{key}")
        return self.unsealed(*(row[0] for row in found)) if found else None

    def put(self, table: str, key: str | int, content: bytes) -> None:
        whole, size = memoryview(sealed(content)), self._part_bytes
        self.delete(table, key)
        self.run(f"INSERT INTO {table} VALUES (?, ?)", key, whole[:size])
        for position, start in enumerate(range(size, len(whole), size), 1):
            self.run("INSERT INTO parts VALUES (?, ?, ?)", f"{table}/{key}", position, whole[start : start + size])

    def delete(self, table: str, key: str | int) -> None:
        self.run(f"DELETE FROM {table} WHERE {_KEYS[table]} = ?", key)
        self.run("DELETE FROM parts WHERE record = ?", f"{table}/{key}")

    def run(self, statement: str, *parameters: object) -> list[sqlite3.Row]:
        """Waits while another program has the file locked."""
        give_up_at, said = time.monotonic() + _MOST_BUSY_SECONDS, False
        while True:
            try:
                return self._connection.execute(statement, parameters).fetchall()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                if not _name_of(error).startswith("SQLITE_BUSY") or time.monotonic() > give_up_at:
                    raise self._explained(error) from None
            if not said:
                _log.warning("waiting for another program to end its transaction on %s", self.path)
                said = True

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.run("BEGIN IMMEDIATE")
        try:
            yield
            self.run("COMMIT")
        finally:
            with suppress(sqlite3.Error):  # the first error is the one to report
                self._connection.rollback()
        if self._logs_ahead:
            self._empty_the_log()

    def unsealed(self, *parts: object) -> bytes:
        whole = b"".join(part for part in parts if isinstance(part, bytes))
        content = whole[:-4]
        if len(whole) < 4 or zlib.crc32(content) != int.from_bytes(whole[-4:]):
            raise self.unusable("is damaged (a checksum does not match)")
        return content

    def unusable(self, why: str) -> InputError:
        return _unusable(self.path, why)

    def _upgrade(self) -> None:
        for statement in (*chain(*_FORMATS[self._format :]), f"PRAGMA user_version = {FORMAT}"):
            self.run(statement)
        self._format = FORMAT

    def _empty_the_log(self) -> None:
        """So the file alone is the whole state. If a reader or a full disk prevents it, the log keeps the save."""
        self.run("PRAGMA busy_timeout = 0")
        with suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        self.run(f"PRAGMA busy_timeout = {_BUSY_SECONDS * 1000:.0f}")

    def _check_whole(self) -> None:
        _check_format(self.path, self._format)  # the log may hold a later one than the header
        if (verdict := self.run("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self.unusable(f"is damaged ({' '.join(verdict.split())})")
        tables = {row[0] for row in self.run("SELECT sql FROM sqlite_master WHERE sql NOT NULL")}
        if tables != set(chain(*_FORMATS[: self._format])):
            raise self.unusable("is damaged (its tables are not as they were made)")
        count, first, last = self.run("SELECT count(*), min(number), max(number) FROM results")[0]
        if count and (first, last) != (self.first_result(), first + count - 1):
            raise self.unusable("is damaged (a result is missing)")
        for (table,) in self.run("SELECT name FROM sqlite_master"):
            for (key,) in self.run(f"SELECT {_KEYS[table]} FROM {table}") if table in _KEYS else ():
                self.get(table, key)
        for (row,) in self.run("SELECT rowid FROM rounds"):
            self.unsealed(*self.run("SELECT content FROM rounds WHERE rowid = ?", row)[0])

    def _explained(self, error: Exception) -> Exception:
        name = _name_of(error)
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
            return self.unusable(f"is damaged ({str(error)!r})")
        cause = "the disk is full" if name == "SQLITE_FULL" else str(error)
        if name.startswith("SQLITE_IOERR"):
            cause += "; the disk may be full or failing, or the file at a size limit"
        if name.startswith("SQLITE_BUSY"):
            cause = f"another program has kept it locked for {_MOST_BUSY_SECONDS:g} s"
        return SystemFailure(f"cannot store state in {self.path}: {cause}. What was stored before is intact")


class _RemovedOnClosing(io.FileIO):
    """Windows cannot remove a file any sooner."""

    def close(self) -> None:
        super().close()
        with suppress(OSError):  # the next start removes it
            Path(self.name).unlink()


def sealed(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(4)


def _connect(path: Path | None) -> sqlite3.Connection:
    return sqlite3.connect(path or ":memory:", isolation_level=None, timeout=_BUSY_SECONDS, check_same_thread=False)


def _remove_backup_drafts(folder: Path) -> None:
    for suffix in ("", "-????????"):
        for draft in folder.glob(_BACKUP_DRAFT.format(suffix)):
            draft.unlink()


def _name_of(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")  # text that will not decode has no code


def _check_header(path: Path) -> None:
    """Read without SQLite, which may write to a file merely by opening it."""
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        raise _unusable(path, "is damaged (it is cut short)")
    mark, journal, version, application = _HEADER.unpack(header)
    if mark != b"SQLite format 3\0" or journal not in (1, 2) or application != _APPLICATION_ID or version == 0:
        raise _unusable(path, "is damaged, or is not fisher-market's state")
    _check_format(path, version)


def _check_format(path: Path | None, version: int) -> None:
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade fisher-market")


def _unusable(path: Path | None, why: str) -> InputError:
    return InputError(f"{path} {why}. It was left as it is; choose another --state, or move the folder away")
