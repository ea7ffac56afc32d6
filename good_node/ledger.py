"""The goods' logic: hold bids aside, commit them when told, and answer with prices. No I/O.

Rules that the guarantees rest on:
- Only a seat's first message in a round is heard, so what was tallied is what is committed.
- Standing bids change only on Load and Close, and each round closes once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
from grpc import StatusCode

from good_node.bids import Bids
from market_core.arrays import Flags, Groups, Indices
from market_core.changes import Changes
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
class Seat:
    """The buyers of one process. Their buyers and pairs are slices of the ledger's arrays."""

    index: int
    tls_name: str
    buyer: str
    quoted_goods: Indices
    buyers: slice
    pairs: slice


class Ledger:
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
            closed = session.Closed(epoch=self.epoch, round=self.round, money=pack_floats(self.money))
            return [*answers, (COORDINATOR, AttendAsGoodRequest(closed=closed))]
        if kind == "collect" and (message.collect.epoch, message.collect.round) == (self.epoch, self.round):
            collected = session.Collected(epoch=self.epoch, round=self.round, bids=pack_floats(self.bids.standing()))
            return [(COORDINATOR, AttendAsGoodRequest(collected=collected))]
        return []

    def trade(self, sender: Hashable, caller: Caller, request: TradeRequest, now: float) -> Outgoing:
        try:
            seat = self.seat(caller, request.ticket, request.epoch)
            if request.query:
                standing = self.bids.standing_at(seat.pairs)
                return [(sender, self._quote(seat, query=request.query, bids=pack_floats(standing)))]
            read_bids = partial(unpack_bids, request, seat.pairs.stop - seat.pairs.start)
            return self.place(sender, seat, request.round, read_bids, now)
        except Refusal as refusal:
            return [(sender, _refused(refusal))]

    def work_ahead(self) -> None:
        """Add up the prices that the round will close at if every buyer counts, while its tally travels."""
        self.bids.held_by_good()

    def seat(self, caller: Caller, ticket: bytes, epoch: int) -> Seat:
        if epoch != self.epoch:
            raise _over("epoch")
        seat = self._seats_by_ticket.get(ticket)
        if seat is None:
            raise Refusal(StatusCode.PERMISSION_DENIED, "the ticket is not that of a buyer with a route to these goods")
        if not caller.is_certified_as(seat.tls_name):
            raise Refusal(StatusCode.PERMISSION_DENIED, "the ticket belongs to another buyer than the certificate")
        return seat

    def place(
        self, sender: Hashable, seat: Seat, round_number: int, read_bids: Callable[[], Changes | None], now: float
    ) -> Outgoing:
        """Hear a seat. If its bids are unacceptable, the round stops waiting for it and it is told why at the close."""
        if round_number != self.round + 1:
            raise _over("round")
        if seat.index in self._waiting:
            raise Refusal(StatusCode.ALREADY_EXISTS, f"bids were already placed in round {round_number}")
        refusal = None
        try:
            if (changes := read_bids()) is not None:
                self._hold(seat, changes)
        except Refusal as problem:
            refusal = problem
        self._waiting[seat.index] = (sender, refusal)
        self._arrival_seconds[seat.index] = now - self._closed_at
        if seat.index not in self._awaited:
            return []
        self._awaited.remove(seat.index)
        return [] if self._awaited else self._tally()

    def _load(self, load: session.Load, now: float) -> None:
        self.epoch, self.round = load.epoch, load.round
        self._may_tally_changes = load.accepts_changed_buyers
        self._tally_stands = False  # the coordinator has the last round's totals, and they are of the standing bids
        self.goods, self.supplies = tuple(load.goods[:]), np.array(load.supplies[:], dtype=np.float64)
        sizes = [unpack_indices(seat.pair_counts, "pair_counts") for seat in load.seats]
        goods = [unpack_indices(seat.pair_goods, "pair_goods", len(self.goods)) for seat in load.seats]
        self._by_buyer = Groups(np.concatenate([np.empty(0, np.intp), *sizes]))
        self.pair_goods = np.concatenate([np.empty(0, np.intp), *goods])
        standing = np.zeros(len(self.pair_goods))
        self._seats: list[Seat] = []
        buyers = pairs = slice(0, 0)
        for index, seat in enumerate(load.seats):
            buyers = slice(buyers.stop, buyers.stop + len(sizes[index]))
            pairs = slice(pairs.stop, pairs.stop + len(goods[index]))
            quoted = unpack_indices(seat.quoted_goods, "quoted_goods", len(self.goods))
            self._seats.append(Seat(index, seat.tls_name, seat.buyer, quoted, buyers, pairs))
            if bids := seat.bids:
                standing[pairs] = unpack_floats(bids, len(goods[index]), "bids")
        self._seats_by_ticket = {
            sent.ticket: seat for sent, seat in zip(load.seats, self._seats, strict=True) if sent.ticket
        }
        self.bids = Bids(self._by_buyer, self.pair_goods, len(self.goods), standing)
        self._begin_round(now)

    def _loaded(self, load: session.Load) -> tuple[str, AttendAsGoodRequest]:
        return COORDINATOR, AttendAsGoodRequest(loaded=session.Loaded(epoch=load.epoch, round=load.round))

    def _begin_round(self, now: float) -> None:
        self.money = self.bids.held_by_good()
        self._placed = np.zeros(len(self._by_buyer), dtype=bool)
        self._awaited = set(range(len(self._seats)))
        self._waiting: dict[int, tuple[Hashable, Refusal | None]] = {}
        self._arrival_seconds = [-1.0] * len(self._seats)
        self._closed_at = now

    def _hold(self, seat: Seat, changes: Changes) -> None:
        bids, pairs = changes
        if not (bids.min() >= 0 and bids.max() < np.inf):
            index = int(np.argmin((bids >= 0) & (bids < np.inf)))
            good = self.goods[self.pair_goods[seat.pairs][index if pairs is None else pairs[index]]]
            reason = f"the bid on {good!r} is {bids[index]:g}, but must be finite and not negative"
            raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
        self.bids.hold(seat.pairs, changes)
        self._placed[seat.buyers] = True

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
            seat = self._seats[index]
            answer = self._quote(seat)
            if uncounted is not None:
                answer.uncounted = pack_indices(np.flatnonzero(uncounted[seat.buyers]))
            if overspent is not None and overspent[seat.buyers].any():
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

    def _quote(self, seat: Seat, query: int = 0, bids: bytes = b"") -> TradeResponse:
        money = pack_floats(self.money[seat.quoted_goods])
        return TradeResponse(epoch=self.epoch, round=self.round, query=query, money=money, bids=bids)


def _over(what: str) -> Refusal:
    return Refusal(StatusCode.ABORTED, f"that {what} is not the open one; wait for the coordinator's next message")


def _refused(refusal: Refusal) -> TradeResponse:
    return TradeResponse(refusal=refusal.message())
