"""Clear a market over gRPC, in processes that are started and stopped for it."""

import contextlib
import math
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coordinator.membership.terms import Terms
from coordinator.settings import Settings, check_rule
from fisher_market.api.completing import completed
from fisher_market.api.inputs import as_market, positive
from fisher_market.launch.jobs import CoordinatorJob, NodesJob
from fisher_market.launch.local import LocalProcesses
from fisher_market.launch.packing import Processes, Share, pack, process_count
from fisher_market.launch.starter import Starter
from fisher_market.launch.starters import worker_starter
from market_core.dynamics.bidders import Method
from market_core.dynamics.schedule import Schedule, Turns
from market_core.errors import InputError, SystemFailure
from market_core.market import Market
from market_core.measures.trace import Overview, Round
from market_core.result import Result
from market_core.whole.request import WholeUnits
from market_wire import limits
from market_wire.client import CoordinatorClient, Unreachable
from market_wire.identity import Role, tls_name
from market_wire.transport import Transport
from market_wire.waiting import result_of

if TYPE_CHECKING:
    from market_wire.authority import Authority

_STOP_RETRY_SECONDS = 0.2
_LARGE_MARKET_VALUES = 300_000


def run(
    values: Any,
    budgets: Any = None,
    supplies: Any = None,
    tol: float = 1e-6,
    *,
    reserves: Any = None,
    max_units: Any = None,
    max_each: Any = None,
    rule: str = "nash",
    whole: bool = False,
    lottery: int | None = None,
    periods: int | None = None,
    audit: bool = False,
    exact: bool = False,
    method: str = "accelerated",
    processes: Processes = None,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    state: str | os.PathLike[str] | None = None,
    schedule: str = "synchronous",
    seed: int = 0,
    ray: str | None = None,
) -> Result:
    """Find the equilibrium with each buyer and good as a gRPC service. The first arguments are those of `solve`.

    It blocks until the result is there, and works where an event loop is already running. Check `result.status`:
    a run that stops short still returns the result so far. The keywords are the options of `fisher-market run`.
    Whole units and the audit are as in `solve`, and are worked out in this process once the rounds have ended.
    With `exact=True` the buyers tell the coordinator some of their value ratios, and the result is exact.
    """
    check_rule(rule)
    whole_units = WholeUnits(whole, lottery, periods)
    given = as_market(values, budgets, supplies, reserves=reserves, max_units=max_units, max_each=max_each)
    market = whole_units.market_for(given)
    for name, count in (("max_rounds", 0 if max_rounds is None else max_rounds), ("seed", seed)):
        if isinstance(count, bool) or not (isinstance(count, Integral) and int(count) >= 0):
            raise InputError(f"{name} must be a whole number, 0 or more, not {count!r}")
    for name, choice, choices in (("method", method, list(Method)), ("schedule", schedule, list(Turns))):
        if choice not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {choice!r}")
    if not isinstance(exact, bool):
        raise InputError(f"exact must be True or False, not {exact!r}")
    settings = Settings(
        tolerance=positive("tol", tol),
        max_rounds=max_rounds,
        time_limit_seconds=math.inf if time_limit is None else positive("time_limit", time_limit),
        deadline_seconds=default_deadline_seconds(market, processes),
        exact=exact,
        schedule=Schedule(Turns(schedule), seed),
    )
    folder = None if state is None else Path(state)
    with worker_starter() as starter:
        result = Run(starter, market, settings, Method(method), processes, folder, ray).clear()
    return completed(result, given, whole_units, audit)


def default_deadline_seconds(market: Market, processes: Processes) -> float:
    """Far more than a round takes, so that a busy machine does not make an honest buyer late."""
    return Settings.deadline_seconds + len(market.values) / 100_000 + process_count(market, processes) / 4


