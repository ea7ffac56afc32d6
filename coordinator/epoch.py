"""The exchanges of one epoch: load the goods, brief the buyers, play rounds, collect the bids.

A round:
1. Open goes to every ready buyer, which bids directly at its goods.
2. The goods tally what was placed. At the deadline they are asked for what they have.
3. A buyer counts if all its goods heard it and its total is within its budget.
4. Close names the rest. It is repeated until every good has committed.
5. The buyers report. One that missed a deadline is left out until it answers a new brief.

Goods are waited for, buyers are not. Losing a good ends the epoch, and the next starts from the last checkpoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from grpc import StatusCode

from coordinator.book import with_slack
from coordinator.briefing import Briefing
from coordinator.clock import Clock, Script
from coordinator.layout import Host, Layout, Seat
from coordinator.polling import Poll, Tally
from coordinator.reporting import RoundReports
from coordinator.sessions import BuyerSession, GoodSession, Outbox, Session
from coordinator.settings import Settings
from market_core.arrays import Flags, Floats
from market_core.figures import Figures
from market_core.measures import Reports
from market_wire.packing import pack_indices
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Itemize, Open, Ready, Report
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse, Close, Collect, Count

# When bids take this long, the goods are asked whose they lack, so that the status can name the right node.
_ENQUIRY_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Played:
    number: int
    money: Floats
    errors: Floats  # each buyer's or, from a summary, its process's. Unknown if its bids were missing or refused
    figures: Figures
    counted: Flags
    bid_seconds: dict[Seat, float]  # how long each awaited seat took
    report_seconds: dict[Seat, float]
    missed: list[Seat]  # those that missed a deadline


class Epoch:
    def __init__(self, layout: Layout, settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self.layout, self.number = layout, layout.book.epoch
        self.poll = Poll(self.number, layout.hosts, settings, clock, outbox)
        self.briefing = Briefing(layout, settings, clock, outbox)
        self.waiting_since = clock.now  # for the present step
        self._settings, self._clock, self._outbox = settings, clock, outbox
        self._seats = {seat.session: seat for seat in layout.seats}
        self._limits = with_slack(layout.market.budgets)
        self._round = layout.book.round
        self._host_totals = {host: np.full(len(host.buyers), np.nan) for host in layout.hosts}  # as last tallied
        self._awaited: dict[Seat, None] = {}  # a set with a repeatable order
        self._reports = RoundReports(layout, settings)
        self._reported_at: dict[Seat, float] = {}

    def load_goods(self) -> Script[None]:
        yield from self._ask_goods("loaded", self.layout.load)

    def brief_buyers(self) -> Script[None]:
        self._awaited = dict.fromkeys(self.briefing.begin())
        yield from self._wait_for_buyers("its brief", step=1)

    def play(self, number: int, plain: bool, barred: Flags | None) -> Script[Played]:
        """Play one round. Buyers that are `barred` take part, but their bids do not count."""
        self._round, self._reported_at = number, {}
        self._reports = RoundReports(self.layout, self._settings)
        opened = self._open(plain)
        tallies = yield from self._tallies()
        totals, bid_seconds, unheard = self._add_up(tallies, opened)
        for seat, host in unheard.items():
            self._awaited.pop(seat, None)
            self.briefing.mark_late(seat, f"did not reach {host.session} before round {number}'s deadline")

        acceptable = totals <= self._limits
        counted = acceptable if barred is None else acceptable & ~barred
        money = yield from self._close(counted, totals)
        closed_at = self._clock.now
        silent = yield from self._wait_for_buyers(f"round {number}'s prices", step=3)

        self._reports.refused = None if acceptable.all() else ~acceptable
        report_seconds = {seat: max(at - closed_at, 0.0) for seat, at in self._reported_at.items()}
        missed = [*unheard, *silent]
        return Played(number, money, *self._reports.measures(), counted, bid_seconds, report_seconds, missed)

    def collect(self) -> Script[tuple[Floats, Reports]]:
        """The bids that stand, in the order of the layout's book, and each buyer's report on them."""
        itemize = AttendAsBuyerResponse(itemize=Itemize(epoch=self.number, round=self._round))
        self._awaited = dict.fromkeys(seat for seat in self._reports.summaries if seat.session.open)
        self._outbox.extend((seat.session, itemize) for seat in self._awaited)
        request = AttendAsGoodResponse(collect=Collect(epoch=self.number, round=self._round))
        answers = yield from self._ask_goods("collected", lambda _: request)
        if self._awaited:
            yield from self._wait_for_buyers("the request for its reports", step=5)
        return self.layout.in_book_order(answers), self.reports()

    def reports(self) -> Reports:
        """Each buyer's own, on the last round played."""
        return self._reports.itemized()

    def hear_ready(self, session: BuyerSession, ready: Ready) -> None:
        if (seat := self._seats.get(session)) is not None and self.briefing.hear(seat, ready):
            self._awaited.pop(seat, None)

    def hear_report(self, session: BuyerSession, report: Report) -> None:
        seat = self._seats.get(session)
        is_current = session.ready and (report.epoch, report.round) == (self.number, self._round)
        if seat in self._awaited and is_current and self._reports.hear(seat, report):
            del self._awaited[seat]
            self._reported_at[seat] = self._clock.now

    def lose(self, session: Session) -> None:
        """A call has ended. No deadline is spent on a buyer that is known to be gone."""
        if isinstance(session, GoodSession):
            self.poll.lose(session)
        elif (seat := self._seats.get(session)) is not None:
            self._awaited.pop(seat, None)
            if self.poll.expected == "tally":
                for host, place in seat.places:
                    self._send_count(host, without=[place])

    def waiting_for(self) -> list[Session]:
        """Who holds up the present step."""
        if not self.poll.expected:
            return [seat.session for seat in self._awaited]
        lacking = self._lacking().values() if self.poll.expected == "tally" else ()
        buyers = dict.fromkeys(seat.session for seats in lacking for seat in seats)
        return [*(host.session for host in self.poll.silent()), *buyers]

    def _open(self, plain: bool) -> list[Seat]:
        opening = Open(
            epoch=self.number, round=self._round, deadline_seconds=self._settings.deadline_seconds, plain=plain
        )
        message, opened = AttendAsBuyerResponse(open=opening), self.briefing.call_the_roll()
        self._outbox.extend((seat.session, message) for seat in opened)
        self._awaited = dict.fromkeys(opened)
        return opened

    def _tallies(self) -> Script[dict[Host, Tally]]:
        poll, opened_at = self.poll, self._clock.now
        poll.expect("tally", self._round)
        self.waiting_since, deadline = opened_at, opened_at + self._settings.deadline_seconds
        everyone = len(self._awaited) == len(self._seats)
        for host in self.layout.hosts:
            if not (everyone and host.seats and host.seats[-1] is not None):
                self._send_count(host, [place for place, seat in enumerate(host.seats) if seat not in self._awaited])
        if not (yield from poll.wait(poll.all_answered, limit=opened_at + _ENQUIRY_SECONDS)):
            yield from self._chase_tallies(deadline)
        return poll.conclude()

    def _chase_tallies(self, deadline: float) -> Script[None]:
        poll, clock, enquired_at = self.poll, self._clock, self._clock.now
        self._outbox.extend((host.session, self._count_now(host)) for host in poll.silent())
        yield from poll.wait(lambda: poll.all_answered() and not self._lacking(), limit=deadline)
        all_answered = poll.all_answered()
        for host in self._lacking():  # some may have been heard since
            del poll.answers[host]
        yield from poll.insist(self._count_now)
        if not all_answered and clock.now - enquired_at > _ENQUIRY_SECONDS:
            # A good was held up itself. Bids that it has yet to read are not their buyers' lateness.
            yield from poll.wait(lambda: not self._lacking(), step=2, limit=clock.now + _ENQUIRY_SECONDS)

    def _lacking(self) -> dict[Host, list[Seat]]:
        """The awaited seats that each host had not heard when it last said."""
        lacking: dict[Host, list[Seat]] = {}
        for host, tally in self.poll.answers.items():
            for seat, arrival in zip(host.seats, tally.arrival_seconds, strict=True):
                if arrival < 0 and seat in self._awaited:
                    lacking.setdefault(host, []).append(seat)
        return lacking

    def _add_up(
        self, tallies: dict[Host, Tally], opened: list[Seat]
    ) -> tuple[Floats, dict[Seat, float], dict[Seat, Host]]:
        """Each buyer's total (NaN unless all its goods accepted its bids), each seat's time, and who missed whom."""
        everyone = len(opened) == len(self._seats) and self.layout.nobody_is_away
        totals = np.full(len(self._limits), 0.0 if everyone else np.nan)
        if not everyone:
            for seat in opened:
                totals[seat.buyers] = 0.0
        seconds = dict.fromkeys(opened, 0.0)
        unheard: dict[Seat, Host] = {}
        for host in self.layout.hosts:
            changes, arrivals = tallies[host]
            placed = self._host_totals[host] = changes.applied_to(self._host_totals[host])
            with np.errstate(over="ignore"):
                totals[host.buyer_span] += placed
            for bidder, arrival in zip(host.seats, arrivals, strict=True):
                if bidder in seconds:
                    seconds[bidder] = max(seconds[bidder], arrival)
                    if arrival < 0 and bidder.session.open:
                        unheard[bidder] = host
        return totals, seconds, unheard

    def _close(self, counted: Flags, totals: Floats) -> Script[Floats]:
        all_count = counted.all()
        if not all_count and (overspent := totals > self._limits).any():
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

    def _send_count(self, host: Host, without: list[int]) -> None:
        count = Count(epoch=self.number, round=self._round, without=without)
        self._outbox.append((host.session, AttendAsGoodResponse(count=count)))

    def _count_now(self, _: Host) -> AttendAsGoodResponse:
        return AttendAsGoodResponse(count=Count(epoch=self.number, round=self._round, at_once=True))

    def _ask_goods(self, kind: str, request: Callable[[Host], AttendAsGoodResponse]) -> Script[dict[Host, Any]]:
        self.waiting_since = self._clock.now
        self.poll.expect(kind, self._round)
        yield from self.poll.insist(request)
        return self.poll.conclude()

    def _wait_for_buyers(self, to_answer: str, step: int) -> Script[list[Seat]]:
        """Gives those that missed the deadline."""
        self.waiting_since = self._clock.now
        yield from self.poll.wait(lambda: not self._awaited, step)
        late, self._awaited = list(self._awaited), {}
        for seat in late:
            self.briefing.mark_late(seat, f"did not answer {to_answer} before the deadline")
        return late
