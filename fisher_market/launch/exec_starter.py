"""Starts each worker as a new Python, where fork is missing or unsafe. See exec_main.py.

`multiprocessing` cannot do this for us, for the reasons in fork_server.py.
"""

import contextlib
import pickle
import subprocess
import threading
from functools import partial
from typing import IO, Any

from fisher_market.launch.environment import workers_environment
from fisher_market.launch.starter import Worker
from market_core.errors import SystemFailure
from market_wire.platforms import start_python


class ExecStarter:
    """A `Starter`."""

    process_bytes = 45 * 2**20

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def start_worker(self, label: str) -> Worker:
        with self._lock:
            if self._closed:
                raise SystemFailure("the run has ended")
            process = start_python("fisher_market.launch.exec_main", label, environment=workers_environment())
            self._processes.add(process)
        assert process.stdin is not None
        assert process.stdout is not None
        return Worker(Pipes(process.stdout, process.stdin), partial(self._end, process))

    def close(self) -> None:
        with self._lock:
            self._closed, processes = True, list(self._processes)
        for process in processes:
            process.kill()
        for process in processes:
            process.wait()

    def _end(self, process: subprocess.Popen[bytes]) -> int:
        process.kill()
        status = process.wait()
        with self._lock:
            self._processes.discard(process)
        return status


class Pipes:
    """A `Connection` made of two pipes, which is all that a new process can inherit on every system."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._sending = threading.Lock()

    def send(self, message: Any, /) -> None:
        with self._sending:
            pickle.dump(message, self._outgoing, pickle.HIGHEST_PROTOCOL)
            self._outgoing.flush()

    def recv(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except pickle.UnpicklingError:  # the sender died in the middle of a message
            raise EOFError from None

    def close(self) -> None:
        with self._incoming, contextlib.suppress(OSError):  # what is still unsent has nobody to go to
            self._outgoing.close()
