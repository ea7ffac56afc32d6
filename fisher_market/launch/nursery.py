"""The launcher's handle on the nursery: a process that imports the nodes' code once, and forks each worker of a run.

A worker thus starts in milliseconds, and shares most of Python's memory with the others. The launcher itself is not
forked, since it may have threads, and it holds everyone's values. forking.py is the nursery's own side.
"""

import contextlib
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
from typing import NamedTuple, Self

from fisher_market.launch.environment import workers_environment
from market_core.errors import SystemFailure

# A request is FORK with the new worker's socket attached, or a worker's id. The answer is its id, or its exit status.
NUMBER = struct.Struct("q")
FORK = 0
_EXIT_SECONDS = 5.0
_MOST_FAILED_STARTS = 3


class Worker(NamedTuple):
    connection: socket.socket  # to its standard input and output
    pid: int
    nursery: subprocess.Popen[bytes]


def how_it_ended(status: int) -> str:
    names = {known.value: known.name for known in signal.Signals}  # most real-time signals have none
    return f"was killed by {names.get(-status, f'signal {-status}')}" if status < 0 else f"exited with status {status}"


class Nursery:
    """Any thread may use it. It starts when entered or first asked, and again if it was killed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._control: socket.socket
        self._has_forked = self._closed = False
        self._failed_starts, self._last_status = 0, 0

    def __enter__(self) -> Self:
        with contextlib.suppress(OSError):  # `fork` tries again, and its caller explains
            self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def fork(self) -> Worker:
        with self._lock:
            while not self._closed and self._failed_starts < _MOST_FAILED_STARTS:
                if (worker := self._try_to_fork()) is not None:
                    self._failed_starts = 0
                    return worker
                self._failed_starts += 1
            raise SystemFailure(f"the nursery, which starts the other processes, {how_it_ended(self._last_status)}")

    def end(self, worker: Worker) -> int:
        """Kill the worker unless it has ended, and give its exit status."""
        worker.connection.close()
        with self._lock:
            status = self._ask(worker.pid, []) if worker.nursery is self._process and not self._closed else None
        return -signal.SIGKILL if status is None else status  # it dies with its nursery

    def close(self) -> None:
        """Returns once every worker has gone. They hold nothing that is not already stored."""
        self._closed = True
        if (process := self._process) is not None:
            process.send_signal(signal.SIGCONT)  # a paused one would keep whoever has the lock waiting
        with self._lock:
            self._stop(_EXIT_SECONDS if self._has_forked else 0.0)

    def _try_to_fork(self) -> Worker | None:
        process, self._has_forked = self._start(), True
        ours, theirs = _socket_pair()
        with theirs:
            pid = self._ask(FORK, [theirs.fileno()])
        if pid is not None and pid > 0:
            return Worker(ours, pid, process)
        ours.close()
        if pid is not None:
            raise OSError(-pid, os.strerror(-pid))
        return None

    def _start(self) -> subprocess.Popen[bytes]:
        """The kernel ends the nursery with the thread that started it, so that thread must last the run."""
        if self._process is None or self._process.poll() is not None:
            self._stop(0.0)
            self._control, theirs = _socket_pair()
            with theirs:
                # In a session of their own, the workers are spared the terminal's Ctrl-C, and can hand over a result.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "fisher_market.launch.forking", str(os.getpid())],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    env=workers_environment(),
                    start_new_session=True,
                )
        return self._process

    def _stop(self, patience_seconds: float) -> None:
        if (process := self._process) is not None:
            self._process = None
            with self._control, contextlib.suppress(OSError):
                self._control.shutdown(socket.SHUT_WR)
                self._control.settimeout(patience_seconds)
                self._control.recv(1)  # it hangs up once it has ended its workers
            process.kill()
            self._last_status = process.wait()

    def _ask(self, request: int, sockets: list[int]) -> int | None:
        """None if the nursery has died."""
        with contextlib.suppress(ConnectionError, struct.error):
            socket.send_fds(self._control, [NUMBER.pack(request)], sockets)
            return int(NUMBER.unpack(self._control.recv(NUMBER.size))[0])
        self._stop(0.0)
        return None


def _socket_pair() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    for end in ends:
        end.setblocking(True)  # whatever `socket.setdefaulttimeout` the caller has chosen
    return ends
