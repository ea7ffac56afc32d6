"""The coordinator as plain state: events and the time go in, and out come what to store and what to send.

`driver.py` gives it gRPC and a disk. The tests give it a simulated network.
"""

import logging
import math
from datetime import datetime
from typing import NamedTuple

from grpc import StatusCode

from coordinator.clock import Clock, Script
from coordinator.events import Events
from coordinator.exact.attempt import Solving
from coordinator.exact.finish import was_asked_to_be_exact
from coordinator.membership.membership import Membership
from coordinator.membership.sessions import BuyerSession, GoodSession, Outbox, Session
from coordinator.membership.terms import Terms
from coordinator.publisher import Publisher
from coordinator.rounds.clearing import Clearing
from coordinator.rounds.polling import GoodsLost, GoodsSilent
from coordinator.settings import Settings
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.records import Save, Stored
from market_core.errors import plural
from market_core.period import Period, iso_time
from market_core.result import Result, Status
from market_wire.identity import Caller
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, AttendAsBuyerResponse, Published
from market_wire.v1.coordinator_pb2 import ChangeTermsRequest
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest

_USUAL_CAUSE = "its process ended, or the network between us failed"
_CLOCK_CHECK_SECONDS = 1.0  # while a period runs, since the clock may jump
_log = logging.getLogger(__name__)

NodeMessage = AttendAsBuyerRequest | AttendAsGoodRequest


class Effects(NamedTuple):
    """What a step asks for. Nothing may be sent before everything has been stored."""

    to_store: list[Save]
    to_send: Outbox
    to_solve: list[Solving]


