"""Starts a run's processes on this machine, starts any that dies again, and ends them all."""

import contextlib
import json
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from pathlib import Path

from fisher_market.launch.jobs import CoordinatorJob, Job
from market_core.errors import InputError, SystemFailure

_ANY_LOOPBACK_PORT = "127.0.0.1:0"
_MOST_DEATHS, _DEATH_WINDOW_SECONDS = 10, 30.0  # of one process; beyond that it is not going to recover
_PROCESS_BYTES = 50 * 2**20
_log = logging.getLogger(__name__)


class LocalProcesses:
    """`address` gives the coordinator's once it listens. `failure` gives the error that ends the run, if one comes."""

    def __init__(self) -> None:
        self.address: Future[str] = Future()
        self.failure: Future[Exception] = Future()
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._ending = False

    @contextlib.contextmanager
    def running(self, coordinator: CoordinatorJob, nodes: Sequence[Job]) -> Iterator[None]:
        _check_room(len(nodes))
        jobs = [("coordinator", coordinator), *((f"{job.role}-{number}", job) for number, job in enumerate(nodes, 1))]
        keepers = []
        try:
            for label, job in jobs:
                keepers.append(threading.Thread(target=self._keep, args=(label, job), name=label, daemon=True))
                keepers[-1].start()
            yield
        finally:
            with self._lock:
                self._ending = True
                for process in self._running:
                    process.kill()  # they hold nothing that is not already stored
            self.fail(SystemFailure("the run has ended"))
            for keeper in keepers:
                keeper.join()

    def _keep(self, label: str, job: CoordinatorJob | Job) -> None:
        """Its thread must outlive the process, because the kernel ends a worker with the thread that started it."""
        deaths: deque[float] = deque(maxlen=_MOST_DEATHS)
        try:
            while (status := self._run_once(label, job)) is not None:
                how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"exited with status {status}"
                deaths.append(time.monotonic())
                if len(deaths) == _MOST_DEATHS and deaths[-1] - deaths[0] < _DEATH_WINDOW_SECONDS:
                    raise SystemFailure(f"process {label} {how}, and has died {_MOST_DEATHS} times in a row")
                _log.warning("process %s %s; starting it again", label, how)
        except OSError as error:
            self.fail(SystemFailure(f"cannot start process {label}: {error.strerror}. Try fewer --processes"))
        except Exception as error:
            self.fail(error)

    def _run_once(self, label: str, job: CoordinatorJob | Job) -> int | None:
        """The process's exit status, or None if the run is over."""
        command = [sys.executable, "-P", "-m", "fisher_market.launch.worker", label, str(os.getpid())]
        with self._lock:
            if self._ending or self.failure.done():
                return None
            # In a session of its own, it is spared the terminal's Ctrl-C, and can hand over the result so far.
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=_environment(), start_new_session=True
            )
            self._running.add(process)
        with contextlib.suppress(BrokenPipeError), process:
            try:
                self._attend(process, job)
            except BaseException:
                process.kill()
                raise
        with self._lock:
            self._running.remove(process)
            return None if self._ending else process.wait()

    def _attend(self, process: subprocess.Popen[bytes], job: CoordinatorJob | Job) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        if isinstance(job, CoordinatorJob):  # after a restart it listens where the nodes look for it
            addresses = self.address.result() if self.address.done() else _ANY_LOOPBACK_PORT, ""
        else:
            addresses = _ANY_LOOPBACK_PORT, self.address.result()
        pickle.dump((job, *addresses), process.stdin, protocol=pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        for line in process.stdout:
            news = json.loads(line) if line.startswith(b"{") and line.endswith(b"}\n") else {}
            if "error" in news:
                raise (InputError if news["bad_input"] else SystemFailure)(news["error"])
            if "log" in news and not self._ending:
                _log.warning("%s", news["log"])
            if "listening" in news:
                with contextlib.suppress(InvalidStateError):
                    self.address.set_result(news["listening"])

    def fail(self, error: Exception) -> None:
        """End the run with this error, unless it already has one."""
        with contextlib.suppress(InvalidStateError):
            self.failure.set_result(error)
        with contextlib.suppress(InvalidStateError):
            self.address.set_exception(error)


def _environment() -> dict[str, str]:
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",  # nodes do no linear algebra, and BLAS threads only slow their start
        # Left alone, glibc gives each round's small arrays back to the kernel, yet keeps the large ones of the start.
        "MALLOC_ARENA_MAX": "1",
        "MALLOC_MMAP_THRESHOLD_": str(4 * 2**20),
        "MALLOC_TRIM_THRESHOLD_": str(16 * 2**20),
    }
    root = Path(__file__).resolve().parents[2]
    if not root.name.endswith("-packages"):  # imported from a checkout that may not be installed
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), environment.get("PYTHONPATH")]))
    return environment


def _check_room(process_count: int) -> None:
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if process_count * _PROCESS_BYTES > memory_bytes:
        raise InputError(
            f"{process_count:,} processes need about {process_count * _PROCESS_BYTES / 2**30:.0f} GB, "
            f"and this machine has {memory_bytes / 2**30:.0f} GB; give --processes N to pack the nodes"
        )
