"""A buyer process: connects a Desk to the coordinator and the goods."""

import asyncio
import logging
import queue
import threading
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from functools import partial

from buyer_node.desk import Desk, GoodsPeer, Outgoing
from buyer_node.goods_links import GoodsLinks
from buyer_node.service import BuyerService
from buyer_node.strategy import Quote, StrategyResponder
from market_core.errors import InputError, listing
from market_core.market import Market
from market_core.response import Bidders, Method
from market_wire.attendance import Attendance
from market_wire.server import listening
from market_wire.transport import Transport
from market_wire.v1.buyer_pb2_grpc import add_BuyerServiceServicer_to_server
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, AttendAsBuyerResponse, Leave
from market_wire.v1.good_pb2 import TradeResponse

_LEAVE_SECONDS = 5.0  # a leaving buyer goes on bidding until the market lets it go, but no longer than this
_REVISE_SECONDS = 0.02  # values that change faster are declared together, which keeps within the call rate

_log = logging.getLogger(__name__)


class BuyerNode:
    """The buyers of `market`, which holds only their own values. Call its methods on the event loop.

    They bid by a built-in method or, if there is one buyer, by a strategy. Without `listen` the node only dials out.
    """

    def __init__(
        self,
        market: Market,
        bidding: Method | Callable[[Quote], Mapping[str, float]],
        coordinator: str,
        transport: Transport,
        listen: str | None = None,
        advertise: str | None = None,
        on_published: Callable[[int], None] | None = None,
    ) -> None:
        self._buyers, self._transport, self._listen, self._advertise = market.buyers, transport, listen, advertise
        self._on_published = on_published
        # An author's code may block, so with a strategy the desk works on a thread of its own.
        self._jobs: queue.SimpleQueue[Callable[[], Outgoing] | None] | None = None
        if isinstance(bidding, Method):
            self._desk = Desk(market, bidding.value, partial(Bidders, method=bidding))
        else:
            self._desk, self._jobs = Desk(market, "", partial(StrategyResponder, bid=bidding)), queue.SimpleQueue()
        self._address = ""
        self._revision = 0
        self._undeclared: Market | None = None
        self._leaving = False
        self._goods = GoodsLinks(transport, self._hear)
        self._attendance = Attendance(coordinator, transport, "AttendAsBuyer", self._greet, self._instruct)

    async def serve(self) -> None:
        """Returns when the market is over, or after `stop` or `leave`."""
        async with AsyncExitStack() as stack:
            on_presence = None
            if self._listen is not None:
                service = BuyerService(self._buyers, lambda: self._desk.holdings, self.revise)
                server = await stack.enter_async_context(
                    listening(
                        self._listen, self._transport, "BuyerService", service, add_BuyerServiceServicer_to_server
                    )
                )
                self._address, on_presence = server.advertised(self._advertise), server.set_serving
                _log.info("serving %s at %s", listing(self._buyers), self._address)
            if self._jobs is not None:
                threading.Thread(target=self._work, args=[asyncio.get_running_loop()], daemon=True).start()
                stack.callback(self._jobs.put, None)
            stack.push_async_callback(self._goods.close)
            await self._attendance.keep(on_presence)

    def revise(self, market: Market) -> int:
        """Declare new values. Returns their revision."""
        if self._jobs is not None:
            raise InputError("this buyer bids by a strategy, so it has no values to change")
        if self._undeclared is None:
            self._revision += 1
            asyncio.get_running_loop().call_later(_REVISE_SECONDS, self._declare)
        self._undeclared = market
        return self._revision

    def leave(self) -> None:
        """Withdraw from a live market, then stop. Asked twice, it does not wait to be let go."""
        if self._leaving or not self._attendance.present:
            self.stop()
            return
        self._leaving = True
        self._attendance.send(AttendAsBuyerRequest(leave=Leave()))
        asyncio.get_running_loop().call_later(_LEAVE_SECONDS, self.stop)

    def stop(self) -> None:
        """Hang up. The standing bids stay, so that the buyer can come back to them."""
        self._attendance.end()

    def _declare(self) -> None:
        if self._undeclared is not None:
            self._desk.revise(self._undeclared, self._revision)
            self._undeclared = None
            self._attendance.send(self._desk.declaration(self._address))

    def _greet(self) -> AttendAsBuyerRequest:
        if self._leaving:
            self.stop()
        self._goods.keep_only(())
        self._do(self._reset)
        return self._desk.declaration(self._address)

    def _reset(self) -> Outgoing:
        self._desk.reset()
        return []

    def _instruct(self, message: AttendAsBuyerResponse) -> None:
        kind = message.WhichOneof("kind")
        if kind == "finish":
            self.stop()
        elif kind == "published" and self._on_published:
            self._on_published(message.published.number)
        elif kind == "brief":
            self._goods.keep_only({GoodsPeer(route.address, route.tls_name) for route in message.brief.routes})
        self._do(partial(self._desk.instruct, message))

    def _hear(self, peer: GoodsPeer, quote: TradeResponse) -> None:
        self._do(partial(self._desk.hear, peer, quote))

    def _do(self, job: Callable[[], Outgoing]) -> None:
        if self._jobs is None:
            self._deliver(job())
        else:
            self._jobs.put(job)

    def _work(self, loop: asyncio.AbstractEventLoop) -> None:
        while self._jobs is not None and (job := self._jobs.get()) is not None:
            outgoing = job()
            if outgoing and not loop.is_closed():
                loop.call_soon_threadsafe(self._deliver, outgoing)

    def _deliver(self, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            if isinstance(message, AttendAsBuyerRequest):
                self._attendance.send(message)
            elif peer is not None and self._attendance.present:
                self._goods.send(peer, message)
