"""Try an agent against a real market, over gRPC on loopback, from a test."""

from fisher_market.shadowing import FOR_MARKETS, check_not_hidden

check_not_hidden(FOR_MARKETS)

# ruff: noqa: E402
import asyncio
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self, TypeVar

import numpy as np

from buyer_node.node import BuyerNode
from coordinator.membership.terms import Terms
from coordinator.node import CoordinatorNode
from coordinator.settings import LIVE
from fisher_market.agents.agent import Agent
from fisher_market.agents.background import background_loop
from fisher_market.agents.participation import Participation
from fisher_market.api.inputs import as_market, positive
from fisher_market.api.operating import Operator
from fisher_market.launch.live_market import LiveMarket
from market_core.dynamics.bidders import Method
from market_core.errors import InputError
from market_core.measures.trace import Overview
from market_core.period import rounded_down
from market_core.result import Result
from market_wire.addresses import ANY_LOOPBACK_PORT, Address
from market_wire.client import CoordinatorClient
from market_wire.times import wall_time
from market_wire.transport import Transport

__all__ = ["TrialMarket"]

# A busy test machine must not make an agent late.
_SETTINGS = replace(LIVE, deadline_seconds=60.0, pace_seconds=60.0, quiet_seconds=0.0)
_POLL_SECONDS = 0.01

_Agent = TypeVar("_Agent", bound=Agent)


class TrialMarket:
    """A live market in this process, for a `with` block. The arguments are those of `solve`.

    The buyers that have values or tasks bid as rivals. The others are left for agents to `join` as, which bring their
    own limits. With `exact`, the market finishes as `serve --exact` does, and the rivals share their rates.
    `whole` and `every` are those of `serve`. With `every` the clock stands still, and each `settle` plays one period.
    """

    def __init__(
        self,
        values: Any,
        budgets: Any = None,
        supplies: Any = None,
        tol: float = 1e-6,
        *,
        reserves: Any = None,
        max_units: Any = None,
        max_each: Any = None,
        exact: bool = False,
        whole: bool = False,
        every: timedelta | None = None,
    ) -> None:
        market = as_market(values, budgets, supplies, reserves=reserves, max_units=max_units, max_each=max_each)
        self._rivals = market.only(np.flatnonzero(np.diff(market.bounds)))
        if every is not None and not (isinstance(every, timedelta) and every > timedelta()):
            raise InputError(f"every must be a positive timedelta, not {every!r}")
        settings = replace(_SETTINGS, tolerance=positive("tol", tol), exact=exact, whole=whole, every=every)
        self._exact, self._every, self._now = exact, every, rounded_down(wall_time(), every) if every else wall_time()
        clock = wall_time if every is None else lambda: self._now
        self._coordinator = CoordinatorNode(
            Terms.of(market), settings, Transport(), ANY_LOOPBACK_PORT, wall_clock=clock
        )
        self._market = LiveMarket(self._coordinator, Transport(), ANY_LOOPBACK_PORT)
        self._agents: list[Participation] = []
        self._services: list[Future[Any]] = []
        self._rival_node: BuyerNode | None = None
        self.address = ""  # the coordinator's, for an agent in another process

    def __enter__(self) -> Self:
        with ExitStack() as self._stack:
            listening: Future[Address] = Future()
            self._close_market = self._serve(lambda: self._market.serve(listening.set_result), self._market.stop)
            wait([listening, *self._services], return_when=FIRST_COMPLETED)
            self._check_services()
            self.address = str(listening.result())
            self._client = self._stack.enter_context(CoordinatorClient(self.address, Transport()))
            self.operator = self._stack.enter_context(Operator(self.address, identity=""))
            if self._every is not None:  # so that nobody has a part in the first period by chance
                next(self._client.watch_prices())
            if self._rivals.buyers:
                self._rival_node = node = BuyerNode(
                    self._rivals, Method.ACCELERATED, self.address, Transport(), shares_rates=self._exact
                )
                self._serve(node.serve, node.stop)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_market()  # first, or it would clear again for each buyer that goes
        self._stack.close()

    def join(self, agent: _Agent, name: str, budget: float | None = None) -> _Agent:
        """Run the agent as this buyer. A name that is new to the market needs a budget."""
        if budget is not None:
            self.operator.set(budgets={name: budget})
        self._stack.enter_context(agent.start(name, self.address, identity=""))
        assert agent._participation is not None
        self._agents.append(agent._participation)
        return agent

    def settle(self, timeout: float = 120) -> Result:
        """Wait until the market is idle and every agent has heard its result without changing anything.

        With `every`, it ends the period, and waits for the next one's result to be heard.
        Raises whatever an agent's own code raised meanwhile, and TimeoutError if the market does not come to rest.
        """
        deadline = time.monotonic() + timeout
        if self._every is not None:
            self._wait_for(lambda status, heard: -1 not in heard, deadline, timeout)
            self._now += self._every
            background_loop().call_soon_threadsafe(self._coordinator.read_the_clock)

        def at_rest(status: Overview, heard: set[int | None]) -> bool:
            return heard <= {status.result_number} and (status.period is None or status.period.start == self._now)

        return self._client.result(self._wait_for(at_rest, deadline, timeout).result_number)

    def _wait_for(self, done: Callable[[Overview, set[int | None]], bool], deadline: float, timeout: float) -> Overview:
        """The market is idle, and its status and the results that the agents last heard meet this condition."""
        while True:
            self._check_services()
            # The agents are read first: any change that they made before this has then reached the status.
            heard = {self._last_heard(agent) for agent in self._agents} - {None}
            joined = self._rival_node is None or self._rival_node.joined.is_set()
            status = self._client.status()
            if joined and status.state == "idle" and done(status, heard):
                return status
            if time.monotonic() > deadline:
                raise TimeoutError(
                    f"the market was still changing after {timeout:g} s and {status.result_number} results"
                )
            time.sleep(_POLL_SECONDS)

    def _last_heard(self, agent: Participation) -> int | None:
        """None for an agent that has gone, and -1 for one whose update is still on its way."""
        with agent.changed:
            mistake, agent.mistake = agent.mistake, None
            if mistake is not None:
                raise mistake
            return None if agent.ended else -1 if agent.undecided else agent.heard

    def _serve(self, serve: Callable[[], Any], stop: Callable[[], None]) -> Callable[[], None]:
        served = asyncio.run_coroutine_threadsafe(serve(), background_loop())

        def close() -> None:
            if not served.done():
                background_loop().call_soon_threadsafe(stop)
                wait([served])

        self._services.append(served)
        self._stack.callback(close)
        return close

    def _check_services(self) -> None:
        for served in filter(Future.done, self._services):
            served.result()
