"""Which buyers rounds are opened to: those that have answered a brief, and have missed no deadline since.

So a buyer that is slow, paused or cut off costs one deadline, and no more until it answers again.
"""

import logging

from coordinator.clock import Clock
from coordinator.layout import Layout, Seat
from coordinator.sessions import Outbox
from coordinator.settings import Settings
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Brief, Ready

_log = logging.getLogger(__name__)


class Briefing:
    def __init__(self, layout: Layout, settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self._layout, self._settings, self._clock, self._outbox = layout, settings, clock, outbox
        self.straggler_returned = False  # since the last round opened

    def begin(self) -> list[Seat]:
        """Brief everyone. Gives the seats whose answers are worth waiting for."""
        for seat in self._layout.seats:
            seat.session.ready, seat.session.first_fresh_brief = False, seat.session.briefs_sent + 1
            self._brief(seat)
        return [seat for seat in self._layout.seats if seat.session.open and not seat.session.late]

    def call_the_roll(self) -> list[Seat]:
        """The seats to open a round to. The others are briefed again, once a deadline."""
        self.straggler_returned, ready = False, []
        for seat in self._layout.seats:
            session = seat.session
            if not session.open or session.sidelined:
                continue
            if session.ready:
                ready.append(seat)
            elif self._clock.now >= session.next_brief_at:
                self._brief(seat)
        return ready

    def hear(self, seat: Seat, ready: Ready) -> bool:
        """Whether this made the seat ready."""
        session = seat.session
        if session.ready or ready.epoch != self._layout.book.epoch or ready.serial < session.first_fresh_brief:
            return False
        if session.late:
            _log.info("%s is back", session)
            self.straggler_returned |= not session.frozen
        session.ready, session.late = True, False
        return True

    def mark_late(self, seat: Seat, what: str) -> None:
        session = seat.session
        if session.ready:
            session.first_fresh_brief, session.next_brief_at = session.briefs_sent + 1, self._clock.now
        session.ready, session.late = False, True
        _log.warning("%s %s: it may be slow, paused or cut off. Its previous bids stand", session, what)

    def _brief(self, seat: Seat) -> None:
        session = seat.session
        session.briefs_sent += 1
        session.next_brief_at = self._clock.now + self._settings.deadline_seconds
        brief = Brief(
            epoch=self._layout.book.epoch,
            serial=session.briefs_sent,
            revision=seat.wants.revision,
            budgets=self._layout.market.budgets[seat.buyers].tolist(),
            ticket=session.ticket,
            routes=seat.routes,
            tolerance=self._settings.tolerance,
            accepts_summaries=self._settings.accepts_summaries,
        )
        self._outbox.append((session, AttendAsBuyerResponse(brief=brief)))
