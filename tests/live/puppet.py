"""A buyer that a test steers message by message, so that it can make any mistake."""

import queue
import threading
from contextlib import ExitStack, suppress

import grpc

from market_wire.identity import Role, tls_name
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, Declaration, Ready, Report
from market_wire.v1.coordinator_pb2_grpc import CoordinatorServiceStub
from market_wire.v1.good_pb2 import GetQuoteRequest, PlaceBidsRequest
from market_wire.v1.good_pb2_grpc import GoodServiceStub

SECONDS = 120


def ending(call):
    """The status and the reason with which a function's call, or the stream that it returns, ends."""
    try:
        answer = call()
        if isinstance(answer, grpc.Call):
            list(answer)
    except grpc.RpcError as error:
        return error.code(), error.details()
    return grpc.StatusCode.OK, ""


class Puppet(ExitStack):
    def __init__(self, address, transport, name, goods, /, **declared):
        super().__init__()
        self.name, self._transport, self._outbox = name, transport, queue.SimpleQueue()
        self._goods, self.refusals = {}, []
        channel = self.enter_context(transport.blocking_channel(address, tls_name(Role.COORDINATOR)))
        self.coordinator = CoordinatorServiceStub(channel)
        self.send(declaration=Declaration(**{"buyers": [name], "goods": goods, **declared}))
        self.call = self.coordinator.AttendAsBuyer(iter(self._outbox.get, None), timeout=SECONDS)
        self.callback(self._outbox.put, None)

    def send(self, **fields):
        self._outbox.put(AttendAsBuyerRequest(**fields))

    def hear(self, *kinds):
        """The next message of one of these kinds. Briefs are answered on the way."""
        for message in self.call:
            kind = message.WhichOneof("kind")
            if kind == "brief":
                self.brief = message.brief
                self.send(ready=Ready(epoch=self.brief.epoch, serial=self.brief.serial))
            elif kind == "open":
                self.stamp = {"epoch": message.open.epoch, "round": message.open.round}
            elif kind == "refusal":
                self.refusals.append(message.refusal)
            if kind in kinds:
                return getattr(message, kind)
        raise AssertionError(f"the call ended before any {kinds}")

    def goods(self, route=0):
        place = self.brief.routes[route].address, self.brief.routes[route].tls_name
        if place not in self._goods:
            self._goods[place] = GoodServiceStub(self.enter_context(self._transport.blocking_channel(*place)))
        return self._goods[place]

    def place(self, bids, route=0, **changes):
        """A future."""
        fields = {"ticket": self.brief.ticket, "buyer": self.name, **self.stamp, **changes}
        return self.goods(route).PlaceBids.future(PlaceBidsRequest(bids=bids, **fields), timeout=SECONDS)

    def quote(self, route=0, **changes):
        fields = {"ticket": self.brief.ticket, "buyer": self.name, "epoch": self.brief.epoch, **changes}
        return self.goods(route).GetQuote(GetQuoteRequest(**fields), timeout=SECONDS)

    def report(self, **figures):
        self.send(report=Report(**self.stamp, **{"regret": 0, "misspend": 0, **figures}))

    def keep_bidding(self, bids, **figures):
        """Play every round in the background. `bids` is a function of the round's number."""

        def play():
            with suppress(grpc.RpcError, ValueError, AssertionError):  # the market or the channel has closed
                while opening := self.hear("open"):
                    self.place(bids(opening.round)).exception()
                    self.report(**figures)

        threading.Thread(target=play, daemon=True).start()
