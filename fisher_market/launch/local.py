"""Starts a run's processes on this machine, starts any that dies again, and ends them all."""

import contextlib
import errno
import json
import logging
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, InvalidStateError
from socket import socket

from fisher_market.launch.jobs import CoordinatorJob, Job
from fisher_market.launch.memory import release_free_memory
from fisher_market.launch.nursery import Nursery, how_it_ended
from market_core.errors import InputError, SystemFailure
from market_wire import open_files
from market_wire.addresses import ANY_LOOPBACK_PORT

# A job is made each time that its process starts, so that a large market is not held twice.
MakeJob = Callable[[], CoordinatorJob | Job]

_COORDINATOR = "coordinator"
_MOST_DEATHS, _DEATH_WINDOW_SECONDS = 10, 30.0  # of one process; beyond that it is not going to recover
_PROCESS_BYTES = 25 * 2**20
_log = logging.getLogger(__name__)


class LocalProcesses:
    """`address` gives the coordinator's once it listens. `failure` gives the error that ends the run, if one comes."""

    def __init__(self, nursery: Nursery, large: bool) -> None:
        """The processes of a `large` market keep giving their free memory back."""
        self.address: Future[str] = Future()
        self.failure: Future[Exception] = Future()
        self._nursery, self._large = nursery, large

    @contextlib.contextmanager
    def running(self, coordinator: Callable[[], CoordinatorJob], nodes: Mapping[str, MakeJob]) -> Iterator[None]:
        """`nodes` are by label, which names their processes."""
        _check_room(len(nodes))
        open_files.raise_the_limit()
        keepers = []
        try:
            for label, make_job in {_COORDINATOR: coordinator, **nodes}.items():
                keepers.append(threading.Thread(target=self._keep, args=(label, make_job), name=label, daemon=True))
                keepers[-1].start()
            yield
        finally:
            self.fail(SystemFailure("the run has ended"))
            self._nursery.close()
            for keeper in keepers:
                keeper.join()

    def fail(self, error: Exception) -> None:
        """End the run with this error, unless it already has one."""
        with contextlib.suppress(InvalidStateError):
            self.failure.set_result(error)
        with contextlib.suppress(InvalidStateError):
            self.address.set_exception(error)

    def _keep(self, label: str, make_job: MakeJob) -> None:
        deaths: deque[float] = deque(maxlen=_MOST_DEATHS)
        try:
            while not self.failure.done():
                how = how_it_ended(self._run_once(label, make_job))
                deaths.append(time.monotonic())
                if len(deaths) == _MOST_DEATHS and deaths[-1] - deaths[0] < _DEATH_WINDOW_SECONDS:
                    raise SystemFailure(f"process {label} {how}, and has died {_MOST_DEATHS} times in a row")
                self._warn(f"process {label} {how}; starting it again")
        except OSError as error:
            cause = open_files.limit_reached() if error.errno == errno.EMFILE else error.strerror
            self.fail(SystemFailure(f"cannot start process {label}: {cause}. Try fewer --processes"))
        except Exception as error:
            self.fail(error)

    def _run_once(self, label: str, make_job: MakeJob) -> int:
        """The process's exit status."""
        worker = self._nursery.fork()
        try:
            with contextlib.suppress(ConnectionError):
                self._hand_over(worker.connection, label, make_job)
                self._listen(worker.connection)
        finally:
            status = self._nursery.end(worker)
        return status

    def _hand_over(self, connection: socket, label: str, make_job: MakeJob) -> None:
        def send(thing: object) -> None:
            with connection.makefile("wb") as file:
                pickle.dump(thing, file, protocol=pickle.HIGHEST_PROTOCOL)

        send((label, self._large))
        send(make_job())
        release_free_memory()
        if label == _COORDINATOR:  # after a restart it listens where the nodes look for it
            send((self.address.result() if self.address.done() else ANY_LOOPBACK_PORT, ""))
        else:
            send((ANY_LOOPBACK_PORT, self.address.result()))

    def _listen(self, connection: socket) -> None:
        with connection.makefile("rb") as file:
            for line in file:
                news = json.loads(line) if line.startswith(b"{") and line.endswith(b"}\n") else {}
                if "error" in news:
                    raise (InputError if news["bad_input"] else SystemFailure)(news["error"])
                if "log" in news:
                    self._warn(news["log"])
                if "listening" in news:
                    with contextlib.suppress(InvalidStateError):
                        self.address.set_result(news["listening"])

    def _warn(self, text: str) -> None:
        if not self.failure.done():
            _log.warning("%s", text)


def _check_room(process_count: int) -> None:
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if process_count * _PROCESS_BYTES > memory_bytes:
        raise InputError(
            f"{process_count:,} processes need about {process_count * _PROCESS_BYTES / 2**30:.0f} GB, "
            f"and this machine has {memory_bytes / 2**30:.0f} GB; give --processes N to pack the nodes"
        )
