"""All that differs between Linux, macOS and Windows. Where it can, a function chooses by what this Python has.

The command line imports this module before it knows what it will do, so anything slow is imported where it is used.
"""

import errno
import functools
import importlib
import mmap
import os
import re
import shlex
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    import asyncio
    import subprocess


def _if_there(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


_fcntl, _resource = _if_there("fcntl"), _if_there("resource")


@functools.cache
def _c_function(name: str) -> Any:
    """None if the C library lacks it, or cannot be loaded without a name, as on Windows."""
    try:
        return getattr(importlib.import_module("ctypes").CDLL(None), name)
    except (ImportError, OSError, TypeError, AttributeError):
        return None


# Event loops and sockets

# SO_REUSEADDR lets a server take a port whose last connections linger. On Windows it would take one that is in use.
REUSES_ADDRESSES = os.name == "posix"


def event_loop_factory() -> "Callable[[], asyncio.AbstractEventLoop]":
    factory: Callable[[], asyncio.AbstractEventLoop] = (
        _if_there("uvloop") or importlib.import_module("asyncio")
    ).new_event_loop
    return factory


@contextmanager
def handling_signal(loop: "asyncio.AbstractEventLoop", number: int, handler: Callable[[], None]) -> Iterator[None]:
    """The handler runs on the loop, which must be the main thread's."""
    with ExitStack() as stack:
        try:
            loop.add_signal_handler(number, handler)  # until the loop closes
        except NotImplementedError:
            before = signal.signal(number, lambda *_: loop.call_soon_threadsafe(handler))
            stack.callback(signal.signal, number, before)
        yield


# Processes

_SET_PARENT_DEATH_SIGNAL, _SET_NAME, _KILL = 1, 15, 9  # Linux's PR_SET_PDEATHSIG, PR_SET_NAME and SIGKILL


def can_fork() -> bool:
    """macOS has fork, but its own libraries, which NumPy and gRPC load, may crash in the child."""
    return hasattr(os, "fork") and sys.platform != "darwin"


def start_python(module: str, *arguments: str, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Run a module that calls `take_pipes`. The terminal's Ctrl-C does not reach it."""
    import subprocess

    python = sys.executable
    if sys.platform == "win32" and sys.prefix != sys.base_prefix:
        # A virtual environment's python.exe only starts the real one, which is the one to kill and to wait for.
        python, environment = getattr(sys, "_base_executable", python), {**environment, "__PYVENV_LAUNCHER__": python}
    return subprocess.Popen(
        [python, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Windows ignores this, and takes the flag instead
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """The pipes from and to the parent, moved away from standard input and output.

    A library that prints would spoil a message. And on Windows, one that looks at standard input as it loads would
    hang for as long as a thread is reading from that pipe.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("r+b") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(nothing.fileno(), 1)
    return pipes


def die_with(parent: int) -> None:
    """On Linux, the kernel ends even a process that is paused or busy."""
    if prctl := _c_function("prctl"):
        prctl(_SET_PARENT_DEATH_SIGNAL, _KILL)
    if os.getppid() != parent:
        os._exit(0)


def name_process(label: str) -> None:
    if prctl := _c_function("prctl"):
        prctl(_SET_NAME, label.encode())


def how_it_ended(status: int) -> str:
    names = {known.value: known.name for known in signal.Signals}  # most real-time signals have none
    return f"was killed by {names.get(-status, f'signal {-status}')}" if status < 0 else f"exited with status {status}"


def quoted(word: str) -> str:
    """For a command that we suggest. Windows' command prompt knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:/\\+-]+", word) else '"' + word.replace('"', '""') + '"'


# Memory

_TRIM_THRESHOLD_OPTION, _MMAP_THRESHOLD_OPTION, _ARENA_LIMIT_OPTION = -1, -3, -8  # as in glibc's malloc.h
_MOST_KEPT_BYTES, _LARGEST_REUSED_BYTES = 256 * 2**20, 32 * 2**20
_PAGE_COUNTS = Path("/proc/self/statm")


def memory_bytes() -> int | None:
    """This machine's memory, if it can be found out."""
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX begins with its own size, and then has the total
        return int(status[1]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None


def reuse_freed_memory() -> None:
    """Left alone, glibc gives large arrays back to the kernel, and the next ones pay for page faults."""
    if mallopt := _c_function("mallopt"):
        mallopt(_MMAP_THRESHOLD_OPTION, _LARGEST_REUSED_BYTES)
        mallopt(_TRIM_THRESHOLD_OPTION, _MOST_KEPT_BYTES)


def share_one_heap() -> None:
    """For the rest of this process. Memory that a thread frees in a heap of its own cannot all be released."""
    if mallopt := _c_function("mallopt"):
        mallopt(_ARENA_LIMIT_OPTION, 1)


def release_free_memory() -> int:
    """Gives the bytes released. glibc would otherwise keep all that a large market's first rounds took."""
    if not ((malloc_trim := _c_function("malloc_trim")) and _PAGE_COUNTS.exists()):
        return 0
    before = _resident_bytes()
    malloc_trim(0)
    return before - _resident_bytes()


def _resident_bytes() -> int:
    return int(_PAGE_COUNTS.read_bytes().split()[1]) * mmap.PAGESIZE


# Files

# The most that macOS allows, where the hard limit reads as unlimited, comes second.
_OPEN_FILES_WANTED = (65_536, 10_240)
_IN_USE = (5, 32)  # Windows' ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION
_REPLACE_PAUSES_SECONDS = (0.0, 0.01, 0.03, 0.1, 0.3, 0.5)


def open_files_limit() -> int | None:
    """None where there is no such limit to set."""
    return int(_resource.getrlimit(_resource.RLIMIT_NOFILE)[0]) if _resource else None


def raise_open_files_limit() -> None:
    if not _resource:
        return
    soft, hard = _resource.getrlimit(_resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES_WANTED:
        allowed = wanted if hard == _resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            if soft != _resource.RLIM_INFINITY and allowed > soft:
                _resource.setrlimit(_resource.RLIMIT_NOFILE, (allowed, hard))
            return


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold this empty file until the block or the process ends. Raises BlockingIOError if another holds it."""
    if _fcntl:
        with path.open("a") as file:
            _fcntl.flock(file, _fcntl.LOCK_EX | _fcntl.LOCK_NB)
            yield
        return
    import sqlite3  # which knows how to lock a file on every system

    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as connection:
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise BlockingIOError from None
            raise
        yield


def sync(file: IO[Any]) -> None:
    """Put what was written on the disk. On a Mac, fsync alone leaves it in the drive's cache."""
    file.flush()
    if hasattr(_fcntl, "F_FULLFSYNC"):
        with suppress(OSError):  # a network drive may not offer it
            _fcntl.fcntl(file, _fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


def replace_file(draft: Path, path: Path) -> None:
    """Windows refuses while either is open. A virus scanner lets go in a moment, but a spreadsheet does not."""
    for pause in _REPLACE_PAUSES_SECONDS:
        time.sleep(pause)
        try:
            draft.replace(path)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
    raise PermissionError(errno.EACCES, "it is open in another program, or is read-only", str(path))
