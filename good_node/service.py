"""GoodService: the thin gRPC layer around a GoodState."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from grpc import StatusCode

from good_node.state import COORDINATOR, BuyerShard, GoodState, Outgoing
from market_core.dynamics.changes import Changes
from market_core.errors import listing, suggestion
from market_wire.coordinator_session import CoordinatorSession
from market_wire.identity import Role
from market_wire.limits import Allowances
from market_wire.link import Link
from market_wire.refusal import Refusal
from market_wire.revocations import Revocations
from market_wire.server import Context, caller_of, listening, refusing, streaming
from market_wire.transport import Transport
from market_wire.v1 import good_pb2 as messages
from market_wire.v1.good_pb2_grpc import add_GoodServiceServicer_to_server
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest, AttendAsGoodResponse, Offer

_log = logging.getLogger(__name__)


class GoodNode:
    """Holds the named goods or, with no names, every good that no other process holds."""

    def __init__(
        self, goods: Sequence[str], coordinator: str, transport: Transport, listen: str, advertise: str | None = None
    ) -> None:
        self._goods, self._transport, self._listen, self._advertise = goods, transport, listen, advertise
        self._state, self.allowances, self.revocations = GoodState(), Allowances(), Revocations()
        self._address = ""
        self._links: set[Link[messages.TradeResponse]] = set()
        self._placing: set[asyncio.Future[messages.TradeResponse]] = set()
        self._session = CoordinatorSession(coordinator, transport, "AttendAsGood", self._greet, self._instruct)

    async def serve(self) -> None:
        """Returns when the market is over, or after `stop`."""
        async with listening(
            self._listen, self._transport, "GoodService", self, add_GoodServiceServicer_to_server
        ) as server:
            self._address = server.advertised(self._advertise)
            _log.info(
                "serving %s at %s", listing(self._goods) or "every good that no other process holds", self._address
            )
            try:
                await self._session.keep(server.set_serving)
            finally:
                self._reset()
                for link in self._links:
                    link.close()

    def expect_loss_of_coordinator(self) -> None:
        self._session.expects_loss = True

    def stop(self) -> None:
        self._session.end()

    @streaming
    async def Trade(self, requests: object, context: Context) -> None:
        caller = caller_of(context)
        caller.require_role(Role.BUYER)
        allowance = self.allowances.of(caller.key)
        allowance.spend()
        link: Link[messages.TradeResponse] = Link()

        def receive(request: messages.TradeRequest) -> None:
            outgoing = self._state.trade(link.send, caller, request, time.monotonic())
            if outgoing and outgoing[0][0] != COORDINATOR:  # answered at once, so not bids that a round asked for
                allowance.spend()
            else:
                allowance.earn()
            self._deliver(outgoing)

        self._links.add(link)
        try:
            await link.pump(context, receive)
        finally:
            self._links.remove(link)

    @refusing(messages.PlaceBidsResponse)
    async def PlaceBids(self, request: messages.PlaceBidsRequest, context: Context) -> messages.PlaceBidsResponse:
        shard = self._shard(request, context)
        closed: asyncio.Future[messages.TradeResponse] = asyncio.get_running_loop().create_future()
        response = messages.PlaceBidsResponse()

        def answer(quote: messages.TradeResponse) -> None:
            if closed.done():
                return
            if quote.money:  # read now: by the time the handler resumes, the state may have moved on
                response.MergeFrom(messages.PlaceBidsResponse(counted=not quote.uncounted, **self._standing(shard)))
            closed.set_result(quote)

        bids = request.bids
        self._deliver(
            self._state.place(answer, shard, request.round, lambda: self._in_order(shard, bids), time.monotonic())
        )
        self.allowances.of(caller_of(context).key).earn()
        self._placing.add(closed)
        closed.add_done_callback(self._placing.discard)
        async with self.revocations.while_valid(caller_of(context).certificate):
            quote = await closed
        if quote.HasField("refusal"):
            raise Refusal.of(quote.refusal)
        return response

    @refusing(messages.GetQuoteResponse)
    async def GetQuote(self, request: messages.GetQuoteRequest, context: Context) -> messages.GetQuoteResponse:
        return messages.GetQuoteResponse(round=self._state.round, **self._standing(self._shard(request, context)))

    def _shard(self, request: messages.PlaceBidsRequest | messages.GetQuoteRequest, context: Context) -> BuyerShard:
        caller = caller_of(context)
        self.revocations.check(caller.certificate)
        caller.require_role(Role.BUYER)
        self.allowances.of(caller.key).spend()
        shard = self._state.shard(caller, request.ticket, request.epoch)
        if not shard.buyer:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "a process of several buyers must use Trade")
        if request.buyer != shard.buyer:
            raise Refusal(StatusCode.PERMISSION_DENIED, f"the ticket is for {shard.buyer!r}, not {request.buyer!r}")
        return shard

    def _names(self, shard: BuyerShard) -> list[str]:
        return [self._state.goods[good] for good in self._state.pair_goods[shard.pairs]]

    def _in_order(self, shard: BuyerShard, bids: Mapping[str, float]) -> Changes:
        names = self._names(shard)
        for good in sorted(set(bids).difference(names)):
            reason = f"{good!r} is not among this buyer's goods here{suggestion(good, names)}"
            raise Refusal(StatusCode.NOT_FOUND, reason)
        return Changes(np.array([bids.get(good, 0.0) for good in names]))

    def _standing(self, shard: BuyerShard) -> dict[str, Any]:
        state, names = self._state, self._names(shard)
        goods = state.pair_goods[shard.pairs]
        return {
            "prices": dict(zip(names, (state.money[goods] / state.supplies[goods]).tolist(), strict=True)),
            "bids": dict(zip(names, state.bids.standing_at(shard.pairs).tolist(), strict=True)),
        }

    def _greet(self) -> AttendAsGoodRequest:
        self._reset()
        return AttendAsGoodRequest(offer=Offer(goods=self._goods, address=self._address, knows_reserves=True))

    def _reset(self) -> None:
        self._state.reset()
        lost = Refusal(StatusCode.ABORTED, "the goods lost the coordinator; wait for its next brief")
        for closed in self._placing:
            if not closed.done():
                closed.set_result(messages.TradeResponse(refusal=lost.message()))

    def _instruct(self, message: AttendAsGoodResponse) -> None:
        if message.HasField("finish"):
            self.stop()
        elif message.HasField("revoked"):
            self.revocations.add(message.revoked.serial_numbers)
        self._deliver(self._state.instruct(message, time.monotonic()))

    def _deliver(self, outgoing: Outgoing) -> None:
        for receiver, message in outgoing:
            send: Callable[[Any], None] = receiver if callable(receiver) else self._session.send
            send(message)
            if isinstance(message, AttendAsGoodRequest) and message.HasField("tally"):
                asyncio.get_running_loop().call_soon(self._state.work_ahead)  # once the write has begun
