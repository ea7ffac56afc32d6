"""The exact finish's solver, in a process of its own: it cannot hold up the coordinator, and it can be stopped."""

import asyncio
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable

from coordinator.exact.attempt import Solving
from market_core.measures.verification import Claim
from market_wire.platforms import start_python

_log = logging.getLogger(__name__)


class SolverProcess:
    """Use it on the event loop. It starts at once, so that its imports run beside the first rounds."""

    def __init__(self, on_answer: Callable[[], None]) -> None:
        self._on_answer, self._loop = on_answer, asyncio.get_running_loop()
        self._process = _started()
        self._busy_with: Solving | None = None
        self._timer: asyncio.TimerHandle | None = None

    def solve(self, solving: Solving) -> None:
        """It gives up any earlier problem."""
        if self._busy_with is not None or self._process is None or self._process.poll() is not None:
            self.close()
            self._process = _started()
        self._busy_with, self._timer = solving, self._loop.call_later(solving.limit_seconds, self.close)
        threading.Thread(target=self._ask, args=(self._process, solving), daemon=True).start()

    def close(self) -> None:
        """Until the next `solve`."""
        process, self._process = self._process, None
        self._become_idle()
        if process is not None:
            process.kill()
            threading.Thread(target=_reap, args=(process,), daemon=True).start()

    def _ask(self, process: subprocess.Popen[bytes] | None, solving: Solving) -> None:
        proposals = None
        if process is not None and process.stdin is not None and process.stdout is not None:
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):  # it has died
                pickle.dump(solving.problem, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
                proposals = pickle.load(process.stdout)
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._answer, solving, proposals)

    def _answer(self, solving: Solving, proposals: list[Claim] | None) -> None:
        if solving is self._busy_with:
            self._become_idle()
            solving.proposals, solving.is_done = proposals, True
            self._on_answer()

    def _become_idle(self) -> None:
        self._busy_with = None
        if self._timer is not None:
            self._timer.cancel()


def _started() -> subprocess.Popen[bytes] | None:
    try:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        return start_python("coordinator.exact.solver_main", environment=environment)
    except OSError as error:
        _log.warning("cannot start the solver's process, without which a result cannot be exact: %s", error.strerror)
        return None


def _reap(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), process:  # leaving the block closes its pipes
        process.wait()
