"""A buyer process's streams to its goods: opened on first use, and again after they break."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine

import grpc

from buyer_node.state import GoodsPeer
from market_wire.addresses import Address
from market_wire.link import Link
from market_wire.transport import Transport
from market_wire.v1.good_pb2 import TradeRequest, TradeResponse
from market_wire.v1.good_pb2_grpc import GoodServiceStub

_RETRY_SECONDS = 0.5
_log = logging.getLogger(__name__)


class GoodsLinks:
    """A request whose stream breaks is sent again, since a repeat is harmless and a loss costs a whole deadline."""

    def __init__(self, transport: Transport, receive: Callable[[GoodsPeer, TradeResponse], None]) -> None:
        self._transport, self._receive = transport, receive
        self._open: dict[GoodsPeer, tuple[Link[TradeRequest], grpc.aio.Channel]] = {}
        self._unanswered: dict[GoodsPeer, TradeRequest] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_failure: dict[GoodsPeer, str] = {}

    def send(self, peer: GoodsPeer, request: TradeRequest) -> None:
        if peer not in self._open or self._open[peer][0].closed:
            self._open[peer] = link, channel = Link[TradeRequest](), self._transport.channel(*peer)
            self._start(self._carry(peer, link, channel))
        self._open[peer][0].send(request)
        self._unanswered[peer] = request

    def keep_only(self, peers: Collection[GoodsPeer]) -> None:
        for peer in [peer for peer in self._open if peer not in peers]:
            link, channel = self._open.pop(peer)
            self._unanswered.pop(peer, None)
            self._last_failure.pop(peer, None)
            link.close()
            self._start(channel.close())

    async def close(self) -> None:
        self.keep_only(())
        await asyncio.gather(*self._tasks)

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _carry(self, peer: GoodsPeer, link: Link[TradeRequest], channel: grpc.aio.Channel) -> None:
        def hear(quote: TradeResponse) -> None:
            self._unanswered.pop(peer, None)
            self._receive(peer, quote)

        async with channel:
            if link.closed:  # dropped before it began, so its channel may be closed too
                return
            try:
                await link.pump(GoodServiceStub(channel).Trade(metadata=self._transport.metadata), hear)
            except grpc.aio.AioRpcError as error:
                self._warn(peer, self._transport.likely_cause(error.details()))
        asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._retry, peer, link)

    def _retry(self, peer: GoodsPeer, broken: Link[TradeRequest]) -> None:
        if peer in self._unanswered and self._open[peer][0] is broken:
            self.send(peer, self._unanswered[peer])

    def _warn(self, peer: GoodsPeer, cause: str) -> None:
        if "listening" in cause and Address.parse(peer.address).is_loopback:
            cause += ". If they run on another machine or container, they need --advertise"
        if peer in self._open and cause != self._last_failure.get(peer):
            _log.warning("cannot reach the goods at %s: %s", peer.address, cause)
            self._last_failure[peer] = cause
