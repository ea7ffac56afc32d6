"""The goods' state machine: hold bids aside, commit them when told, and answer with prices. No I/O.

Rules that the guarantees rest on:
- Only a shard's first message in a round is heard, so what was tallied is what is committed.
- Standing bids change only on Load and Close, and each round closes once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
from grpc import StatusCode

from good_node.bids import Bids
from market_core.arrays import Flags, Groups, Indices
from market_core.dynamics.changes import Changes
from market_wire.identity import Caller
from market_wire.packing import pack_changes, pack_floats, pack_indices, unpack_bids, unpack_floats, unpack_indices
from market_wire.refusal import Refusal
from market_wire.v1 import good_session_pb2 as session
from market_wire.v1.good_pb2 import TradeRequest, TradeResponse
from market_wire.v1.good_session_pb2 import AttendAsGoodRequest, AttendAsGoodResponse

COORDINATOR = "coordinator"
# Where to, and what: COORDINATOR, or whatever stood for the sender of a trade.
Outgoing = list[tuple[Hashable, AttendAsGoodRequest | TradeResponse]]


@dataclass(frozen=True, eq=False)
class BuyerShard:
    """The buyers of one process. Their buyers and pairs are slices of the state's arrays."""

    index: int
    tls_name: str
    buyer: str
    quoted_goods: Indices
    buyers: slice
    pairs: slice


