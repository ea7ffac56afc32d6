"""Runs the coordinator's state machine on the event loop: gives it the time, and stores and sends what it returns."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any

from coordinator.exact.solver_process import SolverProcess
from coordinator.membership.sessions import Session
from coordinator.membership.terms import Terms
from coordinator.overview import overview
from coordinator.settings import Settings
from coordinator.state import CoordinatorState
from coordinator.storage.store import Store
from market_core.errors import plural
from market_core.result import Result
from market_wire.link import Link
from market_wire.refusal import Refusal

_HEARTBEAT_SECONDS = 1.0
_REMINDER_SECONDS = 30.0
_log = logging.getLogger(__name__)


class Driver:
    def __init__(self, terms: Terms, settings: Settings, store: Store, wall_clock: Callable[[], datetime]) -> None:
        self.store, self.wall_clock = store, wall_clock
        self.state = CoordinatorState(store.recover(terms, settings.live, wall_clock()), settings, now=0.0)
        self.links: dict[Session, Link[Any]] = {}
        self.failure: Exception | None = None
        self.news = Signal()  # anything that a watcher of rounds might show
        self.results = Signal()  # a result was published, the market came to rest, or it is closing
        self.closing = False
        self._loop = asyncio.get_running_loop()
        self._solver = SolverProcess(on_answer=self.step) if settings.exact else None
        self._now, self._read_at = 0.0, time.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._last_wait, self._said_at = "", 0.0

    def now(self) -> float:
        """Seconds awake. Time during which this process was paused is nobody else's lateness."""
        read_at = time.monotonic()
        self._now = min(self._now + read_at - self._read_at, self._timer_at + _HEARTBEAT_SECONDS)
        self._read_at = read_at
        return self._now

    def step(self) -> None:
        """Call after every event."""
        if self.closing:
            return
        was_idle = self.state.idle
        try:
            to_store, to_send, to_solve = self.state.step(self.now(), self.wall_clock())
            for save in to_store:
                self.store.save(save)
        except Exception as error:  # a full disk, say: whoever serves must hear of it
            self.failure = error
            self.close()
            return
        for session, message in to_send:
            if (link := self.links.get(session)) is not None:
                link.close(message) if isinstance(message, Refusal) else link.send(message)
        for solving in to_solve:
            assert self._solver is not None
            self._solver.solve(solving)
        wake_at = min(self.state.clock.wake_at, math.inf if self.state.idle else self._now + _HEARTBEAT_SECONDS)
        if wake_at < self._timer_at:
            self._set_timer(wake_at)
        self.news.fire()
        for result in (save.result for save in to_store if save.result):
            _log.info("%s", _in_words(result))
            self.results.fire()
        if self.state.idle and not was_idle:  # a check that finds no change ends without a result
            self.results.fire()

    def close(self) -> None:
        self.closing = True
        if self._timer is not None:
            self._timer.cancel()
        if self._solver is not None:
            self._solver.close()
        for link in self.links.values():
            link.close()
        self.news.fire()
        self.results.fire()

    def _set_timer(self, wake_at: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer, self._timer_at = self._loop.call_later(max(wake_at - self._now, 0.001), self._wake), wake_at

    def _wake(self) -> None:
        self.now()
        self._timer, self._timer_at = None, math.inf
        self.step()
        status = overview(self.state)
        wait = status.waiting_for or " ".join(status.warnings)
        if wait and (wait != self._last_wait or self._now - self._said_at > _REMINDER_SECONDS):
            _log.info("%s", wait)
            self._said_at = self._now
        self._last_wait = wait


def _in_words(result: Result) -> str:
    reason = f" ({result.reason})" if result.reason else ""
    period = f", for period {result.period.number}" if result.period else ""
    return f"result {result.number}: {result.status} after {plural(result.rounds, 'round')}{reason}{period}"


class Signal:
    """Wakes whoever is waiting now, and costs next to nothing when nobody is."""

    def __init__(self) -> None:
        self._waiters: set[asyncio.Future[None]] = set()
        self.count = 0

    def fire(self) -> None:
        self.count += 1
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def wait(self, timeout_seconds: float | None = None) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.add(waiter)
        try:
            await asyncio.wait([waiter], timeout=timeout_seconds)
        finally:
            self._waiters.remove(waiter)

    async def until(self, done: Callable[[], object]) -> None:
        while not done():
            await self.wait()
