"""The launcher's handle on the fork server, the process that starts each worker of a run. See fork_server_main.py.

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
from typing import NamedTuple, Self

from fisher_market.launch.environment import workers_environment
from market_core.errors import SystemFailure

# A request is START with the new worker's connection attached, or the id of a worker to end.
# The answer is the new worker's id or a negated errno, or the ended worker's exit status.
NUMBER = struct.Struct("q")
START = 0
_EXIT_SECONDS = 5.0
_MOST_FAILED_STARTS = 3


class Worker(NamedTuple):
    pid: int
    server: subprocess.Popen[bytes]


def how_it_ended(status: int) -> str:
    names = {known.value: known.name for known in signal.Signals}  # most real-time signals have none
    return f"was killed by {names.get(-status, f'signal {-status}')}" if status < 0 else f"exited with status {status}"


class ForkServer:
    """Any thread may use it. It starts when entered or first asked, and again if it was killed."""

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

    def start_worker(self, connection: int) -> Worker:
        """`connection` is the file descriptor of the worker's end of a `multiprocessing.Pipe`."""
        with self._lock:
            for _ in range(0 if self._closed else _MOST_FAILED_STARTS):
                server, self._has_workers = self._start(), True
                if (pid := self._ask(START, [connection])) is not None:
                    if pid < 0:
                        raise OSError(-pid, os.strerror(-pid))
                    return Worker(pid, server)
            raise SystemFailure(f"the fork server, which starts the other processes, {how_it_ended(self._last_status)}")

    def end_worker(self, worker: Worker) -> int:
        """Kill the worker unless it has ended, and give its exit status."""
        with self._lock:
            status = self._ask(worker.pid, []) if worker.server is self._process and not self._closed else None
        return -signal.SIGKILL if status is None else status  # it dies with its server

    def close(self) -> None:
        """Returns once every worker has gone. They hold nothing that is not already stored."""
        self._closed = True
        if (process := self._process) is not None:
            process.send_signal(signal.SIGCONT)  # a paused one would keep whoever has the lock waiting
        with self._lock:
            self._stop(_EXIT_SECONDS if self._has_workers else 0.0)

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
