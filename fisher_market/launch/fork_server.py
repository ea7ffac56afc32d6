"""The launcher's handle on the fork server, the process that starts each worker on Linux. See fork_server_main.py.

The launcher cannot use `multiprocessing` to start them itself. That would run the caller's main module again, fail in
a daemonic process, and share the caller's start method. Nor can it fork, since it may have threads.
"""

import contextlib
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
from functools import partial
from typing import Self

from fisher_market.launch.environment import workers_environment
from fisher_market.launch.starter import Worker
from market_core.errors import SystemFailure
from market_wire.platforms import how_it_ended

# A request is START with the new worker's connection attached, or the id of a worker to end.
# The answer is the new worker's id or a negated errno, or the ended worker's exit status.
NUMBER = struct.Struct("q")
START = 0
_EXIT_SECONDS = 5.0
_MOST_FAILED_STARTS = 3


class ForkServer:
    """A `Starter`. It starts when entered or first asked, and again if it was killed."""

    process_bytes = 25 * 2**20

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._control: socket.socket
        self._has_workers = self._closed = False
        self._last_status = 0

    def __enter__(self) -> Self:
        with contextlib.suppress(OSError):  # `start_worker` tries again, and its caller explains
            self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start_worker(self, label: str) -> Worker:
        from multiprocessing.connection import Pipe  # not before the server has been started

        ours, theirs = Pipe()
        with theirs, contextlib.ExitStack() as on_failure:
            on_failure.enter_context(ours)
            pid, server = self._fork(theirs.fileno())
            on_failure.pop_all()
        return Worker(ours, partial(self._end_worker, pid, server))

    def close(self) -> None:
        self._closed = True
        if (process := self._process) is not None:
            process.send_signal(signal.SIGCONT)  # a paused one would keep whoever has the lock waiting
        with self._lock:
            self._stop(_EXIT_SECONDS if self._has_workers else 0.0)

    def _fork(self, connection: int) -> tuple[int, subprocess.Popen[bytes]]:
        """Gives the new worker's id, and the server that made it."""
        with self._lock:
            for _ in range(0 if self._closed else _MOST_FAILED_STARTS):
                server, self._has_workers = self._start(), True
                if (pid := self._ask(START, [connection])) is not None:
                    if pid < 0:
                        raise OSError(-pid, os.strerror(-pid))
                    return pid, server
            raise SystemFailure(f"the fork server, which starts the other processes, {how_it_ended(self._last_status)}")

    def _end_worker(self, pid: int, server: subprocess.Popen[bytes]) -> int:
        with self._lock:
            status = self._ask(pid, []) if server is self._process and not self._closed else None
        return -signal.SIGKILL if status is None else status  # it dies with its server

    def _start(self) -> subprocess.Popen[bytes]:
        """The kernel ends the server with the thread that started it, so that thread must last the run."""
        if self._process is None:
            self._control, theirs = socket.socketpair()
            for end in (self._control, theirs):
                end.setblocking(True)  # whatever `socket.setdefaulttimeout` the caller has chosen
            with theirs:
                # In a session of their own, the workers are spared the terminal's Ctrl-C, and can hand over a result.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "fisher_market.launch.fork_server_main", str(os.getpid())],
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

    def _ask(self, request: int, descriptors: list[int]) -> int | None:
        """None if the server has died."""
        with contextlib.suppress(ConnectionError, struct.error):
            socket.send_fds(self._control, [NUMBER.pack(request)], descriptors)
            return int(NUMBER.unpack(self._control.recv(NUMBER.size))[0])
        self._stop(0.0)
        return None
