"""What a peer may ask of a server. Each limit is well above real use; docs/security.md lists them."""

import time
from collections import OrderedDict

from grpc import StatusCode

from market_wire.refusal import Refusal

MESSAGE_BYTES = 64 * 2**20  # by default; enough for 5 million values in one process
PROCESSES = 5_000  # attending one coordinator
NODES = 5_000_000  # buyers in a market, and likewise goods
CALLS_PER_CONNECTION = 100
CALLS_PER_SERVER = 20_000
QUEUED_MESSAGES = 64  # on one stream, for a peer that is not reading
CALLS_PER_SECOND = 200  # from one caller, not counting the calls and messages that rounds ask for
CALL_BURST = 1_000
_CALLERS_REMEMBERED = 2 * PROCESSES


class Allowance:
    """A token bucket for one caller."""

    def __init__(self) -> None:
        self._calls, self._updated = float(CALL_BURST), time.monotonic()

    def spend(self) -> None:
        if self._calls < 1:
            now = time.monotonic()
            self._calls = min(self._calls + (now - self._updated) * CALLS_PER_SECOND, CALL_BURST)
            self._updated = now
        if self._calls < 1:
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, f"more than {CALLS_PER_SECOND} calls a second; slow down")
        self._calls -= 1

    def refund(self) -> None:
        self._calls = min(self._calls + 1, CALL_BURST)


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
