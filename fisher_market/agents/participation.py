"""One agent's time in a market: its buyer node, and the thread on which it hears results."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, SupportsFloat

from buyer_node.complaints import Complaints
from buyer_node.node import BuyerNode
from buyer_node.strategy import Bid, Quote
from fisher_market.agents.agent_checks import check_agent
from fisher_market.agents.asynchronous import MOST_UNHEARD, Methods
from fisher_market.agents.fetching import fetch
from fisher_market.agents.outcome import Outcome
from fisher_market.files.document import read_document, shown
from fisher_market.files.document_limits import PREFERENCE_KEYS
from market_core.buyers import PARAMETERS
from market_core.checks import check_names
from market_core.dynamics.bidders import Method
from market_core.errors import InputError, suggestion
from market_core.market import Market
from market_core.result import Result
from market_wire.client import CoordinatorClient
from market_wire.refusal import Refusal
from market_wire.transport import Transport
from market_wire.waiting import wait_for

_LAST_WORDS_SECONDS = 5.0  # for `on_result` to finish when the agent is told to leave


class AgentCode(Protocol):
    """What an agent's author writes. `Agent` describes it, and has an attribute for each implicit parameter too."""

    values: Mapping[str, Any] | None
    goods: Sequence[str] | None
    _explicit_keys: Mapping[str, Any]

    def bid(self, quote: Quote) -> Any: ...
    def on_result(self, outcome: Outcome) -> Any: ...
    def on_end(self, error: Exception | None) -> Any: ...


