"""An epoch's placement: which process holds each buyer and good, and which bids each starts with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from coordinator.membership.membership import Membership
from coordinator.membership.sessions import BuyerSession, CheckedDeclaration, GoodSession
from coordinator.storage.checkpoint import Checkpoint, if_any_limit, look_up, tradable
from market_core.arrays import (
    Flags,
    Floats,
    Groups,
    Indices,
    bounds_of,
    narrow,
    pair_keys,
    positions_by_label,
    run_starts,
    span_of,
)
from market_core.buyers.reports import Reports
from market_core.market import same_terms
from market_wire.packing import pack_floats, pack_indices
from market_wire.v1.buyer_session_pb2 import Route
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse, Load


@dataclass(eq=False)
class BuyerShard:
    """The buyers of one process. The goods' messages call it a Seat."""

    session: BuyerSession
    declaration: CheckedDeclaration
    buyers: Indices  # positions in the market
    goods: Indices  # the declared goods' positions in the market, or -1
    routes: list[Route] = field(default_factory=list)
    places: list[tuple["GoodsShard", int]] = field(default_factory=list)  # in each one's `buyer_shards`

    @cached_property
    def span(self) -> Indices | slice:
        return span_of(self.buyers)

    def declared_pairs(self) -> tuple[Indices, Indices]:
        """As positions in the market, or -1. Those that are `tradable` are in the checkpoint."""
        return np.repeat(self.buyers, self.declaration.pair_counts), self.goods[self.declaration.pair_goods]


@dataclass(eq=False)
class GoodsShard:
    """The goods of one process."""

    session: GoodSession
    goods: Indices  # positions in the market
    pairs: Indices | slice  # positions in the checkpoint
    buyers: Indices  # positions in the market, in the order of the goods shard's tallies
    buyer_shards: list[BuyerShard | None]  # None holds the bids of the buyers that are away
    shard_bounds: list[int]  # where each buyer shard's pairs start among `pairs`, and where the last ends

    @cached_property
    def buyer_span(self) -> Indices | slice:
        return span_of(self.buyers)


