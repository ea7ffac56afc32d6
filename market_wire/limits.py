"""What a peer may ask of a server. Each limit is well above real use; docs/security.md lists them."""

import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from grpc import StatusCode

from market_wire.refusal import Refusal

MESSAGE_BYTES = 64 * 2**20  # by default; enough for 5 million values in one process
PROCESSES = 5_000  # attending one coordinator
NODES = 5_000_000  # buyers in a market, and likewise goods
STREAMS_PER_CALLER = 100  # open at once
CALLS_PER_CONNECTION = 128  # gRPC queues further calls, so this is above the limit that refuses them
CALLS_PER_SERVER = 20_000
QUEUED_MESSAGES = 64  # on one stream, for a peer that is not reading
CALLS_PER_SECOND = 200  # from one caller, not counting the calls and messages that rounds ask for
CALL_BURST = 1_000
EARNED = 2  # calls or messages for each step of a round, so that no speed of rounds can reach the limit
GREETING_SECONDS = 10.0  # for the first message of a node's call to the coordinator
_CALLERS_REMEMBERED = 2 * PROCESSES


class Allowance:
    """What one caller may still ask for: a token bucket of calls, and a count of open streams."""

    def __init__(self) -> None:
        self._calls, self._updated = float(CALL_BURST), time.monotonic()
        self._streams = 0

    def spend(self, calls: int = 1) -> None:
        now = time.monotonic()
        self._calls = min(self._calls + (now - self._updated) * CALLS_PER_SECOND, CALL_BURST)
        self._updated = now
        if self._calls < 1:
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"more than {CALLS_PER_SECOND} calls a second; slow down")
        self._calls -= calls

    def earn(self) -> None:
        self._calls = min(self._calls + EARNED, CALL_BURST)

    @contextmanager
    def stream(self) -> Iterator[None]:
        """Count a call that stays open, so that one caller cannot take all of a server's."""
        if self._streams >= STREAMS_PER_CALLER:
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"{STREAMS_PER_CALLER} streams are open already; close some")
        self._streams += 1
        try:
            yield
        finally:
            self._streams -= 1


class Allowances:
    """A bucket for each recent caller."""

    def __init__(self) -> None:
        self._by_caller: OrderedDict[str, Allowance] = OrderedDict()

    def of(self, caller: str) -> Allowance:
        if caller in self._by_caller:
            self._by_caller.move_to_end(caller)
        else:
            self._by_caller[caller] = Allowance()
            if len(self._by_caller) > _CALLERS_REMEMBERED:
                self._by_caller.popitem(last=False)
        return self._by_caller[caller]
