"""The exchanges of one epoch: load the goods, brief the buyers, play rounds, collect the bids.

A round:
1. Open goes to every ready buyer, which bids directly at its goods.
2. The goods tally what was placed. At the deadline they are told to stop waiting.
3. A buyer counts if all its goods heard it and its total is within its budget.
4. Close names the rest. It is repeated until every good has committed.
5. The buyers report. One that missed a deadline is left out until it answers a new brief.

Goods are waited for, buyers are not. Losing a good ends the epoch, and the next starts from the last checkpoint.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from grpc import StatusCode

from coordinator.book import with_slack
from coordinator.clock import Clock, Script
from coordinator.layout import Host, Layout, Seat
from coordinator.sessions import BuyerSession, GoodSession, Outbox, Session
from coordinator.settings import Settings
from market_core.arrays import Flags, Floats
from market_core.measures import Reports
from market_wire.packing import pack_indices, unpack_floats, unpack_reports
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Brief, Open, Ready, Report
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest, AttendAsGoodResponse, Close, Collect, Count

_log = logging.getLogger(__name__)


class GoodsLost(Exception):
    """A good's call ended, so the epoch is over."""


class GoodsSilent(Exception):
    """The wait for these hosts ran out."""

    def __init__(self, hosts: list[Host]) -> None:
        self.hosts = hosts


@dataclass(frozen=True, eq=False)
class Played:
    number: int
    money: Floats
    reports: Reports  # unknown for a buyer whose bids were missing or refused
    counted: Flags
    bid_seconds: dict[Seat, float]  # how long each awaited seat took
    report_seconds: dict[Seat, float]
    missed: list[Seat]  # those that missed a deadline


