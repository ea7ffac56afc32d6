"""Which buyers rounds are opened to: those that have answered a brief, and have missed no deadline since.

So a buyer that is slow, paused or cut off costs one deadline, and no more until it answers again.
"""

import logging

from coordinator.clock import Clock
from coordinator.membership.sessions import Outbox
from coordinator.rounds.placement import BuyerShard, Placement
from coordinator.settings import Settings
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerResponse, Brief, Ready

_log = logging.getLogger(__name__)


class Readiness:
    def __init__(self, placement: Placement, settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self._placement, self._settings, self._clock, self._outbox = placement, settings, clock, outbox
        self._least_budget = placement.market.least_budget()
        self.straggler_returned = False  # since the last round opened

    def begin(self) -> list[BuyerShard]:
        """Brief everyone. Gives the buyer shards whose answers are worth waiting for."""
        for shard in self._placement.buyer_shards:
            shard.session.ready, shard.session.first_fresh_brief = False, shard.session.briefs_sent + 1
            self._brief(shard)
        return [shard for shard in self._placement.buyer_shards if shard.session.open and not shard.session.late]

    def call_the_roll(self) -> list[BuyerShard]:
        """The buyer shards to open a round to. The others are briefed again, once a deadline."""
        self.straggler_returned, ready = False, []
        for shard in self._placement.buyer_shards:
            session = shard.session
            if not session.open or session.sidelined:
                continue
            if session.ready:
                ready.append(shard)
            elif self._clock.now >= session.next_brief_at:
                self._brief(shard)
        return ready

    def hear(self, shard: BuyerShard, ready: Ready) -> bool:
        """Whether this, which is of the present epoch, made the buyer shard ready."""
        session = shard.session
        if session.ready or ready.serial < session.first_fresh_brief:
            return False
        if session.late:
            _log.info("%s is back", session)
            self.straggler_returned |= not session.why_frozen
        session.ready, session.late = True, False
        return True

    def mark_late(self, shard: BuyerShard, what: str) -> None:
        session = shard.session
        if session.ready:
            session.first_fresh_brief, session.next_brief_at = session.briefs_sent + 1, self._clock.now
        session.ready, session.late = False, True
        _log.warning("%s %s: it may be slow, paused or cut off. Its previous bids stand", session, what)

    def _brief(self, shard: BuyerShard) -> None:
        session = shard.session
        session.briefs_sent += 1
        session.next_brief_at = self._clock.now + self._settings.deadline_seconds
        brief = Brief(
            epoch=self._placement.checkpoint.epoch,
            serial=session.briefs_sent,
            revision=shard.declaration.revision,
            budgets=self._placement.market.budgets[shard.buyers].tolist(),
            ticket=session.ticket,
            routes=shard.routes,
            tolerance=self._settings.tolerance,
            accepts_summaries=self._settings.accepts_summaries,
            accepts_max_units=bool(shard.declaration.declining) or not shard.declaration.method,
        )
        if shard.declaration.declining:
            brief.least_budget, standing = self._least_budget, self._placement.checkpoint.tasks
            for position, tasks in shard.declaration.declining.items():
                brief.tasks.extend(standing[session.names[position]].get(task, 0.0) for task in tasks)
        brief.follows_proposal = shard.declaration.shares_rates and self._placement.checkpoint.follows_proposal
        if brief.follows_proposal and shard.declaration.declining:
            brief.max_units.extend(self._placement.declared_max_units(shard).tolist())
        self._outbox.append((session, AttendAsBuyerResponse(brief=brief)))
