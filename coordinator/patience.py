"""When to stop waiting for a buyer. Its bids are then frozen, and the others clear against them.

- Silent: no acceptable bids and report for `patience_seconds`. It thaws with its next report.
- Slow, in a live market: it has kept the others waiting for `patience_seconds` since the last result.
- Restless: a strategy that has not settled, when the market has made no progress for `patience_rounds`.

The built-in responses are never restless, however slowly they converge. An agent frozen in one
clearing gets a fifth of the patience in the next.
"""

import logging
import math
from statistics import median_low

import numpy as np

from coordinator.epoch import Played
from coordinator.layout import Layout, Seat
from coordinator.roster import Roster
from coordinator.sessions import BuyerSession
from coordinator.settings import Settings
from market_core.arrays import Flags
from market_core.progress import Progress

_log = logging.getLogger(__name__)


class Patience:
    def __init__(self, settings: Settings, roster: Roster) -> None:
        self._settings, self._roster = settings, roster
        self._buyers: tuple[str, ...] = ()
        self._seats: list[Seat] = []
        self._silent_since = np.empty(0)
        self._progress = Progress()
        self.frozen: Flags | None = None  # None when nobody is

    def begin_clearing(self) -> None:
        self._progress = Progress()
        for session in self._roster.buyer_sessions:
            session.was_frozen = bool(session.frozen)
            session.frozen, session.sidelined, session.holdup_seconds = "", False, 0.0

    def begin_epoch(self, layout: Layout, now: float) -> None:
        """Silence is remembered by name, so that an agent cannot renew its patience by restarting."""
        silent = {
            self._buyers[index]: self._silent_since[index] for index in np.flatnonzero(self._silent_since < np.inf)
        }
        for name, since in self._roster.away_since.items():
            silent[name] = min(since, silent.get(name, since))
        if layout.book.round < 0:
            self._progress = Progress()
        self._buyers, self._seats = layout.market.buyers, layout.seats
        self._silent_since = np.array([silent.get(name, math.inf) for name in self._buyers])
        self._update(now)

    def review(self, played: Played, phi: float, now: float) -> None:
        error = played.reports.error
        unknown = np.isnan(error)
        if unknown.any():
            self._silent_since = np.where(unknown, np.minimum(self._silent_since, now), np.inf)
            for seat in self._seats:
                if seat.session.leaving and not seat.session.open:
                    self._silent_since[seat.buyers] = -np.inf
        else:
            self._silent_since.fill(np.inf)
        if self._settings.live:
            self._charge_for_waiting(played)
        if strategies := [seat for seat in self._seats if not seat.wants.method and not seat.session.frozen]:
            self._progress.record(
                phi, float(np.fmax.reduce(error if self.frozen is None else error[~self.frozen], initial=0.0))
            )
            self._freeze_the_restless(
                {seat: float(np.fmax.reduce(error[seat.buyers], initial=0.0)) for seat in strategies}
            )
        self._update(now)

    def reasons(self) -> dict[str, str]:
        """Why each buyer is frozen, or not heard from."""
        reasons = {}
        for index in np.flatnonzero(self._silent_since < np.inf):
            name = self._buyers[index]
            reasons[name] = "absent" if name in self._roster.away_since else "sends no acceptable bids and report"
        for seat in self._seats:
            if seat.session.frozen:
                reasons.update(dict.fromkeys(seat.session.names, seat.session.frozen))
        return reasons

    def _charge_for_waiting(self, played: Played) -> None:
        charges = dict.fromkeys(played.missed, self._settings.deadline_seconds)
        for seconds in (played.bid_seconds, played.report_seconds):
            free = 3 * median_low(seconds.values() or [0.0]) + self._settings.pace_seconds
            for seat, taken in seconds.items():
                if taken > free:
                    charges[seat] = charges.get(seat, 0.0) + taken - free
        for seat, charge in charges.items():
            session = seat.session
            session.holdup_seconds += charge
            if session.holdup_seconds >= self._settings.patience_seconds * _share_of_patience(session):
                session.sidelined = True
                _freeze(session, "too slow")

    def _freeze_the_restless(self, errors: dict[Seat, float]) -> None:
        """The worst go first, since the rest may only be reacting to them."""
        worst = max(errors.values())
        for seat, error in errors.items():
            suspect = error >= worst / 10 or worst <= self._settings.tolerance
            if suspect and self._progress.idle_rounds >= self._settings.patience_rounds * _share_of_patience(
                seat.session
            ):
                _freeze(seat.session, "does not settle")
        if any(seat.session.frozen for seat in errors):
            self._progress = Progress()

    def _update(self, now: float) -> None:
        frozen = self._silent_since <= now - self._settings.patience_seconds
        for seat in self._seats:
            if seat.session.frozen:
                frozen[seat.buyers] = True
        self.frozen = frozen if frozen.any() else None


def _share_of_patience(session: BuyerSession) -> float:
    return 0.2 if session.was_frozen else 1.0


def _freeze(session: BuyerSession, why: str) -> None:
    session.frozen = why
    _log.warning("the bids of %s are frozen for this clearing: %s", session, why)
