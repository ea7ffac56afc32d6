"""Has an existing Ray cluster place the node processes, and start again any that dies.

The coordinator stays on this machine, with its state. Ray's driver gets a process of its own, so the caller's signals,
output and own use of Ray are left alone, and Ray ends the nodes when that process ends.
"""

import asyncio
import contextlib
import importlib.util
import logging
import os
import pickle
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version

from fisher_market.launch.jobs import CoordinatorJob
from fisher_market.launch.local import LocalProcesses, MakeJob
from fisher_market.launch.starter import Starter
from market_core.errors import InputError, SystemFailure
from market_wire.addresses import Address
from market_wire.process import run_until_stopped

_THIS_MACHINES_CLUSTER = "auto"
_CONNECT_SECONDS, _JOIN_SECONDS = 10.0, 90.0
_MOST_RESTARTS = 50  # of one process; beyond that it is not going to recover


class RayProcesses(LocalProcesses):
    """The jobs listen beyond loopback, so each needs an identity."""

    def __init__(self, starter: Starter, large: bool, cluster: str) -> None:
        super().__init__(starter, large)
        if not isinstance(cluster, str) or "://" in cluster:
            raise InputError(f"{cluster!r} is not the address of a Ray cluster's head: expected HOST:PORT or 'auto'")
        self._head = None if cluster == _THIS_MACHINES_CLUSTER else Address.parse(cluster)
        self._cluster = cluster
        if importlib.util.find_spec("ray") is None:
            raise InputError("Ray is not installed. It comes with the extra: pip install 'fisher-market[ray]'")

    @contextlib.contextmanager
    def running(self, coordinator: Callable[[], CoordinatorJob], nodes: Mapping[str, MakeJob]) -> Iterator[None]:
        if self._head is not None:
            try:  # Ray itself would keep trying for many minutes
                socket.create_connection(self._head, _CONNECT_SECONDS).close()
            except OSError as error:
                cause = error.strerror or "it does not answer"
                raise SystemFailure(f"cannot reach the Ray cluster at {self._head}: {cause}") from None

        def driver() -> _DriverJob:
            return _DriverJob(self._cluster, tuple(pickle.dumps(make_job()) for make_job in nodes.values()))

        with super().running(lambda: replace(coordinator(), everywhere=True), {"ray-1": driver}):
            yield


@dataclass(frozen=True)
class _DriverJob:
    cluster: str
    nodes: tuple[bytes, ...]  # pickled, so that a machine can check its version before it reads one

    async def serve(self, listen: str, coordinator: str) -> None:
        os.environ.setdefault("RAY_COLOR_PREFIX", "0")  # Ray would colour the nodes' warnings even in a file
        import ray

        await self._join()
        reachable = str(Address.parse(coordinator)._replace(host=_own_host()))
        # A node mostly waits. With no CPUs reserved, any number fit, and none can be left out of the rounds.
        task = ray.remote(num_cpus=0, max_calls=1, max_retries=_MOST_RESTARTS, scheduling_strategy="SPREAD")(_serve)
        try:
            for node in asyncio.as_completed(
                [task.remote(version("fisher-market"), job, reachable) for job in self.nodes]
            ):
                if error := await node:
                    raise error
        except ray.exceptions.RayTaskError as error:
            raise SystemFailure(
                f"a Ray worker could not run a node: {str(error).strip().splitlines()[-1]}. "
                "Is fisher-market installed on every machine of the cluster?"
            ) from None
        except ray.exceptions.RayError as error:
            raise SystemFailure(f"Ray gave up on a node process: {str(error).strip().splitlines()[0]}") from None

    async def _join(self) -> None:
        import ray

        joined: Future[None] = Future()

        def join() -> None:  # on a thread that can be left behind, since Ray takes no timeout
            try:
                ray.init(self.cluster, logging_level=logging.CRITICAL)
                joined.set_result(None)
            except Exception as error:
                joined.set_exception(error)

        joined.set_running_or_notify_cancel()
        threading.Thread(target=join, daemon=True).start()
        try:
            await asyncio.wait_for(asyncio.wrap_future(joined), _JOIN_SECONDS)
        except Exception as error:
            cause = " ".join(str(error).split()) or f"no answer in {_JOIN_SECONDS:g} s"
            raise SystemFailure(
                f"cannot join the Ray cluster at {self.cluster} as one of its machines: {cause}"
            ) from None


def _serve(drivers_version: str, job: bytes, coordinator: str) -> Exception | None:
    """One node process, in a Ray worker. Returns the error that ended it."""
    host = _own_host()
    if (own := version("fisher-market")) != drivers_version:
        return SystemFailure(f"the Ray node at {host} has fisher-market {own}, but this machine has {drivers_version}")
    try:
        run_until_stopped(partial(pickle.loads(job).serve, str(Address(host, 0)), coordinator), partial(os._exit, 1))
    except (InputError, SystemFailure) as error:
        return error
    return None


def _own_host() -> str:
    """This machine's address, as the rest of the cluster knows it."""
    import ray

    return str(ray.util.get_node_ip_address())  # type: ignore[no-untyped-call]
