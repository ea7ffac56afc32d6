"""The exchanges of one epoch: load the goods, brief the buyers, play rounds, collect the bids.

A round:
1. Open goes to every ready buyer, which bids directly at its goods.
2. The goods tally what was placed. At the deadline they are asked for what they have.
3. A buyer counts if all its goods heard it and its total is within its budget.
4. Close names the rest, and is repeated until every good has committed the round (`GoodState._commit`).
5. The buyers report. One that missed a deadline is left out until it answers a new brief.

Goods are waited for, buyers are not. Losing a good ends the epoch, and the next starts from the last checkpoint.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from grpc import StatusCode

from coordinator.clock import Clock, Script
from coordinator.membership.sessions import BuyerSession, GoodSession, Outbox, Session
from coordinator.rounds.placement import BuyerShard, GoodsShard, Placement
from coordinator.rounds.polling import Poll, Stage, Tally
from coordinator.rounds.readiness import Readiness
from coordinator.rounds.reports import RoundReports
from coordinator.rounds.units_taken import UnitsTaken
from coordinator.settings import Settings
from coordinator.storage.checkpoint import with_slack
from market_core.arrays import Flags, Floats
from market_core.buyers.reports import Reports
from market_core.finish_step import FinishStep
from market_core.measures.figures import Figures
from market_wire.finish import finish_step_number
from market_wire.packing import pack_indices
from market_wire.refusal import Refusal
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Itemize, Open, Proposal, Ready, Report, Shortlist
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse, Close, Collect, Count

# When bids take this long, the goods are asked whose they lack, so that the status can name the right node.
_ENQUIRY_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class RoundOutcome:
    number: int
    money: Floats  # each good's price times its supply
    errors: Floats  # each buyer's or, from a summary, its process's. Unknown if its bids were missing or refused
    figures: Figures
    counted: Flags
    bid_seconds: dict[BuyerShard, float]  # how long each awaited buyer shard took
    report_seconds: dict[BuyerShard, float]
    missed: list[BuyerShard]  # those that missed a deadline
    shortlists: dict[BuyerShard, Shortlist]


class FinishPlan(NamedTuple):
    """A round's part in the exact finish."""

    step: FinishStep
    willing: Mapping[BuyerShard, Proposal | None]  # those that take part, with any proposal


ORDINARY = FinishPlan(FinishStep.NONE, {})