class CoordinatorState:
    """After each event, and whenever `clock.wake_at` comes, call `step` and carry out what it returns.

    A method that raises Refusal has changed nothing.
    """

    def __init__(self, stored: Stored, settings: Settings, now: float) -> None:
        self.settings, self.clock, terms = settings, Clock(now), stored.terms
        self._outbox: Outbox = []
        checkpoint = stored.checkpoint or Checkpoint.empty(
            terms.market(() if settings.live else terms.budgets), terms.revision
        )
        self.events = Events()
        self.membership = Membership(terms, checkpoint.market.buyers, settings, self._outbox, self.events, now)
        self.publisher = Publisher(stored.carryover, settings, self.clock)
        self.clearing = Clearing(checkpoint, stored, settings, self.membership, self.clock, self._outbox)
        self.idle = False
        self.rechecking = False
        self._shutting_down = False
        self._last = stored.standing_result  # None while clearing
        self._script = self._clear_once()
        if settings.live:
            self.membership.market_changed = not terms.agree(Terms.of(checkpoint.market), checkpoint.market.buyers)
            self._script = self._clear_after_each_change() if settings.every is None else self._clear_each_period()

    @property
    def finished(self) -> bool:
        return self.idle and not self.settings.live

    @property
    def changes_wait_for_a_period(self) -> bool:
        return self.idle and self.settings.every is not None and self.membership.market_changed

    def step(self, now: float, wall: datetime) -> Effects:
        self.clock.now, self.clock.wall = now, wall
        next(self._script)
        self.events.date(wall)
        queues = self.clearing.saves, self._outbox, self.clearing.finish.to_solve
        effects = Effects(self.clearing.saves.copy(), self._outbox.copy(), self.clearing.finish.to_solve.copy())
        for queue in queues:
            queue.clear()
        return effects

    def join(self, greeting: NodeMessage, caller: Caller) -> Session:
        kind = greeting.WhichOneof("kind")
        if isinstance(greeting, AttendAsBuyerRequest) and kind == "declaration":
            return self.membership.join_buyers(greeting.declaration, caller)
        if isinstance(greeting, AttendAsGoodRequest) and kind == "offer":
            return self.membership.join_goods(greeting.offer, caller)
        raise Refusal(StatusCode.INVALID_ARGUMENT, "the first message must be a buyer's declaration or a good's offer")

    def receive(self, session: Session, message: NodeMessage, now: float) -> None:
        """A Refusal means that the session's call should end."""
        self.clock.now = now
        if not session.open:
            return
        if isinstance(session, BuyerSession) and isinstance(message, AttendAsBuyerRequest):
            self._hear_buyer(session, message)
        elif isinstance(session, GoodSession) and isinstance(message, AttendAsGoodRequest) and self.clearing.epoch:
            self.clearing.epoch.poll.hear(session, message)

    def drop(self, session: Session, now: float, cause: str = "") -> None:
        """The session's call has ended."""
        if session.open:
            self.membership.drop(session, now)
            if self.clearing.epoch:
                self.clearing.epoch.lose(session)
            if not self.finished:
                self.events.add(f"lost {session}: {cause or _USUAL_CAUSE}", logging.WARNING)

    def terms_after(self, change: ChangeTermsRequest) -> Terms:
        """The terms to store. Nothing changes until they are given to `set_terms`, so a full disk can refuse them."""
        if not self.settings.live:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION, "this market is fixed; `fisher-market serve` runs one that can change"
            )
        self.membership.check_holders(terms := self.membership.terms.changed(change))
        return terms

    def set_terms(self, terms: Terms) -> None:
        self.membership.set_terms(terms)

    def revision_covered_by(self, result: Result) -> int:
        """The latest terms for which a result holds. They are later than its own if the changes left it as it was."""
        is_last = self._last is not None and self._last.number == result.number
        return self.membership.terms.revision if is_last and self._may_still_hold() else result.revision

    def stop_clearing(self, reason: str, now: float) -> None:
        if not self.idle and now < self.clock.stop_at:
            self.clock.stop_at, self.clearing.stop_reason = now, reason

    def shut_down(self, reason: str, now: float) -> None:
        """Stop the clearing under way, and begin no other."""
        self._shutting_down = True
        self.stop_clearing(reason, now)

    def _hear_buyer(self, session: BuyerSession, message: AttendAsBuyerRequest) -> None:
        kind, epoch = message.WhichOneof("kind"), self.clearing.epoch
        if kind == "report" and epoch:
            epoch.hear_report(session, message.report)
        elif kind == "ready" and epoch:
            epoch.hear_ready(session, message.ready)
        elif kind == "leave":
            self.membership.leave(session)
        elif kind == "declaration":
            self.membership.redeclare(session, message.declaration)

    def _clear_once(self) -> Script[None]:
        if self._last and self._last.converged and self._is_accurate_enough(self._last):
            _log.warning(
                "this market has already cleared, so its stored result stands. To clear it anew, choose another --state"
            )
        else:
            if self.clearing.round >= 0:
                _log.warning("resuming from the checkpoint after round %d", self.clearing.round)
            yield from self._clear(afresh=False)
        self.idle, self.clock.wake_at = True, math.inf
        while True:
            yield

    def _clear_after_each_change(self) -> Script[None]:
        membership, clock = self.membership, self.clock
        if self._last is None or membership.market_changed or not self.publisher.would_publish_alike(self._last):
            yield from self._clear(afresh=True)
        while True:
            self.idle = True
            while self._shutting_down or not self._has_news():
                clock.wake_at = math.inf if self._shutting_down else membership.next_lapse()
                yield
            self.idle = False
            if self._must_clear() or ((yield from self._recheck_finds_a_change()) and not self._shutting_down):
                yield from self._clear(afresh=True)

    def _clear_each_period(self) -> Script[None]:
        if self.publisher.carryover.period is None:  # the first period is for everyone who starts with the market
            yield from self.clearing.gather_newcomers()
        while True:
            self.idle = True
            while self._shutting_down or (period := self.publisher.period_due()) is None:
                self._attend_within_the_period()
                yield
            self.idle = False
            if self._last is not None and self._last.converged and self._may_still_hold() and not self._has_news():
                self._publish(self._last, period)
                continue
            self._last = None
            result = yield from self.clearing.run(afresh=True)
            # One that was cut short would hold for the whole period, so the next start clears it instead.
            if not (self._shutting_down and result.status is Status.STOPPED):
                self._publish(result, period)

    def _attend_within_the_period(self) -> None:
        """The result stands, but a buyer need not wait to be let go, or to learn what it holds."""
        if self.membership.market_changed:
            self.membership.dismiss(self.clock.now)
        if self.membership.buyer_returned:
            self._announce(only_where_news=True)
        seconds = min(self.publisher.time_left().total_seconds(), _CLOCK_CHECK_SECONDS)
        self.clock.wake_at = math.inf if self._shutting_down else self.clock.now + seconds

    def _has_news(self) -> bool:
        return self._must_clear() or (self._in_doubt() and not self.membership.missing_goods())

    def _must_clear(self) -> bool:
        """A good that returns matters only if the last result lacked it."""
        membership = self.membership
        return (
            membership.market_changed
            or self.clock.now >= membership.next_lapse()
            or (self._straggler_returned() and not (self._last and self._last.converged))
            or (membership.good_returned and self._last is not None and bool(self._last.missing_goods))
            or (self._in_doubt() and not self._may_still_hold())
        )

    def _in_doubt(self) -> bool:
        """A buyer that returns may bring other values, and terms that are set again ask whether anyone has."""
        membership = self.membership
        return (
            membership.buyer_returned or self._straggler_returned() or membership.terms is not membership.admitted_terms
        )

    def _straggler_returned(self) -> bool:
        return self.clearing.epoch is not None and self.clearing.epoch.readiness.straggler_returned

    def _may_still_hold(self) -> bool:
        if self._last is None or self._last.status is Status.STOPPED:
            return False
        return self._is_accurate_enough(self._last) and not self.membership.market_changed

    def _is_accurate_enough(self, result: Result) -> bool:
        """It may have been stored under other settings."""
        lacks_finish = self.settings.exact and bool(result.buyers) and not was_asked_to_be_exact(result)
        return result.tolerance <= self.settings.tolerance and not lacks_finish

    def _recheck_finds_a_change(self) -> Script[bool]:
        assert self._last is not None
        self.rechecking = True
        try:
            holds = yield from self.clearing.recheck(self._last)
        except (GoodsLost, GoodsSilent):
            self.membership.buyer_returned = True  # so it is tried again
            return False
        finally:
            self.rechecking, self.clock.stop_at = False, math.inf
        if holds and not self.membership.market_changed:
            self._announce(only_where_news=True)
        return not holds

    def _clear(self, afresh: bool) -> Script[None]:
        self._last = None  # it no longer holds
        self._publish((yield from self.clearing.run(afresh)))

    def _publish(self, result: Result, period: Period | None = None) -> None:
        supplies = self.clearing.checkpoint.market.supplies
        result = self.publisher.completed(result, supplies, self.membership.admitted_terms, period)
        self._last = self.clearing.publish(result, self.publisher.carryover if self.settings.live else None)
        if result.period is not None and result.period.missed_before:
            missed = f"{plural(result.period.missed_before, 'period')} before {iso_time(result.period.start)}"
            cause = "the coordinator was down or too slow, or the clock jumped"
            self.events.add(f"{missed} got no result: {cause}", logging.WARNING)
        self._announce(only_where_news=False)

    def _announce(self, only_where_news: bool) -> None:
        """Tell the buyers of the latest result. One that has restarted must learn what it holds."""
        number = self.clearing.result_count
        published = AttendAsBuyerResponse(published=Published(number=number))
        for session in self.membership.buyer_sessions:
            if session.admitted and not (only_where_news and session.last_result in (number, None)):
                session.last_result = number
                self._outbox.append((session, published))
