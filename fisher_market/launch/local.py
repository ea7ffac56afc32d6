"""Starts a run's processes on this machine, starts any that dies again, and ends them all."""

import contextlib
import errno
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, InvalidStateError

from fisher_market.launch.jobs import CoordinatorJob, Job
from fisher_market.launch.starter import Connection, Starter
from market_core.errors import InputError, SystemFailure
from market_wire import open_files
from market_wire.addresses import ANY_LOOPBACK_PORT
from market_wire.platforms import how_it_ended, memory_bytes, raise_open_files_limit, release_free_memory

# A job is made each time that its process starts, so that a large market is not held twice.
MakeJob = Callable[[], CoordinatorJob | Job]

_COORDINATOR = "coordinator"
_MOST_DEATHS, _DEATH_WINDOW_SECONDS = 10, 30.0  # of one process; beyond that it is not going to recover
_log = logging.getLogger(__name__)


class LocalProcesses:
    """`address` gives the coordinator's once it listens. `failure` gives the error that ends the run, if one comes."""

    def __init__(self, starter: Starter, large: bool) -> None:
        """The processes of a `large` market keep giving their free memory back."""
        self.address: Future[str] = Future()
        self.failure: Future[Exception] = Future()
        self._starter, self._large = starter, large

    @contextlib.contextmanager
    def running(self, coordinator: Callable[[], CoordinatorJob], nodes: Mapping[str, MakeJob]) -> Iterator[None]:
        """`nodes` are by label, which names their processes."""
        _check_room(len(nodes), self._starter.process_bytes)
        raise_open_files_limit()
        keepers = []
        try:
            for label, make_job in {_COORDINATOR: coordinator, **nodes}.items():
                keepers.append(threading.Thread(target=self._keep, args=(label, make_job), name=label, daemon=True))
                keepers[-1].start()
            yield
        finally:
            self.fail(SystemFailure("the run has ended"))
            self._starter.close()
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
        worker = self._starter.start_worker(label)
        with contextlib.closing(worker.connection) as connection, contextlib.suppress(EOFError, OSError):  # it has died
            self._hand_over(connection, label, make_job)
            self._listen(connection)
        return worker.end()

    def _hand_over(self, connection: Connection, label: str, make_job: MakeJob) -> None:
        connection.send((label, self._large, make_job()))
        release_free_memory()
        if label == _COORDINATOR:  # after a restart it listens where the nodes look for it
            connection.send((self.address.result() if self.address.done() else ANY_LOOPBACK_PORT, ""))
        else:
            connection.send((ANY_LOOPBACK_PORT, self.address.result()))

    def _listen(self, connection: Connection) -> None:
        while True:
            match connection.recv():
                case "error", error:
                    raise error
                case "log", text:
                    self._warn(text)
                case "listening", address:
                    with contextlib.suppress(InvalidStateError):
                        self.address.set_result(address)

    def _warn(self, text: str) -> None:
        if not self.failure.done():
            _log.warning("%s", text)


def _check_room(process_count: int, process_bytes: int) -> None:
    if (room := memory_bytes()) is not None and process_count * process_bytes > room:
        raise InputError(
            f"{process_count:,} processes need about {process_count * process_bytes / 2**30:.0f} GB, "
            f"and this machine has {room / 2**30:.0f} GB; give --processes N to pack the nodes"
        )
