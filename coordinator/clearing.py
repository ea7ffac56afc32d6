"""One clearing: epochs and rounds, from a change in the market to a published result."""

import logging
import math
from dataclasses import replace

import numpy as np

from coordinator.book import Book
from coordinator.clock import Clock, Script
from coordinator.epoch import Epoch, Played
from coordinator.history import History
from coordinator.layout import Layout
from coordinator.patience import Patience, was_restless
from coordinator.polling import GoodsLost, GoodsSilent
from coordinator.recheck import same_declarations, same_reports
from coordinator.roster import Roster
from coordinator.sessions import Outbox
from coordinator.settings import Settings
from coordinator.store import Store
from market_core.arrays import TINY, Floats
from market_core.errors import counted, listing
from market_core.figures import Figures
from market_core.measures import Reports
from market_core.progress import Fallback
from market_core.result import Result, Status, unsettled_buyers
from market_wire.conversions import figures_message
from market_wire.packing import pack_floats
from market_wire.v1.coordinator_pb2 import ClosedRound

# Changes restart a clearing this many times. Later ones wait for its result, so that they cannot starve it.
_MOST_RESTARTS = 3
# While only absent buyers are unsettled, rounds come this far apart. Returning nodes are seated no more often.
_PAUSE_SECONDS = 0.2
# Whatever kept the goods away may have kept buyers away too, so they get this long to follow before a partial result.
_FOLLOW_SECONDS = 10.0
# Checkpoints that are slow to collect are spaced out to this share of the time. The stretch is bounded, since one
# may have been slow only because a good was.
_CHECKPOINT_SHARE, _MOST_CHECKPOINT_STRETCH = 0.03, 30

Ending = tuple[Status, str]
_log = logging.getLogger(__name__)


