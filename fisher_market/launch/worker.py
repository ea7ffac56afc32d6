"""A process that `run` starts: `python -m fisher_market.launch.worker LABEL PARENT_PID`.

Its job arrives pickled on standard input, so that no secret shows in a process list. It answers in
lines of JSON on standard output, and dies when its parent does.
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
from market_core.errors import InputError, SystemFailure
from market_wire.process import run_until_stopped

_SET_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG


def main() -> None:
    if sys.platform == "linux":  # the kernel ends even a process that is paused or busy
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != int(sys.argv[2]):
        return
    try:
        job, listen, coordinator = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_ToParent()])
    if isinstance(job, CoordinatorJob):
        serve = partial(job.serve, listen, lambda address: _tell(listening=address))
    else:
        serve = partial(job.serve, listen, coordinator)
    try:
        run_until_stopped(serve, stop=partial(os._exit, 1))
    except (InputError, SystemFailure) as error:
        _tell(error=str(error), bad_input=isinstance(error, InputError))


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def _tell(**news: object) -> None:
    print(json.dumps(news), flush=True)


class _ToParent(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(log=self.format(record))


if __name__ == "__main__":
    main()
