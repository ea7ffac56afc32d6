"""One clearing: epochs and rounds, from a change in the market to a published result."""

import logging
import math
from dataclasses import replace

import numpy as np

from coordinator.clock import Clock, Script
from coordinator.exact.finish import Finish
from coordinator.membership.membership import Membership
from coordinator.membership.sessions import Outbox
from coordinator.membership.stragglers import StragglerPolicy, was_restless
from coordinator.rounds.epoch import Epoch, FinishPlan, RoundOutcome
from coordinator.rounds.placement import Placement
from coordinator.rounds.polling import GoodsLost, GoodsSilent
from coordinator.rounds.recheck import same_declarations, same_reports
from coordinator.settings import Settings
from coordinator.storage.checkpoint import Checkpoint
from coordinator.storage.records import Carryover, Save, Stored
from coordinator.storage.round_log import RoundLog
from market_core.arrays import TINY, Floats
from market_core.buyers.reports import Reports
from market_core.dynamics.progress import Fallback
from market_core.errors import listing, plural
from market_core.finish_step import FinishStep
from market_core.result import Result, Status, unsettled_buyers
from market_wire.conversions import figures_message
from market_wire.finish import finish_step_number
from market_wire.packing import pack_floats
from market_wire.v1.coordinator_pb2 import ClosedRound