class GoodState:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget everything: a new call to the coordinator starts from a Load."""
        self._load(session.Load(round=-1), now=0.0)

    def instruct(self, message: AttendAsGoodResponse, now: float) -> Outgoing:
        kind = message.WhichOneof("kind")
        if kind == "load" and message.load.epoch >= self.epoch:
            if message.load.epoch > self.epoch:
                abandoned = [(sender, _refused(_over("epoch"))) for sender, _ in self._waiting.values()]
                self._load(message.load, now)
                return [*abandoned, self._loaded(message.load)]
            return [self._loaded(message.load)]
        if kind == "count" and (message.count.epoch, message.count.round) == (self.epoch, self.round + 1):
            self._awaited.difference_update(message.count.without)
            return self._tally() if message.count.at_once or not self._awaited else []
        if kind == "close" and message.close.epoch == self.epoch:
            answers = self._commit(message.close, now) if message.close.round == self.round + 1 else []
            closed = session.Closed(epoch=self.epoch, round=self.round, money=pack_floats(self._bid_sums))
            return [*answers, (COORDINATOR, AttendAsGoodRequest(closed=closed))]
        if kind == "collect" and (message.collect.epoch, message.collect.round) == (self.epoch, self.round):
            collected = session.Collected(epoch=self.epoch, round=self.round, bids=pack_floats(self.bids.standing()))
            return [(COORDINATOR, AttendAsGoodRequest(collected=collected))]
        return []

    def trade(self, sender: Hashable, caller: Caller, request: TradeRequest, now: float) -> Outgoing:
        try:
            shard = self.shard(caller, request.ticket, request.epoch)
            if request.query:
                standing = self.bids.standing_at(shard.pairs)
                return [(sender, self._quote(shard, query=request.query, bids=pack_floats(standing)))]
            read_bids = partial(unpack_bids, request, shard.pairs.stop - shard.pairs.start)
            return self.place(sender, shard, request.round, read_bids, now)
        except Refusal as refusal:
            return [(sender, _refused(refusal))]

    def work_ahead(self) -> None:
        """Add up the prices that the round will close at if every buyer counts, while its tally travels."""
        self.bids.held_by_good()

    def shard(self, caller: Caller, ticket: bytes, epoch: int) -> BuyerShard:
        if epoch != self.epoch:
            raise _over("epoch")
        shard = self._shards_by_ticket.get(ticket)
        if shard is None:
            raise Refusal(StatusCode.PERMISSION_DENIED, "the ticket is not that of a buyer with a route to these goods")
        if not caller.is_certified_as(shard.tls_name):
            raise Refusal(StatusCode.PERMISSION_DENIED, "the ticket belongs to another buyer than the certificate")
        return shard

    def place(
        self,
        sender: Hashable,
        shard: BuyerShard,
        round_number: int,
        read_bids: Callable[[], Changes | None],
        now: float,
    ) -> Outgoing:
        """Hear a shard. If its bids are unacceptable, the round stops waiting for it, and says why at the close."""
        if round_number != self.round + 1:
            raise _over("round")
        if shard.index in self._waiting:
            raise Refusal(StatusCode.ALREADY_EXISTS, f"bids were already placed in round {round_number}")
        refusal = None
        try:
            if (changes := read_bids()) is not None:
                self._hold(shard, changes)
        except Refusal as problem:
            refusal = problem
        self._waiting[shard.index] = (sender, refusal)
        self._arrival_seconds[shard.index] = now - self._closed_at
        if shard.index not in self._awaited:
            return []
        self._awaited.remove(shard.index)
        return [] if self._awaited else self._tally()

    def _load(self, load: session.Load, now: float) -> None:
        self.epoch, self.round = load.epoch, load.round
        self._may_tally_changes = load.accepts_changed_buyers
        self._tally_stands = False  # the coordinator has the last round's totals, and they are of the standing bids
        self.goods, self.supplies = tuple(load.goods[:]), np.array(load.supplies[:], dtype=np.float64)
        self._least_money = self.supplies * load.reserves[:] if load.reserves else None
        sizes = [unpack_indices(shard.pair_counts, "pair_counts") for shard in load.seats]
        goods = [unpack_indices(shard.pair_goods, "pair_goods", len(self.goods)) for shard in load.seats]
        self._by_buyer = Groups(np.concatenate([np.empty(0, np.intp), *sizes]))
        self.pair_goods = np.concatenate([np.empty(0, np.intp), *goods])
        standing = np.zeros(len(self.pair_goods))
        self._shards: list[BuyerShard] = []
        buyers = pairs = slice(0, 0)
        for index, shard in enumerate(load.seats):
            buyers = slice(buyers.stop, buyers.stop + len(sizes[index]))
            pairs = slice(pairs.stop, pairs.stop + len(goods[index]))
            quoted = unpack_indices(shard.quoted_goods, "quoted_goods", len(self.goods))
            self._shards.append(BuyerShard(index, shard.tls_name, shard.buyer, quoted, buyers, pairs))
            if bids := shard.bids:
                standing[pairs] = unpack_floats(bids, len(goods[index]), "bids")
        self._shards_by_ticket = {
            sent.ticket: shard for sent, shard in zip(load.seats, self._shards, strict=True) if sent.ticket
        }
        self.bids = Bids(self._by_buyer, self.pair_goods, len(self.goods), standing)
        self._begin_round(now)

    def _loaded(self, load: session.Load) -> tuple[str, AttendAsGoodRequest]:
        return COORDINATOR, AttendAsGoodRequest(loaded=session.Loaded(epoch=load.epoch, round=load.round))

    def _begin_round(self, now: float) -> None:
        self._bid_sums = sums = self.bids.held_by_good()
        # What each good's whole supply costs, which is what buyers are quoted.
        self.money = sums if self._least_money is None else np.maximum(sums, self._least_money)
        self._placed = np.zeros(len(self._by_buyer), dtype=bool)
        self._awaited = set(range(len(self._shards)))
        self._waiting: dict[int, tuple[Hashable, Refusal | None]] = {}
        self._arrival_seconds = [-1.0] * len(self._shards)
        self._closed_at = now

    def _hold(self, shard: BuyerShard, changes: Changes) -> None:
        bids, pairs = changes
        if not (bids.min() >= 0 and bids.max() < np.inf):
            index = int(np.argmin((bids >= 0) & (bids < np.inf)))
            good = self.goods[self.pair_goods[shard.pairs][index if pairs is None else pairs[index]]]
            reason = f"the bid on {good!r} is {bids[index]:g}, but must be finite and not negative"
            raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
        self.bids.hold(shard.pairs, changes)
        self._placed[shard.buyers] = True

    def _tally(self) -> Outgoing:
        totals, changed = self.bids.held_by_buyer(), self.bids.changed_buyers()
        if changed is not None and self._tally_stands and self._placed.all():
            placed = Changes(totals[changed], changed)
        else:
            placed = Changes(np.where(self._placed, totals, np.nan))
        tally = session.Tally(epoch=self.epoch, round=self.round + 1, arrival_seconds=self._arrival_seconds)
        tally.totals, tally.changed_buyers = pack_changes(placed)
        return [(COORDINATOR, AttendAsGoodRequest(tally=tally))]

    def _commit(self, close: session.Close, now: float) -> Outgoing:
        uncounted, overspent = self._flags(close.uncounted), self._flags(close.overspent)
        self.bids.commit(uncounted)
        self._tally_stands = self._may_tally_changes and uncounted is None
        waiting, self.round = self._waiting, close.round
        self._begin_round(now)
        answers: Outgoing = []
        for index, (sender, refusal) in waiting.items():
            shard = self._shards[index]
            answer = self._quote(shard)
            if uncounted is not None:
                answer.uncounted = pack_indices(np.flatnonzero(uncounted[shard.buyers]))
            if overspent is not None and overspent[shard.buyers].any():
                refusal = Refusal(
                    StatusCode.OUT_OF_RANGE, "the bids on all goods together came to more than the budget"
                )
            if refusal is not None:
                answer.refusal.CopyFrom(refusal.message())
            answers.append((sender, answer))
        return answers

    def _flags(self, packed: bytes) -> Flags | None:
        if not packed:
            return None
        flags = np.zeros(len(self._by_buyer), dtype=bool)
        flags[unpack_indices(packed, "buyers", len(flags))] = True
        return flags

    def _quote(self, shard: BuyerShard, query: int = 0, bids: bytes = b"") -> TradeResponse:
        money = pack_floats(self.money[shard.quoted_goods])
        return TradeResponse(epoch=self.epoch, round=self.round, query=query, money=money, bids=bids)


def _over(what: str) -> Refusal:
    return Refusal(StatusCode.ABORTED, f"that {what} is not the open one; wait for the coordinator's next message")


def _refused(refusal: Refusal) -> TradeResponse:
    return TradeResponse(refusal=refusal.message())