class Epoch:
    def __init__(self, layout: Layout, settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self.layout, self.number = layout, layout.book.epoch
        self._settings, self._clock, self._outbox = settings, clock, outbox
        self._seats = {seat.session: seat for seat in layout.seats}
        self._hosts = {host.session: host for host in layout.hosts}
        self._limits = with_slack(layout.market.budgets)
        self._goods_lost = False
        self._round = layout.book.round
        self._grace_seconds = 0.5 + settings.deadline_seconds / 20  # for each step, once the clearing must stop
        self._expected_kind = ""
        self._answers: dict[Host, Any] = {}
        self._awaited: dict[Seat, None] = {}  # a set with a repeatable order
        self._reports = np.empty((0, 0))
        self._reported_at: dict[Seat, float] = {}
        self.waiting_since = clock.now

    def begin(self) -> Script[None]:
        yield from self._ask_goods("loaded", lambda host: AttendAsGoodResponse(load=self.layout.load(host)))
        for seat in self.layout.seats:
            seat.session.ready, seat.session.first_fresh_brief = False, seat.session.briefs_sent + 1
            self._brief(seat)
        self._awaited = {seat: None for seat in self.layout.seats if seat.session.open and not seat.session.late}
        yield from self._wait(lambda: not self._awaited)
        self._mark_late(list(self._awaited), "did not answer its brief in time")

    def play(self, number: int, plain: bool, barred: Flags | None) -> Script[Played]:
        """Play one round. Buyers that are `barred` take part, but their bids do not count."""
        self._round, self._reported_at = number, {}
        self._reports = np.full((len(Reports._fields), len(self._limits)), np.nan)
        opened = self._open(plain)
        tallies = yield from self._tallies()
        totals, bid_seconds, unheard = self._add_up(tallies, opened)
        self._mark_late(unheard, f"did not reach all its goods before round {number}'s deadline")

        acceptable = totals <= self._limits
        counted = acceptable if barred is None else acceptable & ~barred
        money = yield from self._close(counted, totals)
        closed_at = self._clock.now
        yield from self._wait(lambda: not self._awaited, steps=3)
        silent = list(self._awaited)
        self._mark_late(silent, f"did not report before round {number}'s deadline")

        if not acceptable.all():
            self._reports[:, ~acceptable] = np.nan
        report_seconds = {seat: max(at - closed_at, 0.0) for seat, at in self._reported_at.items()}
        return Played(number, money, Reports(*self._reports), counted, bid_seconds, report_seconds, unheard + silent)

    def collect(self) -> Script[Floats]:
        """The bids that stand, in the order of the layout's book."""
        request = AttendAsGoodResponse(collect=Collect(epoch=self.number, round=self._round))
        answers = yield from self._ask_goods("collected", lambda _: request)
        bids = np.empty(len(self.layout.book.bids))
        for host, held in answers.items():
            bids[host.pairs] = held
        return bids

    def hear_goods(self, session: GoodSession, message: AttendAsGoodRequest) -> None:
        kind, host = message.WhichOneof("kind"), self._hosts.get(session)
        if host is None or kind != self._expected_kind:
            return
        answer = getattr(message, kind)
        if (answer.epoch, answer.round) != (self.number, self._round):
            return
        if kind == "tally":
            if len(answer.arrival_seconds) != len(host.seats):
                raise Refusal(StatusCode.INVALID_ARGUMENT, "a tally needs an arrival for each seat")
            answer = unpack_floats(answer.totals, len(host.buyers), "totals"), answer.arrival_seconds[:]
        elif kind == "closed":
            answer = unpack_floats(answer.money, len(host.goods), "money")
        elif kind == "collected":
            answer = unpack_floats(answer.bids, len(host.pairs), "bids")
        self._answers.setdefault(host, answer)

    def hear_ready(self, session: BuyerSession, ready: Ready) -> bool:
        """Whether this made the session ready."""
        seat = self._seats.get(session)
        if seat is None or session.ready or ready.epoch != self.number or ready.serial < session.first_fresh_brief:
            return False
        if session.late:
            _log.info("%s is back", session)
        session.ready, session.late = True, False
        self._awaited.pop(seat, None)
        return True

    def hear_report(self, session: BuyerSession, report: Report) -> None:
        seat = self._seats.get(session)
        if (
            seat is None
            or seat not in self._awaited
            or not session.ready
            or (report.epoch, report.round) != (self.number, self._round)
        ):
            return
        if (packed := report.packed) or len(seat.buyers) > 1:
            self._reports[:, seat.buyers] = unpack_reports(packed, len(seat.buyers))
        else:
            given = {field.name: number for field, number in report.ListFields()}
            self._reports[:, seat.buyers[0]] = [given.get(name, np.nan) for name in Reports._fields]
        del self._awaited[seat]
        self._reported_at[seat] = self._clock.now

    def lose(self, session: Session) -> None:
        """A call has ended. No deadline is spent on a buyer that is known to be gone."""
        if isinstance(session, GoodSession):
            self._goods_lost |= session in self._hosts
        elif (seat := self._seats.get(session)) is not None:
            self._awaited.pop(seat, None)
            if self._expected_kind == "tally":
                for host, place in seat.places:
                    self._send_count(host, without=[place])

    def waiting_for(self) -> list[Session]:
        """Who holds up the present step. Until the deadline, a tally that is missing may be any buyer's fault."""
        if self._expected_kind:
            return [host.session for host in self.layout.hosts if host not in self._answers]
        return [seat.session for seat in self._awaited]

    def _open(self, plain: bool) -> list[Seat]:
        opening = Open(
            epoch=self.number, round=self._round, deadline_seconds=self._settings.deadline_seconds, plain=plain
        )
        message, opened = AttendAsBuyerResponse(open=opening), []
        for seat in self.layout.seats:
            session = seat.session
            if not session.open or session.sidelined:
                continue
            if session.ready:
                opened.append(seat)
                self._outbox.append((session, message))
            elif self._clock.now >= session.next_brief_at:
                self._brief(seat)
        self._awaited = dict.fromkeys(opened)
        return opened

    def _tallies(self) -> Script[dict[Host, Any]]:
        self._expected_kind, self._answers = "tally", {}
        everyone = len(self._awaited) == len(self._seats)
        for host in self.layout.hosts:
            if not (everyone and host.seats and host.seats[-1] is not None):
                self._send_count(host, [place for place, seat in enumerate(host.seats) if seat not in self._awaited])
        yield from self._wait(self._all_answered)
        at_once = AttendAsGoodResponse(count=Count(epoch=self.number, round=self._round, at_once=True))
        return (yield from self._keep_asking(lambda _: at_once))

    def _add_up(self, tallies: dict[Host, Any], opened: list[Seat]) -> tuple[Floats, dict[Seat, float], list[Seat]]:
        """Each buyer's total (NaN unless all its goods accepted its bids), each seat's time, and those not heard."""
        totals = np.full(len(self._limits), np.nan)
        if len(opened) == len(self._seats) and self.layout.nobody_is_away:
            totals[:] = 0.0
        else:
            for seat in opened:
                totals[seat.buyers] = 0.0
        seconds = dict.fromkeys(opened, 0.0)
        unheard: dict[Seat, None] = {}
        for host in self.layout.hosts:
            placed, arrivals = tallies[host]
            with np.errstate(over="ignore"):
                totals[host.buyers] += placed
            for bidder, arrival in zip(host.seats, arrivals, strict=True):
                if bidder in seconds:
                    seconds[bidder] = max(seconds[bidder], arrival)
                    if arrival < 0 and bidder.session.open:
                        unheard[bidder] = None
        return totals, seconds, list(unheard)

    def _close(self, counted: Flags, totals: Floats) -> Script[Floats]:
        all_count, overspent = counted.all(), totals > self._limits
        if not all_count and overspent.any():
            self._tell_overspenders(overspent, totals)

        def close(host: Host) -> AttendAsGoodResponse:
            message = Close(epoch=self.number, round=self._round)
            if not all_count:
                message.uncounted = pack_indices(np.flatnonzero(~counted[host.buyers]))
                message.overspent = pack_indices(np.flatnonzero(overspent[host.buyers]))
            return AttendAsGoodResponse(close=message)

        money = np.zeros(len(self.layout.market.goods))
        for host, held in (yield from self._ask_goods("closed", close)).items():
            money[host.goods] = held
        return money

    def _tell_overspenders(self, overspent: Flags, totals: Floats) -> None:
        market = self.layout.market
        for seat in self.layout.seats:
            for buyer in seat.buyers[overspent[seat.buyers]][:1]:
                reason = (
                    f"buyer {market.buyers[buyer]!r} bid {totals[buyer]:.12g} in all, over its budget of "
                    f"{market.budgets[buyer]:.12g}, so its previous bids stand"
                )
                self._outbox.append(
                    (seat.session, AttendAsBuyerResponse(refusal=Refusal(StatusCode.OUT_OF_RANGE, reason).message()))
                )

    def _brief(self, seat: Seat) -> None:
        session = seat.session
        session.briefs_sent += 1
        session.next_brief_at = self._clock.now + self._settings.deadline_seconds
        brief = Brief(
            epoch=self.number,
            serial=session.briefs_sent,
            revision=seat.wants.revision,
            budgets=self.layout.market.budgets[seat.buyers].tolist(),
            ticket=session.ticket,
            routes=seat.routes,
            tolerance=self._settings.tolerance,
        )
        self._outbox.append((session, AttendAsBuyerResponse(brief=brief)))

    def _mark_late(self, seats: list[Seat], what: str) -> None:
        for seat in seats:
            session = seat.session
            self._awaited.pop(seat, None)
            if session.ready:
                session.first_fresh_brief, session.next_brief_at = session.briefs_sent + 1, self._clock.now
            session.ready, session.late = False, True
            _log.warning("%s %s: it may be slow, paused or cut off. Its previous bids stand", session, what)

    def _send_count(self, host: Host, without: list[int]) -> None:
        count = Count(epoch=self.number, round=self._round, without=without)
        self._outbox.append((host.session, AttendAsGoodResponse(count=count)))

    def _ask_goods(self, kind: str, request: Callable[[Host], AttendAsGoodResponse]) -> Script[dict[Host, Any]]:
        self._expected_kind, self._answers = kind, {}
        return (yield from self._keep_asking(request))

    def _keep_asking(self, request: Callable[[Host], AttendAsGoodResponse]) -> Script[dict[Host, Any]]:
        clock, started = self._clock, self._clock.now
        while silent := [host for host in self.layout.hosts if host not in self._answers]:
            if clock.now >= min(started + self._settings.wait_seconds, clock.stop_at + 4 * self._grace_seconds):
                raise GoodsSilent(silent)
            self._outbox.extend((host.session, request(host)) for host in silent)
            yield from self._wait(self._all_answered, steps=4, since=started)
        self._expected_kind = ""
        return self._answers

    def _all_answered(self) -> bool:
        return len(self._answers) == len(self._hosts)

    def _wait(self, done: Callable[[], bool], steps: int = 1, since: float | None = None) -> Script[None]:
        """Wait for at most the deadline. A clearing that must stop allows each later step a little more grace."""
        self.waiting_since = self._clock.now if since is None else since
        deadline = self._clock.now + self._settings.deadline_seconds
        yield from self._clock.until(lambda: self._goods_lost or done(), deadline, steps * self._grace_seconds)
        if self._goods_lost:
            raise GoodsLost
