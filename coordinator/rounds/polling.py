"""Asking an epoch's goods. A request is repeated until every one of them has answered, or one is lost."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

from grpc import StatusCode

from coordinator.clock import Clock, Script
from coordinator.membership.sessions import GoodSession, Outbox
from coordinator.rounds.placement import GoodsShard
from coordinator.settings import Settings
from market_core.dynamics.changes import Changes
from market_wire.packing import unpack_changes, unpack_floats
from market_wire.refusal import Refusal
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest, AttendAsGoodResponse


class Stage(IntEnum):
    """What a round waits for, in order. Once a clearing must stop, each gets one grace period more than the last."""

    BIDS = 1  # or, before the first round, the answers to a brief
    UNREAD_BIDS = 2  # that a good which was held up has yet to read
    REPORTS = 3
    GOODS = 4
    ITEMIZED_REPORTS = 5


class GoodsLost(Exception):
    """A good's call ended, so the epoch is over."""


class GoodsSilent(Exception):
    """The wait for these shards ran out."""

    def __init__(self, shards: list[GoodsShard]) -> None:
        self.shards = shards


class Tally(NamedTuple):
    totals: Changes  # to those of the round before
    arrival_seconds: list[float]  # negative for a buyer shard that was not heard


class Poll:
    def __init__(self, epoch: int, shards: list[GoodsShard], settings: Settings, clock: Clock, outbox: Outbox) -> None:
        self._epoch, self._settings, self._clock, self._outbox = epoch, settings, clock, outbox
        self._shards = {shard.session: shard for shard in shards}
        self._grace_seconds = 0.5 + settings.deadline_seconds / 20  # for each Stage, once the clearing must stop
        self._round = -1
        self._lost = False
        self.expected = ""  # the kind of answer, while any is awaited
        self.answers: dict[GoodsShard, Any] = {}

    def expect(self, kind: str, round_number: int) -> None:
        self.expected, self._round, self.answers = kind, round_number, {}

    def insist(self, request: Callable[[GoodsShard], AttendAsGoodResponse]) -> Script[None]:
        """Ask those that have not answered, and again after each deadline, until all have."""
        clock, limit = self._clock, self._clock.now + self._settings.wait_seconds
        while silent := self.silent():
            if clock.now >= min(limit, clock.stop_at + Stage.GOODS * self._grace_seconds):
                raise GoodsSilent(silent)
            self._outbox.extend((shard.session, request(shard)) for shard in silent)
            yield from self.wait(self.all_answered, Stage.GOODS, limit)

    def conclude(self) -> dict[GoodsShard, Any]:
        self.expected = ""
        return self.answers

    def wait(self, done: Callable[[], bool], stage: Stage, limit: float = math.inf) -> Script[bool]:
        """Wait for at most a deadline."""
        limit = min(limit, self._clock.now + self._settings.deadline_seconds)
        in_time = yield from self._clock.until(lambda: self._lost or done(), limit, stage * self._grace_seconds)
        if self._lost:
            raise GoodsLost
        return in_time

    def all_answered(self) -> bool:
        return len(self.answers) == len(self._shards)

    def silent(self) -> list[GoodsShard]:
        return [shard for shard in self._shards.values() if shard not in self.answers] if self.expected else []

    def hear(self, session: GoodSession, message: AttendAsGoodRequest) -> None:
        kind, shard = message.WhichOneof("kind"), self._shards.get(session)
        if shard is None or kind != self.expected:
            return
        answer = getattr(message, kind)
        if (answer.epoch, answer.round) != (self._epoch, self._round):
            return
        if kind == "tally":
            if len(answer.arrival_seconds) != len(shard.buyer_shards):
                raise Refusal(StatusCode.INVALID_ARGUMENT, "a tally needs an arrival for each seat")
            totals = unpack_changes(
                answer.totals, answer.changed_buyers, len(shard.buyers), ("totals", "changed_buyers")
            )
            answer = Tally(totals, answer.arrival_seconds[:])
            if shard in self.answers and _unheard_count(answer) >= _unheard_count(self.answers[shard]):
                return  # a round's tallies only grow, so this one is a repeat or was overtaken
        elif kind == "closed":
            answer = unpack_floats(answer.money, len(shard.goods), "money")
        elif kind == "collected":
            answer = unpack_floats(answer.bids, shard.shard_bounds[-1], "bids")
        self.answers[shard] = answer

    def lose(self, session: GoodSession) -> None:
        self._lost |= session in self._shards


def _unheard_count(tally: Tally) -> int:
    return sum(seconds < 0 for seconds in tally.arrival_seconds)
