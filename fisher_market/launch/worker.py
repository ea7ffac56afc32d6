"""One of the processes that `run` starts.

Its job arrives pickled on standard input, so that no secret shows in a process list. It answers in
lines of JSON on standard output, and dies when its parent does.
"""

import ctypes
import json
import logging
import os
import pickle
import select
import signal
import sys
import threading
from functools import partial

from fisher_market.launch.jobs import CoordinatorJob
from fisher_market.launch.memory import release_free_memory
from market_core.errors import InputError, SystemFailure
from market_wire.process import run_until_stopped

_SET_PARENT_DEATH_SIGNAL, _SET_NAME = 1, 15  # PR_SET_PDEATHSIG and PR_SET_NAME
# Released memory costs page faults when it is needed again, so a process that has little to release does so seldom.
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _WORTH_RELEASING_BYTES = 0.05, 2.0, 4 * 2**20


def die_with(parent: int) -> None:
    """The kernel ends even a process that is paused or busy."""
    _set_on_linux(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(0)


def work(line: int) -> None:
    for standard in (0, 1):
        os.dup2(line, standard)
    os.close(line)
    try:
        label, large = pickle.load(sys.stdin.buffer)
        _set_on_linux(_SET_NAME, label.encode())
        job, (listen, coordinator) = pickle.load(sys.stdin.buffer), pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError, ConnectionError):
        return
    threading.Thread(target=_tidy_until_the_parent_ends, args=[large], daemon=True).start()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_ToParent()])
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


def _tidy_until_the_parent_ends(large: bool) -> None:
    """The parent says no more, so standard input becomes readable only when it ends."""
    pause = _SHORTEST_PAUSE_SECONDS
    while not select.select([sys.stdin], [], [], pause if large else None)[0]:
        was_worth_it = release_free_memory() > _WORTH_RELEASING_BYTES
        pause = _SHORTEST_PAUSE_SECONDS if was_worth_it else min(pause * 1.15, _LONGEST_PAUSE_SECONDS)
    os._exit(0)


def _tell(**news: object) -> None:
    print(json.dumps(news), flush=True)


class _ToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(log=self.format(record))
