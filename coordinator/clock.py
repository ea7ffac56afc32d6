"""Time for a state machine that reads no clock. It is written as generators, which yield to wait for an event."""

import math
from collections.abc import Callable, Generator
from datetime import UTC, datetime
from typing import TypeVar

_Outcome = TypeVar("_Outcome")
Script = Generator[None, None, _Outcome]


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now  # in seconds that never jump; every wait is measured by it
        self.wall = datetime.min.replace(tzinfo=UTC)  # the date and time, as of the last step
        self.wake_at = math.inf  # when the state machine must be stepped, even if nothing arrives
        self.stop_at = math.inf  # when the clearing under way must end

    def until(self, done: Callable[[], object], deadline: float = math.inf, after_stop: float = 0.0) -> Script[bool]:
        """Wait for a condition. Gives False at the deadline, or this many seconds after `stop_at`."""
        while not done():
            self.wake_at = min(deadline, self.stop_at + after_stop)
            if self.now >= self.wake_at:
                return False
            yield
        return True
