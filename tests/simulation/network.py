"""Simulated time, and calls whose messages can be lost, delayed, repeated, reordered or cut off."""

import heapq
from collections import Counter
from dataclasses import dataclass
from itertools import count

from market_wire.v1.good_pb2 import TradeRequest, TradeResponse

KEEPALIVE_SECONDS = 5.0  # the longest that an end takes to notice that a call has broken
# The protocol sends these once, and trusts the stream. Losing one means that the call broke.
SENT_ONCE = ("declaration", "offer", "leave", "finish")


@dataclass(frozen=True)
class Weather:
    """The chance of each fault, for each message."""

    loss: float = 0.0
    delay: float = 0.0  # by up to three seconds
    duplication: float = 0.0  # the copy may come at once, or epochs later
    reordering: float = 0.0
    forgery: float = 0.0  # bids are preceded by another run's, for the same epoch and round
    crash: float = 0.0  # of the sender, just before it sends


def kind_of(message):
    if isinstance(message, TradeRequest):
        return "query" if message.query else "bids"
    return "quote" if isinstance(message, TradeResponse) else message.WhichOneof("kind")


class Network:
    def __init__(self, rng):
        self.rng, self.now = rng, 0.0
        self.weather = Weather()
        self.listening = {}  # address -> process
        self.partitions = []  # each is a set of names, cut off from all the others
        self.loses = lambda sender, receiver, message: False  # a scenario's own choice of losses
        self.faults = Counter()
        self.log = None  # a list, to keep a line for each event
        self._events, self._order = [], count()

    def after(self, seconds, process, action, *arguments):
        """The action is skipped if the process has died by then, and put off while it is paused."""
        heapq.heappush(self._events, (self.now + seconds, next(self._order), process, action, arguments))

    def step(self):
        """Run the next event. False if there is none."""
        if not self._events:
            return False
        self.now, _, process, action, arguments = heapq.heappop(self._events)
        if process is not None and process.paused_until > self.now:
            heapq.heappush(self._events, (process.paused_until, next(self._order), process, action, arguments))
        elif process is None or process.alive:
            action(*arguments)
        return True

    def next_event_at(self):
        return self._events[0][0] if self._events else float("inf")

    def separates(self, one, other):
        return any((one.name in side) != (other.name in side) for side in self.partitions)

    def strikes(self, fault):
        chance = getattr(self.weather, fault)
        if chance and self.rng.random() < chance:
            self.faults[fault] += 1
            return True
        return False

    def note(self, text):
        if self.log is not None:
            self.log.append(f"{self.now:9.4f}  {text}")


class Call:
    """A two-way stream. Each end learns of a break in its own time, and until then takes what arrives."""

    def __init__(self, network, client, server):
        self._network, self.client, self.server = network, client, server
        self.broken = False
        self._last_arrival = {client: 0.0, server: 0.0}
        for end in (client, server):
            end.calls[self] = None
        if not server.alive:
            self.cut()

    def send(self, sender, message):
        network, rng = self._network, self._network.rng
        receiver = self.server if sender is self.client else self.client
        if sender.alive and network.strikes("crash"):
            sender.crash()
        if self.broken or not sender.alive:
            return
        if network.separates(sender, receiver) or network.loses(sender, receiver, message) or network.strikes("loss"):
            network.note(f"lost: {kind_of(message)} from {sender.name} to {receiver.name}")
            if kind_of(message) in SENT_ONCE:
                self.cut(KEEPALIVE_SECONDS)
            return
        seconds = rng.uniform(0.0, 3.0) if network.strikes("delay") else rng.uniform(0.001, 0.002)
        if network.strikes("reordering"):
            seconds += rng.uniform(0.0, 0.02)
        else:
            seconds = max(seconds, self._last_arrival[receiver] + 1e-6 - network.now)
            self._last_arrival[receiver] = network.now + seconds
        network.after(seconds, receiver, self._deliver, receiver, message)
        if network.strikes("duplication"):
            network.after(seconds + 10 ** rng.uniform(-4, 0.5), receiver, self._deliver, receiver, message)
        if network.weather.forgery and kind_of(message) == "bids" and network.strikes("forgery"):
            forged = TradeRequest.FromString(message.SerializeToString())
            forged.ticket, forged.bids = b"of another run", bytes(len(message.bids))
            network.after(seconds / 2, receiver, self._deliver, receiver, forged)

    def cut(self, noticed_within=0.0):
        self.broken = True
        for end in (self.client, self.server):
            self._network.after(0.003 + self._network.rng.uniform(0.0, noticed_within), end, self._notice, end)

    def hang_up(self, end):
        end.calls.pop(self, None)
        self.cut()

    def _deliver(self, receiver, message):
        if self in receiver.calls:
            if self._network.log is not None:
                sender = self.server if receiver is self.client else self.client
                self._network.note(f"{sender.name} -> {receiver.name}: {_summary(message)}")
            receiver.receive(self, message)

    def _notice(self, end):
        if self in end.calls:
            del end.calls[self]
            end.lose(self)


def _summary(message):
    kind = kind_of(message)
    body = getattr(message, kind) if "kind" in message.DESCRIPTOR.oneofs_by_name else message
    return " ".join([kind, *(f"{name} {getattr(body, name)}" for name in ("epoch", "round") if hasattr(body, name))])