class Clearing:
    """It outlives each result, and carries the last checkpoint from one to the next."""

    def __init__(
        self, book: Book, settings: Settings, roster: Roster, store: Store, clock: Clock, outbox: Outbox
    ) -> None:
        self.book = book  # the last checkpoint
        self.history = History(store, book.market.goods, settings.history_bytes)
        self.patience = Patience(settings, roster)
        self.epoch: Epoch | None = None
        self.round = book.round
        self.figures = Figures.of(book.reports, book.market.budgets) if book.round >= 0 else None
        self.gathering = False
        self.stop_reason = ""
        self._settings, self._roster, self._store, self._clock, self._outbox = settings, roster, store, clock, outbox
        self._restarts = 0
        self._afresh = False
        self._partial_from = -math.inf
        self._started_at = clock.now
        self._money: Floats | None = None
        self._prices_rising = False
        self._fallback = Fallback()

    def run(self, afresh: bool) -> Script[Result]:
        """Clear the market and publish the result. Unless `afresh`, go on from the last checkpoint."""
        clock, settings = self._clock, self._settings
        clock.stop_at = clock.now + settings.time_limit_seconds
        self.stop_reason = f"the time limit of {settings.time_limit_seconds:g} s passed"
        self._restarts, self._afresh = 0, afresh
        self._started_at = clock.now - self.book.seconds
        self.patience.begin_clearing()
        self._roster.admit(clock.now)
        missing: list[str] = []
        yield from self._gather_buyers()
        while True:
            try:
                missing = yield from self._gather_goods()
                if missing or clock.now >= clock.stop_at:
                    ending: Ending | None = Status.STOPPED, self._why_waiting_ended(missing)
                else:
                    ending = yield from self._play_epoch()
            except GoodsLost:
                _log.warning("a good was lost, so the rounds will go on from round %d", self.book.round + 1)
                continue
            except GoodsSilent as silence:
                missing = [self.book.market.goods[good] for host in silence.hosts for good in host.goods]
                ending = Status.STOPPED, self._why_waiting_ended(missing)
            if ending is not None:
                clock.stop_at = math.inf
                return self._publish(*ending, missing)

    def recheck(self, last: Result) -> Script[bool]:
        """Whether the last result still holds. It may raise GoodsLost or GoodsSilent, and then nothing is known."""
        roster, book = self._roster, self.book
        roster.admit(self._clock.now)
        layout = Layout(roster, book, book.epoch + 1)
        if not same_declarations(layout.book, book):
            return False
        roster.buyer_returned = roster.good_returned = False
        for session in roster.buyer_sessions:
            session.sidelined = False  # it may keep up by now
        self.book = replace(book, epoch=layout.book.epoch)
        self._save()
        self.epoch = Epoch(layout, self._settings, self._clock, self._outbox)
        return (yield from same_reports(self.epoch, book.reports, was_restless(last), self._settings, self._clock))

    def _gather_buyers(self) -> Script[None]:
        """A fixed market starts with everyone, so that its rounds do not depend on who came first."""
        if not self._settings.live:
            wait, patience = self._settings.wait_seconds, self._settings.patience_seconds
            self.gathering = True
            deadline = self._clock.now + (wait if self.book.round < 0 else min(wait, patience))
            yield from self._clock.until(lambda: not self._roster.away_since, deadline)
            self.gathering = False

    def _gather_goods(self) -> Script[list[str]]:
        """The goods that are still missing when the wait ends. Meanwhile the operator may remove them."""
        roster, deadline = self._roster, self._clock.now + self._settings.wait_seconds
        if self.epoch is None and not self._settings.live:
            deadline = self._started_at + self.book.seconds + self._settings.wait_seconds
        self.gathering = True
        while roster.missing_goods() and (
            yield from self._clock.until(lambda: not roster.missing_goods() or roster.market_changed, deadline)
        ):
            if roster.market_changed:
                self._take_changes()
            self._partial_from = self._clock.now + min(_FOLLOW_SECONDS, self._settings.patience_seconds)
        self.gathering = False
        return roster.missing_goods()

    def _why_waiting_ended(self, missing_goods: list[str]) -> str:
        if self._clock.now >= self._clock.stop_at:
            return self.stop_reason
        return f"waited {self._settings.wait_seconds:g} s for good {listing(missing_goods)}"

    def _take_changes(self) -> None:
        self._roster.admit(self._clock.now)
        self._restarts, self._afresh = self._restarts + 1, True

    def _play_epoch(self) -> Script[Ending | None]:
        """None means that another epoch is needed."""
        clock, roster = self._clock, self._roster
        epoch = self._seat_everyone()
        began = clock.now
        yield from epoch.load_goods()
        spacing = self._checkpoint_spacing(clock.now - began)  # to collect bids costs about as much as to load them
        yield from epoch.brief_buyers()
        reseat_at, checkpoint_at = clock.now + _PAUSE_SECONDS, clock.now + spacing
        ending = self._limit_reached()
        while ending is None:
            played = yield from self._play_round(epoch)
            ending = self._verdict(played) or self._limit_reached()
            if ending is None and self._only_waiting(played):
                yield from clock.until(
                    lambda: roster.seating_changed and clock.now >= reseat_at, clock.now + _PAUSE_SECONDS
                )
            restart = roster.market_changed and self._restarts < _MOST_RESTARTS
            reseat = roster.seating_changed and clock.now >= reseat_at
            if ending or restart or reseat or clock.now >= checkpoint_at:
                began = clock.now
                bids, reports = yield from epoch.collect()
                seconds = clock.now - self._started_at
                self.book = replace(self.book, round=played.number, bids=bids, reports=reports, seconds=seconds)
                if ending is None and (restart or reseat):
                    if restart:
                        self._take_changes()
                    return None
                if ending is None:
                    self._save()
                checkpoint_at = clock.now + self._checkpoint_spacing(clock.now - began)
        return ending

    def _checkpoint_spacing(self, cost_seconds: float) -> float:
        usual = self._settings.checkpoint_seconds
        return min(max(usual, cost_seconds / _CHECKPOINT_SHARE), _MOST_CHECKPOINT_STRETCH * usual)

    def _seat_everyone(self) -> Epoch:
        if self._afresh:
            # Old bids are no head start: a dead bid takes longer to revive than an even split takes to converge.
            unknown = Reports.unknown(len(self.book.market.buyers))  # the values may have changed
            self.book, self._started_at = replace(self.book, round=-1, seconds=0.0, reports=unknown), self._clock.now
            self._afresh, self._fallback = False, Fallback()
        elif self.book.round < 0:
            self._started_at = self._clock.now
        layout = Layout(self._roster, self.book, self.book.epoch + 1)
        self._roster.buyer_returned = self._roster.good_returned = False
        self.book, self.round, self._money = layout.book, layout.book.round, None
        self._save()  # the epoch's number is stored before anyone hears it
        self.patience.begin_epoch(layout, self._clock.now)
        self.epoch = Epoch(layout, self._settings, self._clock, self._outbox)
        return self.epoch

    def _play_round(self, epoch: Epoch) -> Script[Played]:
        market, number, barred = self.book.market, self.round + 1, self.patience.frozen
        if (movers := self._settings.schedule.movers(number, len(market.buyers))) is not None:
            barred = ~movers if barred is None else barred | ~movers
        plain = self.patience.suspects_momentum or not self._fallback.momentum
        played = yield from epoch.play(number, plain, barred)
        self.round, self.figures = number, played.figures
        self._fallback.record(self.figures)
        self.patience.review(played, self._clock.now)

        money, before, self._money = played.money, self._money, played.money
        rises = np.full(1, np.nan) if before is None else (money - before) / np.maximum(np.maximum(money, before), TINY)
        # A strategy that measures its movement against its budget alone says that it has settled while it bids a tiny
        # price up. So no result is final while a strategy is bidding and a price is rising.
        strategies = any(not (seat.wants.method or seat.session.frozen) for seat in played.report_seconds)
        self._prices_rising = strategies and not (rises <= self._settings.tolerance).all()
        closed = ClosedRound(
            epoch=epoch.number,
            round=number,
            seconds=self._clock.now - self._started_at,
            figures=figures_message(self.figures),
            price_movement=np.abs(rises).max(initial=0.0),
            counted=int(np.count_nonzero(played.counted)),
            buyer_count=len(market.buyers),
            prices=pack_floats(money / np.maximum(market.supplies, TINY)),
            results_before=self._store.result_count,
        )
        self.history.add(closed, market.goods)
        return played

    def _verdict(self, played: Played) -> Ending | None:
        settled, frozen = played.errors <= self._settings.tolerance, self.patience.frozen
        if self._prices_rising:
            return None
        if settled.all():
            return Status.CONVERGED, ""
        if frozen is not None and (settled | frozen).all() and self._clock.now >= self._partial_from:
            return Status.PARTIAL, "the others cleared against the frozen bids of the buyers that did not settle"
        return None

    def _only_waiting(self, played: Played) -> bool:
        """Whether every buyer that can be heard and may move has settled, so that more rounds would only spin."""
        moving, frozen = played.errors > self._settings.tolerance, self.patience.frozen
        return not (self._prices_rising or (moving if frozen is None else moving & ~frozen).any())

    def _limit_reached(self) -> Ending | None:
        if self._clock.now >= self._clock.stop_at:
            return Status.STOPPED, self.stop_reason
        if self._settings.max_rounds is not None and self.round >= self._settings.max_rounds:
            return Status.STOPPED, f"the limit of {counted(self._settings.max_rounds, 'round')} was reached"
        return None

    def _publish(self, status: Status, reason: str, missing_goods: list[str]) -> Result:
        book, tolerance = self.book, self._settings.tolerance
        why = self.patience.reasons() | dict.fromkeys(self._roster.away_since, "absent")
        unsettled = {
            name: f"{why[name]}; {figures}" if name in why else figures
            for name, figures in unsettled_buyers(book.market.buyers, book.reports, tolerance).items()
        }
        result = book.result(
            status=status,
            reason=reason,
            tolerance=tolerance,
            unsettled=unsettled,
            missing_goods=tuple(missing_goods),
            number=self._store.result_count + 1,
        )
        self.book = replace(book, published=True)
        self._save(result)
        if status is Status.STOPPED:  # whoever has returned by now is no reason to start again at once
            self._roster.buyer_returned = self._roster.good_returned = False
            if self.epoch is not None:
                self.epoch.briefing.straggler_returned = False
        self.round = book.round
        self.figures = Figures.of(book.reports, book.market.budgets) if book.round >= 0 else None
        rounds = counted(result.rounds, "round")
        _log.info("result %d: %s after %s%s", result.number, status, rounds, f" ({reason})" if reason else "")
        return result

    def _save(self, result: Result | None = None) -> None:
        self._store.save(self.book, self.history.take_unsaved(self.book.market.goods), result)
