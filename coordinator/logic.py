"""The coordinator as plain state: events and the time go in, and messages come out. gRPC and the simulator drive it."""

import logging
import math

from grpc import StatusCode

from coordinator.book import Book
from coordinator.clearing import Clearing
from coordinator.clock import Clock, Script
from coordinator.roster import Roster
from coordinator.sessions import BuyerSession, GoodSession, Outbox, Session
from coordinator.settings import Settings
from coordinator.store import Store
from coordinator.terms import Terms
from market_wire.identity import Caller
from market_wire.refusal import Refusal
from market_wire.v1 import result_pb2
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, AttendAsBuyerResponse, Published
from market_wire.v1.coordinator_pb2 import ChangeTermsRequest
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest

_log = logging.getLogger(__name__)

NodeMessage = AttendAsBuyerRequest | AttendAsGoodRequest


class Coordinator:
    """After each event, and whenever `clock.wake_at` comes, call `step` and send what it returns.

    A method that raises Refusal has changed nothing. Stored terms take the place of the ones given.
    """

    def __init__(self, terms: Terms, settings: Settings, store: Store, now: float) -> None:
        self.settings, self.store, self.clock = settings, store, Clock(now)
        self._outbox: Outbox = []
        if (stored := store.terms()) is not None:
            terms = stored
        elif settings.live:
            store.save_terms(terms)
        book = store.book() or Book.empty(terms.market(() if settings.live else terms.budgets), terms.revision)
        self.roster = Roster(terms, book.market.buyers, settings, self._outbox, now)
        self.clearing = Clearing(book, settings, self.roster, store, self.clock, self._outbox)
        self.idle = False
        self._lacked_goods = self._shutting_down = False
        self._script = self._keep_clearing() if settings.live else self._clear_once()

    @property
    def finished(self) -> bool:
        return self.idle and not self.settings.live

    def step(self, now: float) -> Outbox:
        self.clock.now = now
        next(self._script)
        outgoing = self._outbox.copy()
        self._outbox.clear()
        return outgoing

    def join(self, greeting: NodeMessage, caller: Caller) -> Session:
        kind = greeting.WhichOneof("kind")
        if isinstance(greeting, AttendAsBuyerRequest) and kind == "declaration":
            return self.roster.join_buyers(greeting.declaration, caller)
        if isinstance(greeting, AttendAsGoodRequest) and kind == "offer":
            return self.roster.join_goods(greeting.offer, caller)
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

    def drop(self, session: Session, now: float) -> None:
        """The session's call has ended."""
        if session.open:
            self.roster.drop(session, now)
            if self.clearing.epoch:
                self.clearing.epoch.lose(session)
            if not self.finished:
                _log.warning("lost %s: its process ended, or the network between us failed", session)

    def change_terms(self, change: ChangeTermsRequest) -> int:
        """Returns the new revision."""
        if not self.settings.live:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION, "this market is fixed; `fisher-market serve` runs one that can change"
            )
        terms = self.roster.terms.changed(change)
        self.store.save_terms(terms)
        self.roster.set_terms(terms)
        return terms.revision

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
            self.roster.leave(session)
        elif kind == "declaration":
            self.roster.redeclare(session, message.declaration)

    def _clear_once(self) -> Script[None]:
        last = self.store.result(self.store.result_count) if self.store.book_is_published() else None
        if last and last.status == result_pb2.RESULT_STATUS_CONVERGED and last.tolerance <= self.settings.tolerance:
            _log.warning("this market has already cleared: its stored result stands")
        else:
            if self.clearing.round >= 0:
                _log.warning("resuming from the checkpoint after round %d", self.clearing.round)
            yield from self._clear(afresh=False)
        self.idle, self.clock.wake_at = True, math.inf
        while True:
            yield

    def _keep_clearing(self) -> Script[None]:
        roster, clock = self.roster, self.clock
        if not self.store.book_is_published() or self.clearing.book.revision != roster.terms.revision:
            yield from self._clear(afresh=True)
        while True:
            self.idle = True
            while self._shutting_down or not (self._has_news() or clock.now >= roster.next_lapse()):
                clock.wake_at = math.inf if self._shutting_down else roster.next_lapse()
                yield
            self.idle = False
            yield from self._clear(afresh=True)

    def _has_news(self) -> bool:
        """A buyer that returns may bring other values. A good that returns matters only if a result lacked it."""
        roster, epoch = self.roster, self.clearing.epoch
        return (
            roster.market_changed
            or roster.buyer_returned
            or (epoch is not None and epoch.briefing.straggler_returned)
            or (self._lacked_goods and roster.good_returned)
        )

    def _clear(self, afresh: bool) -> Script[None]:
        result = yield from self.clearing.run(afresh)
        self._lacked_goods = bool(result.missing_goods)
        published = AttendAsBuyerResponse(published=Published(number=result.number))
        self._outbox.extend((session, published) for session in self.roster.buyer_sessions if session.admitted)