class Placement:
    """The checkpoint's pairs run shard by shard in the market's order, so prices are summed alike in every run."""

    def __init__(self, membership: Membership, before: Checkpoint, epoch: int) -> None:
        terms = membership.admitted_terms
        self.market = market = terms.market(name for name in terms.budgets if name in membership.members)
        buyer_at = {name: index for index, name in enumerate(market.buyers)}
        good_at = {name: index for index, name in enumerate(market.goods)}
        self.buyer_shards = [
            BuyerShard(
                session,
                session.admitted,
                np.array([buyer_at[name] for name in session.names], dtype=np.intp),
                np.array([good_at.get(good, -1) for good in session.admitted.goods], dtype=np.intp),
            )
            for session in membership.buyer_sessions
            if session.admitted is not None
        ]
        self.buyer_shards.sort(key=lambda shard: shard.buyers[0])
        self.nobody_is_away = sum(len(shard.buyers) for shard in self.buyer_shards) == len(market.buyers)
        self.checkpoint, shard_bounds = self._checkpoint(before, epoch, terms.revision)
        self.pairs_of = dict(zip(self.buyer_shards, starmap(slice, pairwise(shard_bounds.tolist())), strict=False))
        self.goods_shards = self._goods_shards(membership, shard_bounds)
        for goods_shard in self.goods_shards:
            for place, shard in enumerate(goods_shard.buyer_shards):
                if shard is not None:
                    shard.places.append((goods_shard, place))
                    shard.routes.append(self._route(shard, goods_shard))

    @cached_property
    def is_beyond_the_paper(self) -> bool:
        return bool(self.market.reserves.any()) or any(shard.declaration.has_complements for shard in self.buyer_shards)

    def load(self, goods_shard: GoodsShard) -> AttendAsGoodResponse:
        market, checkpoint = self.market, self.checkpoint
        load = Load(
            epoch=checkpoint.epoch,
            round=checkpoint.round,
            goods=[market.goods[good] for good in goods_shard.goods.tolist()],
            supplies=market.supplies[goods_shard.goods].tolist(),
            accepts_changed_buyers=True,
            reserves=reserves.tolist() if (reserves := market.reserves[goods_shard.goods]).any() else (),
        )
        message = AttendAsGoodResponse(load=load)
        pairs = goods_shard.pairs
        buyers, goods, bids = checkpoint.pair_buyers[pairs], checkpoint.pair_goods[pairs], checkpoint.bids[pairs]
        for shard, (start, end) in zip(goods_shard.buyer_shards, pairwise(goods_shard.shard_bounds), strict=True):
            sent = message.load.seats.add(
                pair_counts=pack_indices(Groups.starting_at(run_starts(buyers[start:end])).sizes),
                pair_goods=pack_indices(self._place_in_shard[goods[start:end]]),
                bids=pack_floats(bids[start:end]) if bids[start:end].any() else b"",
            )
            if shard is not None:
                sent.ticket, sent.tls_name = shard.session.ticket, shard.session.tls_name
                sent.buyer = shard.session.names[0] if len(shard.buyers) == 1 else ""
                sent.quoted_goods = pack_indices(self._place_in_shard[self._quoted(shard, goods_shard)])
        return message

    def buyers_of(self, shards: Iterable[BuyerShard]) -> Flags:
        held = np.zeros(len(self.market.buyers), dtype=bool)
        for shard in shards:
            held[shard.span] = True
        return held

    def declared_max_units(self, shard: BuyerShard) -> Floats:
        """The checkpoint's, on each of the shard's declared pairs."""
        most, known = np.zeros(len(shard.declaration.pair_goods)), self.checkpoint.max_units
        most[tradable(self.market, *shard.declared_pairs())] = np.inf if known is None else known[self.pairs_of[shard]]
        return most

    def in_checkpoint_order(self, held: Mapping[GoodsShard, Floats]) -> Floats:
        if len(held) == 1:
            return next(iter(held.values()))
        bids = np.empty(len(self.checkpoint.bids))
        for goods_shard, part in held.items():
            bids[goods_shard.pairs] = part
        return bids

    def _checkpoint(self, before: Checkpoint, epoch: int, revision: int) -> tuple[Checkpoint, Indices]:
        market = self.market
        old_buyers, old_goods, old_bids = before.carried_to(market)
        away = np.ones(len(market.buyers), dtype=bool)
        parts = []
        for shard in self.buyer_shards:
            away[shard.buyers] = False
            buyers, goods = shard.declared_pairs()
            kept = tradable(market, buyers, goods)
            parts.append((narrow(buyers[kept]), narrow(goods[kept])))
        parts.append((narrow(old_buyers[away[old_buyers]]), narrow(old_goods[away[old_buyers]])))
        buyers, goods = (np.concatenate(column) for column in zip(*parts, strict=True))

        bids = np.zeros(len(goods))
        if old_bids.any():
            count = len(market.goods)
            bids = look_up(pair_keys(buyers, goods, count), pair_keys(old_buyers, old_goods, count), old_bids, 0.0)
        still_true = same_terms(market, before.market) and np.array_equal(bids, before.bids)
        methods = sorted({shard.declaration.method or "strategy" for shard in self.buyer_shards})
        absent = [market.buyers[buyer] for buyer in np.flatnonzero(away)]
        revisions = {name: before.value_revisions[name] for name in absent if name in before.value_revisions}
        for shard in self.buyer_shards:
            if shard.declaration.revision:
                revisions.update(dict.fromkeys(shard.session.names, shard.declaration.revision))
        checkpoint = replace(
            before,
            market=market,
            revision=revision,
            pair_buyers=buyers,
            pair_goods=goods,
            bids=bids,
            reports=before.reports if still_true else Reports.unknown(len(market.buyers)),
            epoch=epoch,
            method="+".join(methods) or before.method,
            value_revisions=revisions,
            published=False,
        )
        if (
            before.max_units is not None
            or before.tasks
            or any(shard.declaration.declining for shard in self.buyer_shards)
        ):
            checkpoint = self._with_units_taken(checkpoint, before, absent)
        return checkpoint, bounds_of(np.array([len(part[0]) for part in parts]))

    def _with_units_taken(self, checkpoint: Checkpoint, before: Checkpoint, absent: list[str]) -> Checkpoint:
        """What was last heard holds for an absent buyer and a strategy, and under an unchanged declaration."""
        declines, revised, takes_all = np.zeros((3, len(self.market.buyers)), dtype=bool)
        tasks = {name: before.tasks[name] for name in absent if name in before.tasks}
        for shard in self.buyer_shards:
            takes_all[shard.buyers] = bool(shard.declaration.method)
            for position, its_tasks in shard.declaration.declining.items():
                name, buyer = shard.session.names[position], shard.buyers[position]
                declines[buyer], takes_all[buyer] = True, False
                revised[buyer] = before.value_revisions.get(name, 0) != shard.declaration.revision
                if its_tasks:
                    tasks[name] = before.tasks.get(name, {})
        buyers = checkpoint.pair_buyers
        heard = before.max_units_on(self.market, buyers, checkpoint.pair_goods)
        unheard = revised[buyers] | (declines[buyers] & np.isinf(heard))
        max_units = np.where(unheard, 0.0, np.where(takes_all[buyers], np.inf, heard))
        rows = np.array(checkpoint.reports)
        rows[:, buyers[max_units != heard]] = np.nan  # they were reports on other units
        return replace(checkpoint, max_units=if_any_limit(max_units), tasks=tasks, reports=Reports(*rows))

    def _goods_shards(self, membership: Membership, shard_bounds: Indices) -> list[GoodsShard]:
        numbers: dict[GoodSession | None, int] = {}
        holder_of = [numbers.setdefault(membership.holder_of(good), len(numbers)) for good in self.market.goods]
        self._shard_of_good = np.array(holder_of, dtype=np.intp)
        self._place_in_shard = np.zeros(len(holder_of), dtype=np.intp)
        every_shard = [*self.buyer_shards, None]
        goods_shards = []
        for session, goods, pairs in zip(
            numbers,
            positions_by_label(self._shard_of_good, len(numbers)),
            positions_by_label(self._shard_of_good[self.checkpoint.pair_goods], len(numbers)),
            strict=True,
        ):
            assert session is not None, "an epoch begins only when every good has a process"
            self._place_in_shard[goods] = np.arange(len(goods))
            bounds = np.searchsorted(pairs, shard_bounds)
            present = np.flatnonzero(np.diff(bounds))
            span, buyer_shards = span_of(pairs), [every_shard[index] for index in present]
            buyers = self.checkpoint.pair_buyers[span]
            starts = [*bounds[present].tolist(), len(pairs)]
            goods_shards.append(GoodsShard(session, goods, span, buyers[run_starts(buyers)], buyer_shards, starts))
        return goods_shards

    def _route(self, shard: BuyerShard, goods_shard: GoodsShard) -> Route:
        goods, holder = self._quoted(shard, goods_shard), goods_shard.session
        names, supplies = [self.market.goods[good] for good in goods.tolist()], self.market.supplies[goods].tolist()
        return Route(address=holder.address, tls_name=holder.tls_name, goods=names, supplies=supplies)

    def _quoted(self, shard: BuyerShard, goods_shard: GoodsShard) -> Indices:
        goods = shard.goods[shard.goods >= 0]
        here: Flags = self._shard_of_good[goods] == self._shard_of_good[goods_shard.goods[0]]
        return goods[here & (self.market.supplies[goods] > 0)]
