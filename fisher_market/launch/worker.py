"""One of the processes that `run` starts.

Its job arrives on a connection to the launcher, so that no secret shows in a process list. It reports on the same
connection, and dies when the launcher does.
"""

import logging
import os
import threading
from contextlib import suppress
from functools import partial

from fisher_market.launch.jobs import CoordinatorJob
from fisher_market.launch.memory import keep_releasing_memory
from fisher_market.launch.starter import Connection
from market_core.errors import InputError, SystemFailure
from market_wire.platforms import name_process
from market_wire.process import run_until_stopped


def work(launcher: Connection) -> None:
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


def _exit_with(launcher: Connection) -> None:
    with suppress(EOFError, OSError):
        launcher.recv()  # the launcher says no more, so this ends only when the launcher does
    os._exit(0)


class _ToLauncher(logging.Handler):
    def __init__(self, launcher: Connection) -> None:
        super().__init__()
        self._launcher = launcher

    def emit(self, record: logging.LogRecord) -> None:
        self._launcher.send(("log", self.format(record)))