# Changes restart a clearing this many times. Later ones wait for its result, so that they cannot starve it.
_MOST_RESTARTS = 3
# A stream of new buyers holds up a clearing for at most this many quiet times.
_MOST_QUIET_TIMES = 5
# While only absent buyers are unsettled, rounds come this far apart. Returning nodes are placed no more often.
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
        self,
        checkpoint: Checkpoint,
        stored: Stored,
        settings: Settings,
        membership: Membership,
        clock: Clock,
        outbox: Outbox,
    ) -> None:
        self.checkpoint = checkpoint  # the last one
        self.saves: list[Save] = []  # for the state machine to hand on
        self.result_count = stored.result_count
        self.round_log = RoundLog(checkpoint.market.goods, stored.is_durable)
        self.stragglers = StragglerPolicy(settings, membership)
        self.finish = Finish(settings, clock)
        self.epoch: Epoch | None = None
        self.round = checkpoint.round
        self.figures = checkpoint.figures()
        self.gathering = False
        self.stop_reason = ""
        self._settings, self._membership, self._clock, self._outbox = settings, membership, clock, outbox
        self._restarts = 0
        self._afresh = False
        self._partial_from = -math.inf
        self._started_at = clock.now
        self._money: Floats | None = None
        self._prices_rising = False
        self._fallback = Fallback()

    def run(self, afresh: bool) -> Script[Result]:
        """Clear the market, and give the result to `publish`. Unless `afresh`, go on from the last checkpoint."""
        clock, settings = self._clock, self._settings
        clock.stop_at = clock.now + settings.time_limit_seconds
        self.stop_reason = f"the time limit of {settings.time_limit_seconds:g} s passed"
        self._restarts, self._afresh = 0, afresh
        self._started_at = clock.now - self.checkpoint.seconds
        self.stragglers.begin_clearing()
        self.finish.begin_clearing()
        yield from self._admit()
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
                _log.warning(
                    "a good's process was lost. Once it is back, the rounds go on from round %d",
                    self.checkpoint.round + 1,
                )
                continue
            except GoodsSilent as silence:
                missing = [self.checkpoint.market.goods[good] for shard in silence.shards for good in shard.goods]
                ending = Status.STOPPED, self._why_waiting_ended(missing)
            if ending is not None:
                clock.stop_at = math.inf
                return self._conclude(*ending, missing)

    def publish(self, result: Result, carryover: Carryover | None) -> Result:
        """Number and store a result of the last checkpoint."""
        self.checkpoint, self.result_count = replace(self.checkpoint, published=True), self.result_count + 1
        self._save(numbered := replace(result, number=self.result_count), carryover)
        return numbered

    def gather_newcomers(self) -> Script[None]:
        """Wait until no new buyer has joined for the quiet time, so that agents that start together clear together."""
        membership, clock, quiet = self._membership, self._clock, self._settings.quiet_seconds
        give_up_at, was_gathering, seen = clock.now + _MOST_QUIET_TIMES * quiet, self.gathering, membership.newcomers

        def another_joined() -> bool:
            return membership.newcomers > seen

        self.gathering = True
        while (yield from clock.until(another_joined, min(clock.now + quiet, give_up_at))):
            seen = membership.newcomers
        self.gathering = was_gathering

    def recheck(self, last: Result) -> Script[bool]:
        """Whether the last result still holds. It may raise GoodsLost or GoodsSilent, and then nothing is known."""
        membership, checkpoint = self._membership, self.checkpoint
        membership.admit(self._clock.now)
        placement = Placement(membership, checkpoint, checkpoint.epoch + 1)
        if not same_declarations(placement.checkpoint, checkpoint):
            return False
        membership.forget_returns()
        for session in membership.buyer_sessions:
            session.sidelined = False  # it may keep up by now
        self.checkpoint = replace(checkpoint, epoch=placement.checkpoint.epoch)
        self._save()
        self.epoch = Epoch(placement, self._settings, self._clock, self._outbox)
        return (yield from same_reports(self.epoch, checkpoint, was_restless(last), self._settings, self._clock))

    def _gather_buyers(self) -> Script[None]:
        """A fixed market starts with everyone, so that its rounds do not depend on who came first."""
        if not self._settings.live:
            wait, patience = self._settings.wait_seconds, self._settings.patience_seconds
            self.gathering = True
            deadline = self._clock.now + (wait if self.checkpoint.round < 0 else min(wait, patience))
            yield from self._clock.until(lambda: not self._membership.away_since, deadline)
            self.gathering = False

    def _gather_goods(self) -> Script[list[str]]:
        """The goods that are still missing when the wait ends. Meanwhile the operator may remove them."""
        membership, deadline = self._membership, self._clock.now + self._settings.wait_seconds
        if self.epoch is None and not self._settings.live:
            deadline = self._started_at + self.checkpoint.seconds + self._settings.wait_seconds
        self.gathering = True
        while membership.missing_goods() and (
            yield from self._clock.until(lambda: not membership.missing_goods() or membership.market_changed, deadline)
        ):
            if membership.market_changed:
                yield from self._take_changes()
            self._partial_from = self._clock.now + min(_FOLLOW_SECONDS, self._settings.patience_seconds)
        self.gathering = False
        return membership.missing_goods()

    def _why_waiting_ended(self, missing_goods: list[str]) -> str:
        if self._clock.now >= self._clock.stop_at:
            return self.stop_reason
        return f"waited {self._settings.wait_seconds:g} s for good {listing(missing_goods)}"

    def _admit(self) -> Script[None]:
        if self._membership.newcomers and self._settings.every is None:  # a period has gathered them already
            yield from self.gather_newcomers()
        self._membership.admit(self._clock.now)

    def _take_changes(self) -> Script[None]:
        yield from self._admit()
        self._restarts, self._afresh = self._restarts + 1, True

    def _play_epoch(self) -> Script[Ending | None]:
        """None means that another epoch is needed."""
        clock, membership = self._clock, self._membership
        epoch = self._begin_epoch()
        began = clock.now
        yield from epoch.load_goods()
        spacing = self._checkpoint_spacing(clock.now - began)  # to collect bids costs about as much as to load them
        yield from epoch.brief_buyers()
        self.finish.begin_epoch(epoch, self.stragglers.frozen)
        regroup_at, checkpoint_at = clock.now + _PAUSE_SECONDS, clock.now + spacing
        ending = self._limit_reached()
        while ending is None:
            plan = yield from self.finish.plan()
            outcome = yield from self._play_round(epoch, plan)
            verdict, limit = self._verdict(outcome), self._limit_reached()
            self.finish.review(outcome, self.stragglers.frozen, could_end=verdict is not None)
            ending = None if self.finish.is_under_way and limit is None else verdict or limit
            if ending is None and not self.finish.is_under_way and self._only_waiting(outcome):
                yield from clock.until(
                    lambda: membership.placement_changed and clock.now >= regroup_at, clock.now + _PAUSE_SECONDS
                )
            restart = membership.market_changed and self._restarts < _MOST_RESTARTS
            regroup = membership.placement_changed and clock.now >= regroup_at
            if ending or restart or regroup or clock.now >= checkpoint_at:
                began = clock.now
                bids, reports = yield from epoch.collect()
                seconds = clock.now - self._started_at
                self.checkpoint = replace(
                    self.checkpoint,
                    round=outcome.number,
                    bids=bids,
                    reports=reports,
                    seconds=seconds,
                    max_units=epoch.taken.max_units(),
                    tasks=epoch.taken.tasks(),
                    follows_proposal=plan.step is FinishStep.PROPOSAL,
                )
                if ending is None and (restart or regroup):
                    if restart:
                        yield from self._take_changes()
                    return None
                if ending is None:
                    self._save()
                checkpoint_at = clock.now + self._checkpoint_spacing(clock.now - began)
        return ending

    def _checkpoint_spacing(self, cost_seconds: float) -> float:
        usual = self._settings.checkpoint_seconds
        return min(max(usual, cost_seconds / _CHECKPOINT_SHARE), _MOST_CHECKPOINT_STRETCH * usual)

    def _begin_epoch(self) -> Epoch:
        if self._afresh:
            # The old bids stay, for the buyers to start from.
            unknown = Reports.unknown(len(self.checkpoint.market.buyers))  # the values may have changed
            self.checkpoint = replace(self.checkpoint, round=-1, seconds=0.0, reports=unknown)
            self._afresh, self._fallback = False, Fallback()
            self.finish.begin_clearing()
        if self.checkpoint.round < 0:
            self._started_at = self._clock.now
        placement = Placement(self._membership, self.checkpoint, self.checkpoint.epoch + 1)
        self._membership.forget_returns()
        self.checkpoint, self.round, self._money = placement.checkpoint, placement.checkpoint.round, None
        self._save()  # the epoch's number is stored before anyone hears it
        self.stragglers.begin_epoch(placement, self._clock.now)
        self.epoch = Epoch(placement, self._settings, self._clock, self._outbox)
        return self.epoch

    def _play_round(self, epoch: Epoch, plan: FinishPlan) -> Script[RoundOutcome]:
        market, number, barred = self.checkpoint.market, self.round + 1, self.stragglers.frozen
        movers = self._settings.schedule.movers(number, len(market.buyers))
        if plan.step.holds_others_still:
            movers = epoch.placement.buyers_of(plan.willing)
        if movers is not None:
            barred = ~movers if barred is None else barred | ~movers
        plain = self.stragglers.suspects_momentum or not self._fallback.momentum
        outcome = yield from epoch.play(number, plain, barred, plan)
        self.round, self.figures = number, outcome.figures
        if not plan.step.holds_others_still:
            self._fallback.record(self.figures)
        self.stragglers.review(outcome, self._clock.now)

        money, before, self._money = outcome.money, self._money, outcome.money
        rises = np.full(1, np.nan) if before is None else (money - before) / np.maximum(np.maximum(money, before), TINY)
        # A strategy that measures its movement against its budget alone says that it has settled while it bids a tiny
        # price up. So no result is final while a strategy is bidding and a price is rising.
        strategies = any(not (shard.declaration.method or shard.session.why_frozen) for shard in outcome.report_seconds)
        self._prices_rising = strategies and not (rises <= self._settings.tolerance).all()
        closed = ClosedRound(
            epoch=epoch.number,
            round=number,
            seconds=self._clock.now - self._started_at,
            figures=figures_message(self.figures),
            price_movement=np.abs(rises).max(initial=0.0),
            counted=int(np.count_nonzero(outcome.counted)),
            buyer_count=len(market.buyers),
            prices=pack_floats(money / np.maximum(market.supplies, TINY)),
            results_before=self.result_count,
            beyond_the_paper=epoch.placement.is_beyond_the_paper or self.checkpoint.max_units is not None,
            finish_step=finish_step_number(plan.step),
        )
        self.round_log.add(closed, market.goods)
        return outcome

    def _verdict(self, outcome: RoundOutcome) -> Ending | None:
        settled, frozen = outcome.errors <= self._settings.tolerance, self.stragglers.frozen
        if self._prices_rising:
            return None
        if settled.all():
            return Status.CONVERGED, ""
        if frozen is not None and (settled | frozen).all() and self._clock.now >= self._partial_from:
            return Status.PARTIAL, "the others cleared against the frozen bids of the buyers that did not settle"
        return None

    def _only_waiting(self, outcome: RoundOutcome) -> bool:
        """Whether every buyer that can be heard and may move has settled, so that more rounds would only spin."""
        moving, frozen = outcome.errors > self._settings.tolerance, self.stragglers.frozen
        return not (self._prices_rising or (moving if frozen is None else moving & ~frozen).any())

    def _limit_reached(self) -> Ending | None:
        if self._clock.now >= self._clock.stop_at:
            return Status.STOPPED, self.stop_reason
        if self._settings.max_rounds is not None and self.round >= self._settings.max_rounds:
            return Status.STOPPED, f"the limit of {plural(self._settings.max_rounds, 'round')} was reached"
        return None

    def _conclude(self, status: Status, reason: str, missing_goods: list[str]) -> Result:
        checkpoint, tolerance = self.checkpoint, self._settings.tolerance
        why = self.stragglers.reasons() | dict.fromkeys(self._membership.away_since, "absent")
        unsettled = {
            name: f"{why[name]}; {figures}" if name in why else figures
            for name, figures in unsettled_buyers(checkpoint.market.buyers, checkpoint.reports, tolerance).items()
        }
        result = checkpoint.result(
            status=status,
            reason=reason,
            tolerance=tolerance,
            unsettled=unsettled,
            missing_goods=tuple(missing_goods),
        )
        if status is Status.STOPPED:  # whoever has returned by now is no reason to start again at once
            self._membership.forget_returns()
            if self.epoch is not None:
                self.epoch.readiness.straggler_returned = False
        self.round = checkpoint.round
        self.figures = checkpoint.figures()
        return self.finish.described(result)

    def _save(self, result: Result | None = None, carryover: Carryover | None = None) -> None:
        rounds = self.round_log.take_unsaved(self.checkpoint.market.goods)
        self.saves.append(Save(self.checkpoint, rounds, result, carryover))
