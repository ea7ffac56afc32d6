"""Frees a name whose holder has gone silent, as soon as another call wants it.

The keepalive would do that too, but it must allow a slow link a long time to answer.
"""

import asyncio
import logging

from grpc import StatusCode

from coordinator.driver import Driver
from coordinator.membership.sessions import BuyerSession, Session
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse
from market_wire.v1.common_pb2 import Probe
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse

_ANSWER_SECONDS = 3.0
_log = logging.getLogger(__name__)


class Probes:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.willing: set[Session] = set()  # those that have promised to answer
        self._unanswered: dict[Session, asyncio.TimerHandle] = {}

    def send(self, holder: Session) -> None:
        if holder in self.willing and holder not in self._unanswered:
            kind = AttendAsBuyerResponse if isinstance(holder, BuyerSession) else AttendAsGoodResponse
            self._driver.links[holder].send(kind(probe=Probe()))
            self._unanswered[holder] = asyncio.get_running_loop().call_later(_ANSWER_SECONDS, self._give_up_on, holder)

    def hear(self, session: Session) -> None:
        """Any message is a sign of life."""
        if timer := self._unanswered.pop(session, None):
            timer.cancel()

    def forget(self, session: Session) -> None:
        self.hear(session)
        self.willing.discard(session)

    def _give_up_on(self, holder: Session) -> None:
        driver = self._driver
        _log.warning("%s does not answer, and another process wants its name, so it is disconnected", holder)
        reason = f"this process did not answer within {_ANSWER_SECONDS:g} s, and another one has asked for its name"
        driver.links[holder].close(Refusal(StatusCode.UNAVAILABLE, reason))
        driver.state.drop(holder, driver.now())
        driver.step()