class Participation:
    """Await `serve` on an event loop, which the author's code never blocks. Any thread may `update` and `leave`."""

    name: str
    ended: bool

    def __init__(
        self,
        agent: AgentCode,
        name: str,
        method: Method | None,
        coordinator: str,
        transport: Transport,
        listen: str | None = None,
        advertise: str | None = None,
        shares_rates: bool = False,
    ) -> None:
        """`method` bids for the agent's values. With None, its own `bid` does."""
        check_names("buyer", [name])
        check_agent(agent)
        self._agent, self.name, self.coordinator = agent, name, coordinator
        self._is_strategy = method is None
        self._market = self._read_agent()
        self._fingerprint = self._market.fingerprint()
        self._client = CoordinatorClient(coordinator, transport)
        bidding, on_published = method or self._bid, partial(fetch, self._client, [name], self._hear)
        self._node = BuyerNode(
            self._market, bidding, coordinator, transport, listen, advertise, on_published, shares_rates
        )
        # Whoever starts the agent may replace these two before `serve`.
        self.methods = Methods()
        self.also_hear: Callable[[Result], None] = lambda result: None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._updating = threading.Lock()
        self._outcomes: queue.SimpleQueue[Outcome | None] = queue.SimpleQueue()
        self._listener = threading.Thread(target=self._listen, name=f"agent {name}", daemon=True)
        self._complaints = Complaints("on_result failed")
        self._leaving = False
        # These are for anyone to wait on, under `changed`.
        self.changed = threading.Condition()
        self.joined = self.ended = False
        self.failure: Exception | None = None  # that ended it
        self.undecided = 0  # updates that the coordinator has not answered
        self.heard = 0  # the number of the last result that `on_result` has finished with
        self.mistake: BaseException | None = None  # the author's first, until someone takes it

    async def serve(self) -> None:
        """Returns when the market is over, or after `leave`."""
        with self._updating:
            self._loop = asyncio.get_running_loop()
        if self._leaving:
            self._node.stop()
        self._listener.start()
        joining = asyncio.create_task(self._note_joining())
        try:
            await self._node.serve()
        except Exception as error:
            self.failure = error
            raise
        finally:
            joining.cancel()
            self._client.close()
            self._outcomes.put(None)
            await self._let_the_listener_finish()
            self._announce(ended=True)

    def update(self, even_if_same: bool) -> None:
        """Declare the agent's values or goods as they are now."""
        with self._updating:
            market = self._read_agent()
            if (fingerprint := market.fingerprint()) == self._fingerprint and not (even_if_same and self._is_strategy):
                return
            if self._loop is not None:  # otherwise the first result is early enough
                self._market, self._fingerprint = market, fingerprint
                with self.changed:
                    self.undecided += 1
                self._on_the_loop(partial(self._revise, market))

    def leave(self) -> None:
        self._leaving = True
        self._on_the_loop(self._node.leave)

    def wait_until_ended(self, timeout: float | None = None) -> bool:
        if threading.current_thread() is self._listener or self.methods.is_on_their_loop():  # the end waits for them
            return False
        return wait_for(self.changed, lambda: self.ended, timeout)

    def _on_the_loop(self, action: Callable[[], None]) -> None:
        if self._loop is not None and not self.ended:
            with contextlib.suppress(RuntimeError):  # it has just closed
                self._loop.call_soon_threadsafe(action)

    def _read_agent(self) -> Market:
        agent, kind = self._agent, type(self._agent).__name__
        if not self._is_strategy:
            buyer = {**({} if agent.values is None else {"values": agent.values}), **agent._explicit_keys}
            if buyer.keys().isdisjoint(PREFERENCE_KEYS):
                raise InputError(
                    f"{kind} needs either `values`, or `goods` and a bid method, "
                    "or else needs=, tasks= or shares= given to Agent.__init__ or update"
                )
            buyer |= {each.name: getattr(agent, each.name) for each in PARAMETERS if not each.is_explicit}
            return read_document({"buyers": {self.name: buyer}}).market
        for key in agent._explicit_keys:
            raise InputError(f"{kind} has a bid method, so it takes no {key}; to limit its units, have it return a Bid")
        goods = agent.values or () if agent.goods is None else agent.goods
        if not goods or isinstance(goods, str):
            raise InputError(f"{kind} has a bid method, so `goods` must list the goods it bids on, not {shown(goods)}")
        names = list(goods)
        return Market.build([self.name], names, [0] * len(names), range(len(names)), 1.0)

    def _revise(self, market: Market) -> None:
        self._node.revise(market).verdict.add_done_callback(partial(self._hear_verdict, market))

    def _hear_verdict(self, market: Market, verdict: asyncio.Future[Refusal | None]) -> None:
        with self.changed:
            if (refusal := verdict.result()) is not None and not self._leaving:
                self._note_mistake(InputError(f"the update of {self.name!r} was refused: {refusal.reason}"))
                if market is self._market:
                    self._fingerprint = ""  # try again after the next result: the good may be on offer by then
            self._announce(undecided=self.undecided - 1)

    def _bid(self, quote: Quote) -> Mapping[str, float | Bid]:
        try:
            bids: Mapping[str, float | Bid] = self.methods.call(self._agent.bid, quote)
            _check_form(bids, {*quote.prices, *self._market.goods})
        except BaseException as error:
            self._note_mistake(error)
            raise
        return bids

    async def _note_joining(self) -> None:
        await self._node.joined.wait()
        self._announce(joined=True)

    def _hear(self, result: Result) -> None:
        self._outcomes.put(Outcome.of(result, self.name))
        if self._outcomes.qsize() > MOST_UNHEARD:
            self._outcomes.get()
        self.also_hear(result)

    def _listen(self) -> None:
        while (outcome := self._outcomes.get()) is not None:
            try:
                self.methods.call(self._agent.on_result, outcome)
                self.update(even_if_same=False)
            except SystemExit:
                self.leave()
            except BaseException as error:
                self._note_mistake(error)
                self._complaints.log(error)
            self._announce(heard=outcome.number)
        try:
            if self.joined:  # otherwise `start` or `run` raises
                self.methods.call(self._agent.on_end, self.failure)
        except BaseException as error:
            self._note_mistake(error)
            Complaints("on_end failed").log(error)

    async def _let_the_listener_finish(self) -> None:
        """The last result of a market that is over is heard in full. An agent that is leaving is not kept long."""
        patience = _LAST_WORDS_SECONDS
        while self._listener.is_alive() and patience > 0:
            await asyncio.to_thread(self._listener.join, 0.1)
            patience -= 0.1 if self._leaving else 0.0

    def _note_mistake(self, error: BaseException) -> None:
        with self.changed:
            self.mistake = self.mistake or error

    def _announce(self, **news: object) -> None:
        with self.changed:
            vars(self).update(news)
            self.changed.notify_all()


def _check_form(bids: object, goods: Collection[str]) -> None:
    """Whether these can be sent at all. Whether they are allowed is for the market to say."""
    if not isinstance(bids, Mapping):
        raise InputError(f"bid() must return a mapping from goods to money, not {type(bids).__name__}")
    for good, money in bids.items():
        if good not in goods:
            raise InputError(
                f"bid() names {good!r}, which is not among the agent's goods{suggestion(str(good), goods)}"
            )
        if not isinstance(money, SupportsFloat | Bid):
            raise InputError(f"the bid on {good!r} must be a number, not {type(money).__name__}")
