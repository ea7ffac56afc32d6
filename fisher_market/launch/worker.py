"""One of the processes that `run` starts.

Its job arrives pickled on standard input, so that no secret shows in a process list. It answers in
lines of JSON on standard output, and dies when the nursery or the launcher does.
"""

import ctypes
import json
import logging
import os
import pickle
import signal
import sys
import threading
from functools import partial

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


def work(connection: int) -> None:
    for standard in (0, 1):
        os.dup2(connection, standard)
    os.close(connection)
    try:
        label, large = pickle.load(sys.stdin.buffer)
        name_process(label)
        job, (listen, coordinator) = pickle.load(sys.stdin.buffer), pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError, ConnectionError):
        return
    threading.Thread(target=_exit_with_launcher, daemon=True).start()
    if large:
        threading.Thread(target=keep_releasing_memory, daemon=True).start()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_ToLauncher()])
    if isinstance(job, CoordinatorJob):
        serve = partial(job.serve, listen, lambda address: _tell(listening=address))
    else:
        serve = partial(job.serve, listen, coordinator)
    try:
        run_until_stopped(serve, stop=partial(os._exit, 1))
    except (InputError, SystemFailure) as error:
        _tell(error=str(error), bad_input=isinstance(error, InputError))


def _set_on_linux(option: int, setting: int | bytes) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, setting)


def _exit_with_launcher() -> None:
    try:
        os.read(sys.stdin.fileno(), 1)  # the launcher says no more, so this returns only when it ends
    finally:
        os._exit(0)


def _tell(**news: object) -> None:
    print(json.dumps(news), flush=True)


class _ToLauncher(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(log=self.format(record))
