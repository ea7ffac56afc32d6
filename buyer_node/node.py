"""A buyer process: connects a BuyerState to the coordinator and the goods."""

import asyncio
import logging
import queue
import threading
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from functools import partial

from grpc import StatusCode

from buyer_node.goods_links import GoodsLinks
from buyer_node.service import BuyerService, Revision
from buyer_node.state import BuyerState, GoodsPeer, Outgoing
from buyer_node.strategy import Strategy
from market_core.dynamics.bidders import Method
from market_core.errors import listing
from market_core.market import Market
from market_wire.coordinator_session import CoordinatorSession
from market_wire.refusal import Refusal
from market_wire.server import Server, listening
from market_wire.transport import Transport
from market_wire.v1.buyer_pb2_grpc import add_BuyerServiceServicer_to_server
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, AttendAsBuyerResponse, Declared, Leave
from market_wire.v1.good_pb2 import TradeResponse

_LEAVE_SECONDS = 5.0  # a leaving buyer goes on bidding until the market lets it go, but no longer than this
_REVISE_SECONDS = 0.02  # values that change faster are declared together, which keeps within the call rate

_log = logging.getLogger(__name__)


class BuyerNode:
    """The buyers of `market`, which holds only their own values. Call its methods on the event loop.

    They bid by a built-in method or, if there is one buyer, by a strategy. Without `listen` the node only dials out.
    `on_published` is awaited with each result's number, in order, and the market's end waits for it. If it answers
    that it could not get the result, the coordinator is asked to name it again in the next call.
    """

    def __init__(
        self,
        market: Market,
        bidding: Method | Strategy,
        coordinator: str,
        transport: Transport,
        listen: str | None = None,
        advertise: str | None = None,
        on_published: Callable[[int], Awaitable[bool]] | None = None,
        shares_rates: bool = False,
    ) -> None:
        self._buyers, self._transport, self._listen, self._advertise = market.buyers, transport, listen, advertise
        self._on_published = on_published
        self._published: asyncio.Queue[int | None] = asyncio.Queue()  # None: the market has let this node go
        self.joined = asyncio.Event()
        # An author's code may block, so with a strategy the state machine works on a thread of its own.
        self._jobs: queue.SimpleQueue[Callable[[], Outgoing] | None] | None = None
        if not isinstance(bidding, Method):
            self._jobs = queue.SimpleQueue()
        self._state = BuyerState(market, bidding, shares_rates)
        self._address = ""
        self._revision = 0
        self._undeclared: Market | None = None
        self._verdicts: dict[int, asyncio.Future[Refusal | None]] = {}
        self._last_refusal = ""
        self._leaving = False
        self._failure: Exception | None = None
        self._server: Server | None = None
        self._goods = GoodsLinks(transport, self._hear)
        self._greeted_with = 0  # the revision that opened the present call
        self._last_result = 0
        self._session = CoordinatorSession(
            coordinator, transport, "AttendAsBuyer", self._greet, self._instruct, self._fall_back
        )

    async def serve(self) -> None:
        """Returns when the market is over, or after `stop` or `leave`."""
        async with AsyncExitStack() as stack:
            if self._listen is not None:
                revise = self.revise if self._jobs is None else None
                service = BuyerService(self._buyers, lambda: self._state.holdings, revise, self._transport.identity)
                self._server = await stack.enter_async_context(
                    listening(
                        self._listen, self._transport, "BuyerService", service, add_BuyerServiceServicer_to_server
                    )
                )
                self._address = self._server.advertised(self._advertise)
                _log.info("serving %s at %s", listing(self._buyers), self._address)
            if self._jobs is not None:
                threading.Thread(target=self._work, args=[asyncio.get_running_loop()], daemon=True).start()
                stack.callback(self._jobs.put, None)
            stack.callback(asyncio.create_task(self._relay_results()).cancel)
            stack.callback(lambda: self._settle(self._revision, Refusal(StatusCode.UNAVAILABLE, "the buyer stopped")))
            stack.push_async_callback(self._goods.close)
            await self._session.keep(self._note_presence)
        if self._failure is not None:
            raise self._failure

    def revise(self, market: Market) -> Revision:
        """Declare new values or, for a strategy, its goods anew. Either way the market clears again."""
        loop = asyncio.get_running_loop()
        if self._undeclared is None:
            loop.call_later(_REVISE_SECONDS, self._declare)
        self._undeclared, self._revision = market, self._revision + 1
        self._verdicts[self._revision] = verdict = loop.create_future()
        return Revision(self._revision, verdict)

    def leave(self) -> None:
        """Withdraw from a live market, then stop. Asked twice, it does not wait to be let go."""
        if self._leaving or not self._session.present:
            self.stop()
            return
        self._leaving = True
        self._session.send(AttendAsBuyerRequest(leave=Leave()))
        asyncio.get_running_loop().call_later(_LEAVE_SECONDS, self.stop)

    def stop(self) -> None:
        """Hang up. The standing bids stay, so that the buyer can come back to them."""
        self._session.end()

    async def _note_presence(self, present: bool) -> None:
        if present:
            self.joined.set()
        if self._server is not None:
            await self._server.set_serving(present)

    async def _relay_results(self) -> None:
        while (number := await self._published.get()) is not None:
            if self._on_published and not await self._on_published(number) and number == self._last_result:
                self._last_result = 0
        self.stop()

    def _declare(self) -> None:
        if self._undeclared is not None:
            self._do(partial(self._redeclare, self._undeclared, self._revision))
            self._undeclared = None

    def _redeclare(self, market: Market, revision: int) -> Outgoing:
        self._state.revise(market, revision)
        return [(None, self._state.declaration(self._address))]

    def _hear_verdict(self, declared: Declared) -> None:
        refusal = Refusal.of(declared.refusal) if declared.HasField("refusal") else None
        if refusal is None:
            self._settle(declared.revision, None)
            self._last_refusal = ""
        else:
            self._retract(declared.revision, refusal)

    def _fall_back(self, refusal: Refusal) -> bool:
        """A call was refused. The cause may be an update that has had no verdict, so try the values before it."""
        if can_fall_back := self._state.revisions()[0] < self._greeted_with:
            self._retract(self._greeted_with, refusal)
        return can_fall_back

    def _retract(self, revision: int, refusal: Refusal) -> None:
        before = max((known for known in self._state.revisions() if known < revision), default=-1)
        self._settle(revision, refusal, after=before)
        self._state.retract(revision)
        if refusal.reason != self._last_refusal:
            _log.warning("%s keeps its old values and goods: %s", listing(self._buyers), refusal.reason)
        self._last_refusal = refusal.reason

    def _settle(self, revision: int, refusal: Refusal | None, after: int = -1) -> None:
        """Earlier revisions that were never declared share the fate of the one that replaced them."""
        for number in [number for number in self._verdicts if after < number <= revision]:
            self._verdicts.pop(number).set_result(refusal)

    def _greet(self) -> AttendAsBuyerRequest:
        if self._leaving:
            self.stop()
        self._goods.keep_only(())
        self._do(self._reset)
        greeting = self._state.declaration(self._address)
        greeting.declaration.last_result, self._greeted_with = self._last_result, greeting.declaration.revision
        return greeting

    def _reset(self) -> Outgoing:
        self._state.reset()
        return []

    def _instruct(self, message: AttendAsBuyerResponse) -> None:
        kind = message.WhichOneof("kind")
        if kind == "finish":
            self._published.put_nowait(None)
        elif kind == "published":
            self._last_result = message.published.number
            self._published.put_nowait(self._last_result)
        elif kind == "declared":
            self._hear_verdict(message.declared)
        elif kind == "brief":
            self._settle(message.brief.revision, None)  # a declaration that opens a call gets no other answer
            self._goods.keep_only({GoodsPeer(route.address, route.tls_name) for route in message.brief.routes})
        self._do(partial(self._state.instruct, message))

    def _hear(self, peer: GoodsPeer, quote: TradeResponse) -> None:
        self._do(partial(self._state.hear, peer, quote))

    def _do(self, job: Callable[[], Outgoing]) -> None:
        if self._jobs is None:
            self._deliver(job())
        else:
            self._jobs.put(job)

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(RuntimeError):  # the loop closed while the strategy was busy
            while self._jobs is not None and (job := self._jobs.get()) is not None:
                try:
                    outgoing = job()
                except Exception as error:  # ours, not the author's; a thread that died would look like silence
                    self._failure = error
                    loop.call_soon_threadsafe(self.stop)
                    return
                if outgoing:
                    loop.call_soon_threadsafe(self._deliver, outgoing)

    def _deliver(self, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            if isinstance(message, AttendAsBuyerRequest):
                self._leave_out_a_huge_shortlist(message)
                self._session.send(message)
                if message.HasField("report"):
                    asyncio.get_running_loop().call_soon(self._do, self._state.work_ahead)  # once the write has begun
            elif peer is not None and self._session.present:
                self._goods.send(peer, message)

    def _leave_out_a_huge_shortlist(self, message: AttendAsBuyerRequest) -> None:
        """The coordinator would end the call over it."""
        if message.report.HasField("shortlist") and message.ByteSize() > self._transport.message_bytes:
            message.report.ClearField("shortlist")
            _log.warning(
                "the shortlist of %s is too large to send, so the result cannot be exact; "
                "raise --message-limit here and at the coordinator",
                listing(self._buyers),
            )