class Run:
    """One run of a fixed market. Its processes answer only calls that carry its token.

    On a Ray cluster they also use mutual TLS, under an authority that is made for the run and never stored.
    """

    def __init__(
        self,
        starter: Starter,
        market: Market,
        settings: Settings,
        method: Method,
        processes: Processes,
        state: Path | None,
        ray: str | None = None,
    ) -> None:
        self._market, self._settings, self._method, self._state = market, settings, method, state
        self._shares = pack(market, processes)
        self._shared = Transport(token=secrets.token_hex(16), message_bytes=message_bytes(market, settings.exact))
        # Giving memory back slows the first rounds, and an exact run has no others.
        large = len(market.values) >= _LARGE_MARKET_VALUES and not settings.exact
        self._launcher = LocalProcesses(starter, large)
        self._authority: Authority | None = None
        if ray is not None:
            from fisher_market.launch.ray_cluster import RayProcesses
            from market_wire import authority

            self._launcher, self._authority = RayProcesses(starter, large, ray), authority.Authority.create()
        self._transport = self._transport_for([tls_name(Role.OPERATOR)])
        self._stopping = threading.Event()

    def clear(self, on_event: Callable[[Round | Overview], None] | None = None) -> Result:
        """The last event says that the processes have gone."""
        result, status = self._clear(on_event or (lambda _: None))
        if on_event:
            on_event(status.out_of_reach())
        return replace(result, warnings=tuple(dict.fromkeys((*self._market.warnings(), *result.warnings))))

    def _clear(self, on_event: Callable[[Round | Overview], None]) -> tuple[Result, Overview]:
        launcher, result = self._launcher, None
        nodes = {
            f"{share.role}-{number}": partial(self._nodes_job, share) for number, share in enumerate(self._shares, 1)
        }
        with (
            launcher.running(self._coordinator_job, nodes),
            CoordinatorClient(result_of(launcher.address), self._transport) as client,
        ):
            launcher.failure.add_done_callback(lambda _: client.close())
            for event in client.follow(self._settings.wait_seconds):
                if isinstance(event, Result):
                    result = event
                else:
                    on_event(event)
                if isinstance(event, Overview) and event.state == "finished" and result is not None:
                    return result, event
            raise launcher.failure.result()

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    def stop(self, reason: str) -> None:
        """Have `clear` return the result so far. Safe in a signal handler. Asked twice, it gives up on a result."""
        give_up_seconds = 0.0 if self._stopping.is_set() else 2 * self._settings.deadline_seconds
        self._stopping.set()
        threading.Thread(target=self._ask_to_stop, args=(reason,), daemon=True).start()
        timer = threading.Timer(
            give_up_seconds, self._launcher.fail, [SystemFailure(f"{reason} before the coordinator gave a result")]
        )
        timer.daemon = True
        timer.start()

    def _coordinator_job(self) -> CoordinatorJob:
        transport = self._transport_for([tls_name(Role.COORDINATOR)])
        fingerprint = self._market.fingerprint() if self._state else None
        return CoordinatorJob(Terms.of(self._market), self._settings, transport, self._state, fingerprint)

    def _nodes_job(self, share: Share) -> NodesJob:
        buyers = self._market.only(share.buyers) if len(share.buyers) else None
        goods = tuple(self._market.goods[good] for good in share.goods.tolist())
        held = ((Role.BUYER, buyers.buyers if buyers else ()), (Role.GOOD, goods))
        certified = (tls_name(role, names) for role, names in held if names)
        return NodesJob(buyers, goods, self._method, self._transport_for(certified), self._settings.exact)

    def _transport_for(self, tls_names: Iterable[str]) -> Transport:
        if self._authority is None:
            return self._shared
        return replace(self._shared, identity=self._authority.issue(list(tls_names), "run"))

    def _ask_to_stop(self, reason: str) -> None:
        # Again and again, since the coordinator may be starting, or restarting.
        launcher = self._launcher
        if launcher.address.exception() is None:
            with CoordinatorClient(launcher.address.result(), self._transport) as client:
                while not launcher.failure.done():
                    with contextlib.suppress(Unreachable):
                        client.stop_clearing(reason)
                    time.sleep(_STOP_RETRY_SECONDS)


def message_bytes(market: Market, exact: bool = False) -> int:
    """A limit on messages that fits this market, even with all of it in one process."""
    names = sum(map(len, market.buyers)) + sum(map(len, market.goods)) + sum(map(len, market.tasks.names))
    needed = 16 * len(market.values) + 64 * (len(market.buyers) + len(market.goods) + len(market.tasks)) + 4 * names
    if exact:  # at worst, a shortlist holds everything
        needed += 32 * (len(market.values) + len(market.tasks.need_units))
    return min(limits.MESSAGE_BYTES + needed, 2**31 - 1)