class Epoch:
    def __init__(self, placement: Placement, settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self.placement, self.number = placement, placement.checkpoint.epoch
        self.poll = Poll(self.number, placement.goods_shards, settings, clock, outbox)
        self.readiness = Readiness(placement, settings, clock, outbox)
        self.taken = UnitsTaken(placement)
        self.waiting_since = clock.now  # for the present stage
        self._settings, self._clock, self._outbox = settings, clock, outbox
        self._buyer_shards = {shard.session: shard for shard in placement.buyer_shards}
        self._limits = with_slack(placement.market.budgets)
        self._round = placement.checkpoint.round
        # Each buyer's total at each goods shard, as last tallied.
        self._shard_totals = {shard: np.full(len(shard.buyers), np.nan) for shard in placement.goods_shards}
        self._awaited: dict[BuyerShard, None] = {}  # a set with a repeatable order
        self._reports = RoundReports(placement, settings, self.taken)
        self._reported_at: dict[BuyerShard, float] = {}

    def load_goods(self) -> Script[None]:
        yield from self._ask_goods("loaded", self.placement.load)

    def brief_buyers(self) -> Script[None]:
        self._awaited = dict.fromkeys(self.readiness.begin())
        yield from self._wait_for_buyers("its brief", Stage.BIDS)

    def play(
        self, number: int, plain: bool, barred: Flags | None, finish: FinishPlan = ORDINARY
    ) -> Script[RoundOutcome]:
        """Play one round. Buyers that are `barred` take part, but their bids do not count."""
        self._round, self._reported_at = number, {}
        self._reports = RoundReports(self.placement, self._settings, self.taken)
        opened = self._open(plain, finish)
        tallies = yield from self._tallies()
        totals, bid_seconds, unheard = self._add_up(tallies, opened)
        for shard, goods_shard in unheard.items():
            self._awaited.pop(shard, None)
            self.readiness.mark_late(shard, f"did not reach {goods_shard.session} before round {number}'s deadline")

        acceptable = totals <= self._limits
        counted = acceptable if barred is None else acceptable & ~barred
        bid_sums = yield from self._close(counted, totals)
        closed_at = self._clock.now
        silent = yield from self._wait_for_buyers(f"round {number}'s prices", Stage.REPORTS)

        self._reports.refused = None if acceptable.all() else ~acceptable
        report_seconds = {shard: max(at - closed_at, 0.0) for shard, at in self._reported_at.items()}
        missed = [*unheard, *silent]
        market, (errors, figures) = self.placement.market, self._reports.measures()
        money, figures = market.money_at(bid_sums), figures.with_reserves(market, bid_sums)
        return RoundOutcome(
            number, money, errors, figures, counted, bid_seconds, report_seconds, missed, self._reports.shortlists
        )

    def collect(self) -> Script[tuple[Floats, Reports]]:
        """The bids that stand, in the order of the placement's checkpoint, and each buyer's report on them."""
        itemize = AttendAsBuyerResponse(itemize=Itemize(epoch=self.number, round=self._round))
        self._awaited = dict.fromkeys(shard for shard in self._reports.summaries if shard.session.open)
        self._outbox.extend((shard.session, itemize) for shard in self._awaited)
        request = AttendAsGoodResponse(collect=Collect(epoch=self.number, round=self._round))
        answers = yield from self._ask_goods("collected", lambda _: request)
        if self._awaited:
            yield from self._wait_for_buyers("the request for its reports", Stage.ITEMIZED_REPORTS)
        return self.placement.in_checkpoint_order(answers), self.reports()

    def reports(self) -> Reports:
        """Each buyer's own, on the last round played."""
        return self._reports.itemized()

    def hear_ready(self, session: BuyerSession, ready: Ready) -> None:
        if (shard := self._buyer_shards.get(session)) is not None and ready.epoch == self.number:
            self.taken.hear_ready(shard, ready)
            if self.readiness.hear(shard, ready):
                self._awaited.pop(shard, None)

    def hear_report(self, session: BuyerSession, report: Report) -> None:
        shard = self._buyer_shards.get(session)
        is_current = session.ready and (report.epoch, report.round) == (self.number, self._round)
        if shard in self._awaited and is_current and self._reports.hear(shard, report):
            del self._awaited[shard]
            self._reported_at[shard] = self._clock.now

    def refuse(self, shard: BuyerShard, reason: str, code: StatusCode = StatusCode.INVALID_ARGUMENT) -> None:
        """The call stays open."""
        self._outbox.append((shard.session, AttendAsBuyerResponse(refusal=Refusal(code, reason).message())))

    def lose(self, session: Session) -> None:
        """A call has ended. No deadline is spent on a buyer that is known to be gone."""
        if isinstance(session, GoodSession):
            self.poll.lose(session)
        elif (shard := self._buyer_shards.get(session)) is not None:
            self._awaited.pop(shard, None)
            if self.poll.expected == "tally":
                for goods_shard, place in shard.places:
                    self._send_count(goods_shard, without=[place])

    def waiting_for(self) -> list[Session]:
        """Who holds up the present stage."""
        if not self.poll.expected:
            return [shard.session for shard in self._awaited]
        lacking = self._lacking().values() if self.poll.expected == "tally" else ()
        buyers = dict.fromkeys(shard.session for buyer_shards in lacking for shard in buyer_shards)
        return [*(goods_shard.session for goods_shard in self.poll.silent()), *buyers]

    def _open(self, plain: bool, finish: FinishPlan) -> list[BuyerShard]:
        opening = Open(
            epoch=self.number, round=self._round, deadline_seconds=self._settings.deadline_seconds, plain=plain
        )
        message, opened = AttendAsBuyerResponse(open=opening), self.readiness.call_the_roll()
        for shard in opened:
            own = message
            if shard in finish.willing:
                own = AttendAsBuyerResponse(open=opening)
                own.open.MergeFrom(Open(finish_step=finish_step_number(finish.step), proposal=finish.willing[shard]))
            self._outbox.append((shard.session, own))
        self._awaited = dict.fromkeys(opened)
        return opened

    def _tallies(self) -> Script[dict[GoodsShard, Tally]]:
        poll, opened_at = self.poll, self._clock.now
        poll.expect("tally", self._round)
        self.waiting_since, deadline = opened_at, opened_at + self._settings.deadline_seconds
        everyone = len(self._awaited) == len(self._buyer_shards)
        for goods_shard in self.placement.goods_shards:
            if not (everyone and goods_shard.buyer_shards and goods_shard.buyer_shards[-1] is not None):
                self._send_count(
                    goods_shard,
                    [place for place, shard in enumerate(goods_shard.buyer_shards) if shard not in self._awaited],
                )
        if not (yield from poll.wait(poll.all_answered, Stage.BIDS, limit=opened_at + _ENQUIRY_SECONDS)):
            yield from self._chase_tallies(deadline)
        return poll.conclude()

    def _chase_tallies(self, deadline: float) -> Script[None]:
        poll, clock, enquired_at = self.poll, self._clock, self._clock.now
        self._outbox.extend((goods_shard.session, self._count_now(goods_shard)) for goods_shard in poll.silent())
        yield from poll.wait(lambda: poll.all_answered() and not self._lacking(), Stage.BIDS, limit=deadline)
        all_answered = poll.all_answered()
        for goods_shard in self._lacking():  # some may have been heard since
            del poll.answers[goods_shard]
        yield from poll.insist(self._count_now)
        if not all_answered and clock.now - enquired_at > _ENQUIRY_SECONDS:
            # A good was held up itself. Bids that it has yet to read are not their buyers' lateness.
            yield from poll.wait(lambda: not self._lacking(), Stage.UNREAD_BIDS, limit=clock.now + _ENQUIRY_SECONDS)

    def _lacking(self) -> dict[GoodsShard, list[BuyerShard]]:
        """The awaited buyer shards that each goods shard had not heard when it last said."""
        lacking: dict[GoodsShard, list[BuyerShard]] = {}
        for goods_shard, tally in self.poll.answers.items():
            for shard, arrival in zip(goods_shard.buyer_shards, tally.arrival_seconds, strict=True):
                if arrival < 0 and shard in self._awaited:
                    lacking.setdefault(goods_shard, []).append(shard)
        return lacking

    def _add_up(
        self, tallies: dict[GoodsShard, Tally], opened: list[BuyerShard]
    ) -> tuple[Floats, dict[BuyerShard, float], dict[BuyerShard, GoodsShard]]:
        """Each buyer's total (NaN unless all its goods accepted its bids), each shard's time, and who missed whom."""
        everyone = len(opened) == len(self._buyer_shards) and self.placement.nobody_is_away
        totals = np.full(len(self._limits), 0.0 if everyone else np.nan)
        if not everyone:
            for shard in opened:
                totals[shard.buyers] = 0.0
        seconds = dict.fromkeys(opened, 0.0)
        unheard: dict[BuyerShard, GoodsShard] = {}
        for goods_shard in self.placement.goods_shards:
            changes, arrivals = tallies[goods_shard]
            placed = self._shard_totals[goods_shard] = changes.applied_to(self._shard_totals[goods_shard])
            with np.errstate(over="ignore"):
                totals[goods_shard.buyer_span] += placed
            for bidder, arrival in zip(goods_shard.buyer_shards, arrivals, strict=True):
                if bidder in seconds:
                    seconds[bidder] = max(seconds[bidder], arrival)
                    if arrival < 0 and bidder.session.open:
                        unheard[bidder] = goods_shard
        return totals, seconds, unheard

    def _close(self, counted: Flags, totals: Floats) -> Script[Floats]:
        all_count = counted.all()
        if not all_count and (overspent := totals > self._limits).any():
            self._tell_overspenders(overspent, totals)

        def close(goods_shard: GoodsShard) -> AttendAsGoodResponse:
            message = Close(epoch=self.number, round=self._round)
            if not all_count:
                message.uncounted = pack_indices(np.flatnonzero(~counted[goods_shard.buyers]))
                message.overspent = pack_indices(np.flatnonzero(overspent[goods_shard.buyers]))
            return AttendAsGoodResponse(close=message)

        money = np.zeros(len(self.placement.market.goods))
        for goods_shard, held in (yield from self._ask_goods("closed", close)).items():
            money[goods_shard.goods] = held
        return money

    def _tell_overspenders(self, overspent: Flags, totals: Floats) -> None:
        market = self.placement.market
        for shard in self.placement.buyer_shards:
            for buyer in shard.buyers[overspent[shard.buyers]][:1]:
                reason = (
                    f"buyer {market.buyers[buyer]!r} bid {totals[buyer]:.12g} in all, over its budget of "
                    f"{market.budgets[buyer]:.12g}, so its previous bids stand"
                )
                self.refuse(shard, reason, StatusCode.OUT_OF_RANGE)

    def _send_count(self, goods_shard: GoodsShard, without: list[int]) -> None:
        count = Count(epoch=self.number, round=self._round, without=without)
        self._outbox.append((goods_shard.session, AttendAsGoodResponse(count=count)))

    def _count_now(self, _: GoodsShard) -> AttendAsGoodResponse:
        return AttendAsGoodResponse(count=Count(epoch=self.number, round=self._round, at_once=True))

    def _ask_goods(
        self, kind: str, request: Callable[[GoodsShard], AttendAsGoodResponse]
    ) -> Script[dict[GoodsShard, Any]]:
        self.waiting_since = self._clock.now
        self.poll.expect(kind, self._round)
        yield from self.poll.insist(request)
        return self.poll.conclude()

    def _wait_for_buyers(self, to_answer: str, stage: Stage) -> Script[list[BuyerShard]]:
        """Gives those that missed the deadline."""
        self.waiting_since = self._clock.now
        yield from self.poll.wait(lambda: not self._awaited, stage)
        late, self._awaited = list(self._awaited), {}
        for shard in late:
            self.readiness.mark_late(shard, f"did not answer {to_answer} before the deadline")
        return late
