"""The base of every Python bidding agent. docs/agents.md is its manual."""

import asyncio
import logging
import math
import signal
import threading
from collections.abc import AsyncIterator, Awaitable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import asynccontextmanager
from types import MappingProxyType
from typing import Any, Self

from buyer_node.strategy import Bid, Quote
from fisher_market.agents.asynchronous import Methods, Outcomes
from fisher_market.agents.background import background_loop
from fisher_market.agents.outcome import Outcome
from fisher_market.agents.participation import Participation
from fisher_market.api.operating import Folder, connection
from fisher_market.files.document_limits import PREFERENCE_KEYS
from market_core.dynamics.bidders import Method
from market_core.errors import InputError, SystemFailure
from market_wire.process import STOP_SIGNALS, log_to_standard_error
from market_wire.transport import Transport
from market_wire.waiting import result_of, wait_for

_log = logging.getLogger(__name__)


class Agent:
    """One buyer in a market. Give it `values`, and the library bids for it. Or give it `goods`, and override `bid`.

    Set the attributes in the class, on the object, or through the constructor, which a subclass need not call.
    `max_units`, `max_each`, `needs`, `tasks` and `shares` are as in a market file. Only the constructor and `update`
    take those five, so a subclass's own attributes may have their names.
    The values never leave the process, unless you set `share_rates`. The budget is the operator's to set.
    `bid`, `on_result` and `on_end` may each be `async`.
    """

    values: Mapping[str, Any] | None = None  # what a unit of each good is worth, as in a market file
    rho: float = 1.0  # below 1, the goods are imperfect substitutes (CES); below 0, complements
    keeps_money: bool = False  # whether values are money, so that nothing is bought for more than its value
    share_rates: bool = False  # whether a market with --exact is told some of the ratios between the values
    goods: Sequence[str] | None = None  # what `bid` may bid on; by default the keys of `values`
    _explicit_keys: Mapping[str, Any] = MappingProxyType({})
    _participation: Participation | None = None

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        rho: float | None = None,
        keeps_money: bool | None = None,
        max_units: float | None = None,
        max_each: float | Mapping[str, float] | None = None,
        needs: Mapping[str, float] | None = None,
        tasks: Mapping[str, Mapping[str, Any]] | None = None,
        shares: Mapping[str, float] | None = None,
        share_rates: bool | None = None,
    ) -> None:
        vars(self).update(_given(values=values, rho=rho, keeps_money=keeps_money, share_rates=share_rates))
        if keys := _given(max_units=max_units, max_each=max_each, needs=needs, tasks=tasks, shares=shares):
            self._explicit_keys = _without_lifted_limits(keys)

    def bid(self, quote: Quote) -> Mapping[str, float | Bid] | Awaitable[Mapping[str, float | Bid]]:
        """Override this to choose the money for each good yourself, once a round. A good left out gets none.

        To take no more than so many units of a good, give a `Bid` in place of its money.
        The agent has settled when the answer stops changing. If this raises, the previous bids stand.
        """
        raise NotImplementedError

    def on_result(self, outcome: Outcome) -> Awaitable[None] | None:
        """Override this to hear each result, in order. Values that it changes are declared when it returns."""

    def on_end(self, error: Exception | None) -> Awaitable[None] | None:
        """Override this to hear that the agent is no longer in the market. It comes once, after the last `on_result`.

        `error` says why it was put out, for example by the operator. It is None if it left, or the market is over.
        """

    def update(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        max_units: float | None = None,
        max_each: float | Mapping[str, float] | None = None,
        needs: Mapping[str, float] | None = None,
        tasks: Mapping[str, Mapping[str, Any]] | None = None,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        """Declare new values, from any thread. With no argument, declare the attributes as they are now.

        Any of `values`, `needs`, `tasks` and `shares` replaces the others. A limit stays until `math.inf` lifts it.
        The market clears again, unless the values are the same. For an agent with a `bid` method it always does.
        """
        before, kept = (self.values, self._explicit_keys), self._explicit_keys
        keys = _given(max_units=max_units, max_each=max_each, needs=needs, tasks=tasks, shares=shares)
        if values is not None or not keys.keys().isdisjoint(PREFERENCE_KEYS):
            self.values, kept = values, {key: kept[key] for key in kept if key not in PREFERENCE_KEYS}
        self._explicit_keys = _without_lifted_limits({**kept, **keys})
        try:
            if self._participation is not None:
                self._participation.update(even_if_same=True)
        except BaseException:
            self.values, self._explicit_keys = before
            raise

    def run(self, name: str, coordinator: str | None = None, identity: Folder | None = None) -> None:
        """Be the buyer `name` until the market ends, or `leave`, Ctrl-C or SIGTERM. It opens no port.

        `coordinator` and `identity` are as for `Operator`, with the buyer's own identity.
        """
        log_to_standard_error()
        participation, served = self._begin(name, coordinator, identity)
        signals = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, lambda *_: participation.leave()) for number in signals}
        try:
            result_of(served)
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def start(
        self, name: str, coordinator: str | None = None, identity: Folder | None = None, timeout: float | None = 60
    ) -> Self:
        """Like `run`, but in the background: it returns once the market has accepted the agent."""
        participation, served = self._begin(name, coordinator, identity)
        try:
            _wait_until_accepted(participation, served, timeout)
        except BaseException:
            self.leave()
            raise
        return self

    @asynccontextmanager
    async def connect(
        self, name: str, coordinator: str | None = None, identity: Folder | None = None, timeout: float | None = 60
    ) -> AsyncIterator[AsyncIterator[Outcome]]:
        """Like `start`, for `async with`. The agent's `async` methods run on the caller's event loop.

        It gives the outcomes, for `async for`. They end with the market, or raise the error that put the agent out.
        """
        outcomes = Outcomes()
        participation, served = self._begin(name, coordinator, identity, outcomes)
        served.add_done_callback(outcomes.end)
        try:
            await asyncio.to_thread(_wait_until_accepted, participation, served, timeout)
            yield outcomes
        finally:
            participation.leave()
            await outcomes.ended.wait()

    def leave(self) -> None:
        """Leave a live market, and withdraw the agent's bids. A `with` block around `start` ends with this."""
        if (participation := self._participation) is not None:
            participation.leave()
            participation.wait_until_ended()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the end of an agent that was started, and say whether it came. Raises the error that put it out."""
        if (participation := self._participation) is None:
            raise InputError("this agent has not been started")
        if (ended := participation.wait_until_ended(timeout)) and participation.failure is not None:
            raise participation.failure
        return ended

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.leave()

    def _begin(
        self, name: str, coordinator: str | None, identity: Folder | None, outcomes: Outcomes | None = None
    ) -> tuple[Participation, Future[None]]:
        participation = take_part(self, name, Method.ACCELERATED, *connection(coordinator, identity))
        if outcomes is not None:
            participation.methods = Methods(outcomes.loop)
            participation.also_hear = lambda result: outcomes.add(Outcome.of(result, name))
        return participation, asyncio.run_coroutine_threadsafe(participation.serve(), background_loop())


def take_part(
    agent: Agent,
    name: str,
    method: Method,
    coordinator: str,
    transport: Transport,
    listen: str | None = None,
    advertise: str | None = None,
    share_rates: bool = False,
) -> Participation:
    """An agent is in one market at a time. `method` applies unless it has a `bid` of its own."""
    if agent._participation is not None and not agent._participation.ended:
        raise InputError(f"this agent is already in a market as {agent._participation.name!r}; make another")
    bidding = method if getattr(agent.bid, "__func__", None) is Agent.bid else None
    # Only True will do, since a subclass may use that name for something else.
    if (share_rates := share_rates or agent.share_rates is True) and bidding is None:
        _log.warning("%s has a bid method, and so has no rates to share", type(agent).__name__)
    agent._participation = Participation(agent, name, bidding, coordinator, transport, listen, advertise, share_rates)
    return agent._participation


def _wait_until_accepted(participation: Participation, served: Future[None], timeout: float | None) -> None:
    wait_for(participation.changed, lambda: participation.joined or participation.ended, timeout)
    if not participation.joined:
        if not participation.ended:
            raise SystemFailure(f"no coordinator at {participation.coordinator} answered in {timeout:g} s")
        served.result()
    served.add_done_callback(_log_failure)


def _given(**settings: Any) -> dict[str, Any]:
    return {name: setting for name, setting in settings.items() if setting is not None}


def _without_lifted_limits(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A market file has no infinity: it leaves the key out."""
    return {key: given for key, given in keys.items() if not (isinstance(given, float) and given == math.inf)}


def _log_failure(served: Future[None]) -> None:
    """Its author may not have written `on_end`, and must still learn that it was put out."""
    if (failure := served.exception()) is not None:
        _log.warning("%s", failure)
