"""One of the processes that `run` starts.

Its job arrives on a connection to the launcher, so that no secret shows in a process list. It reports on the same
connection, and dies when the fork server or the launcher does.
"""

import ctypes
import logging
import os
import signal
import sys
import threading
from functools import partial
from multiprocessing.connection import Connection

from fisher_market.launch.jobs import CoordinatorJob
from fisher_market.launch.memory import keep_releasing_memory
from market_core.errors import InputError, SystemFailure
from market_wire.process import run_until_stopped

_SET_PARENT_DEATH_SIGNAL, _SET_NAME = 1, 15  # PR_SET_PDEATHSIG and PR_SET_NAME


def die_with(parent: int) -> None:
    """The kernel ends even a process that is paused or busy."""
    _set_on_linux(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)


def name_process(label: str) -> None:
    _set_on_linux(_SET_NAME, label.encode())


def work(launcher: Connection, fork_server: int) -> None:
    die_with(fork_server)
    try:
        label, large, job = launcher.recv()
        name_process(label)
        listen, coordinator = launcher.recv()
    except (EOFError, OSError):
        return
    threading.Thread(target=_exit_with, args=(launcher,), daemon=True).start()
    if large:
        threading.Thread(target=keep_releasing_memory, daemon=True).start()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_ToLauncher(launcher)])
    if isinstance(job, CoordinatorJob):
        serve = partial(job.serve, listen, lambda address: launcher.send(("listening", address)))
    else:
        serve = partial(job.serve, listen, coordinator)
    try:
        run_until_stopped(serve, stop=partial(os._exit, 1))
    except (InputError, SystemFailure) as error:  # as the plain type, since a subclass may not survive pickling
        launcher.send(("error", (InputError if isinstance(error, InputError) else SystemFailure)(str(error))))


def _set_on_linux(option: int, setting: int | bytes) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, setting)


def _exit_with(launcher: Connection) -> None:
    launcher.poll(None)  # the launcher says no more, so this returns only when it ends
    os._exit(0)


class _ToLauncher(logging.Handler):
    def __init__(self, launcher: Connection) -> None:
        super().__init__()
        self._launcher = launcher

    def emit(self, record: logging.LogRecord) -> None:
        self._launcher.send(("log", self.format(record)))
