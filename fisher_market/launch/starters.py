"""Chooses how a run's processes are started."""

from contextlib import AbstractContextManager, closing

from fisher_market.launch.starter import Starter
from market_wire.platforms import can_fork


def worker_starter() -> AbstractContextManager[Starter]:
    if can_fork():
        from fisher_market.launch.fork_server import ForkServer

        return ForkServer()
    from fisher_market.launch.exec_starter import ExecStarter

    return closing(ExecStarter())
