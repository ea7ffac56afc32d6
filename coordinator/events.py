"""The market's latest events, for `status` and the live page. Each is logged too."""

import logging
from collections import deque
from datetime import datetime

from market_core.measures.trace import Event

_KEPT = 50
_log = logging.getLogger(__name__)


class Events:
    def __init__(self) -> None:
        self.latest: deque[Event] = deque(maxlen=_KEPT)
        self._undated: deque[str] = deque(maxlen=_KEPT)

    def add(self, text: str, level: int = logging.INFO) -> None:
        _log.log(level, "%s", text)
        self._undated.append(text)

    def date(self, now: datetime) -> None:
        """Call at each step, since the time is not known in between."""
        while self._undated:
            self.latest.append(Event(now, self._undated.popleft()))
