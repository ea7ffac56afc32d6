"""A buyer process's streams to its goods: opened on first use, and again after they break."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine

import grpc

from buyer_node.desk import GoodsPeer
from market_wire.addresses import Address, likely_cause
from market_wire.link import Link
from market_wire.transport import Transport
from market_wire.v1.good_pb2 import TradeRequest, TradeResponse
from market_wire.v1.good_pb2_grpc import GoodServiceStub

_log = logging.getLogger(__name__)


class GoodsLinks:
    def __init__(self, transport: Transport, receive: Callable[[GoodsPeer, TradeResponse], None]) -> None:
        self._transport, self._receive = transport, receive
        self._open: dict[GoodsPeer, tuple[Link[TradeRequest], grpc.aio.Channel]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_failure = ""

    def send(self, peer: GoodsPeer, request: TradeRequest) -> None:
        if peer not in self._open or self._open[peer][0].closed:
            self._open[peer] = link, channel = Link[TradeRequest](), self._transport.channel(*peer)
            self._start(self._carry(peer, link, channel))
        self._open[peer][0].send(request)

    def keep_only(self, peers: Collection[GoodsPeer]) -> None:
        for peer in [peer for peer in self._open if peer not in peers]:
            link, channel = self._open.pop(peer)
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
        async with channel:
            call = GoodServiceStub(channel).Trade(metadata=self._transport.metadata)
            try:
                await link.pump(call, lambda quote: self._receive(peer, quote))
            except grpc.aio.AioRpcError as error:
                cause = likely_cause(error.details())
                if "listening" in cause and Address.parse(peer.address).is_loopback:
                    cause += ". If they run on another machine or container, they need --advertise"
                if (failure := f"cannot reach the goods at {peer.address}: {cause}") != self._last_failure:
                    _log.warning("%s", failure)
                    self._last_failure = failure
