"""An epoch's seating plan: which process holds each buyer and good, and which bids each starts with."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coordinator.book import Book, pair_keys, tradable
from coordinator.roster import Roster
from coordinator.sessions import BuyerSession, GoodSession, Wants
from market_core.arrays import (
    Flags,
    Floats,
    Groups,
    Indices,
    bounds_of,
    narrow,
    positions_by_label,
    run_starts,
    span_of,
)
from market_core.market import Market
from market_core.measures import Reports
from market_wire.packing import pack_floats, pack_indices
from market_wire.v1.buyer_session_pb2 import Route
from market_wire.v1.good_session_pb2 import AttendAsGoodResponse, Load


@dataclass(eq=False)
class Seat:
    """One buyer process."""

    session: BuyerSession
    wants: Wants
    buyers: Indices  # positions in the market
    goods: Indices  # the declared goods' positions in the market, or -1
    routes: list[Route] = field(default_factory=list)
    places: list[tuple["Host", int]] = field(default_factory=list)  # where it is among each host's seats

    @cached_property
    def span(self) -> Indices | slice:
        return span_of(self.buyers)


@dataclass(eq=False)
class Host:
    """One process of goods."""

    session: GoodSession
    goods: Indices  # positions in the market
    pairs: Indices | slice  # positions in the book
    buyers: Indices  # positions in the market, in the order of the host's tallies
    seats: list[Seat | None]  # None holds the bids of the buyers that are away
    seat_bounds: list[int]  # where each seat's pairs start among `pairs`, and where the last ends

    @cached_property
    def buyer_span(self) -> Indices | slice:
        return span_of(self.buyers)


class Layout:
    """The book's pairs run seat by seat in the market's order, so prices are summed alike in every run."""

    def __init__(self, roster: Roster, before: Book, epoch: int) -> None:
        terms = roster.admitted_terms
        self.market = market = terms.market(name for name in terms.budgets if name in roster.members)
        buyer_at = {name: index for index, name in enumerate(market.buyers)}
        good_at = {name: index for index, name in enumerate(market.goods)}
        self.seats = [
            Seat(
                session,
                session.admitted,
                np.array([buyer_at[name] for name in session.names], dtype=np.intp),
                np.array([good_at.get(good, -1) for good in session.admitted.goods], dtype=np.intp),
            )
            for session in roster.buyer_sessions
            if session.admitted is not None
        ]
        self.seats.sort(key=lambda seat: seat.buyers[0])
        self.nobody_is_away = sum(len(seat.buyers) for seat in self.seats) == len(market.buyers)
        self.book, seat_bounds = self._book(before, epoch, terms.revision)
        self.hosts = self._hosts(roster, seat_bounds)
        for host in self.hosts:
            for place, seat in enumerate(host.seats):
                if seat is not None:
                    seat.places.append((host, place))
                    goods = self._quoted(seat, host)
                    names, supplies = [market.goods[good] for good in goods.tolist()], market.supplies[goods].tolist()
                    seat.routes.append(
                        Route(
                            address=host.session.address, tls_name=host.session.tls_name, goods=names, supplies=supplies
                        )
                    )

    def load(self, host: Host) -> AttendAsGoodResponse:
        market, book = self.market, self.book
        load = Load(
            epoch=book.epoch,
            round=book.round,
            goods=[market.goods[good] for good in host.goods.tolist()],
            supplies=market.supplies[host.goods].tolist(),
            accepts_changed_buyers=True,
        )
        message = AttendAsGoodResponse(load=load)
        buyers, goods, bids = book.pair_buyers[host.pairs], book.pair_goods[host.pairs], book.bids[host.pairs]
        for seat, start, end in zip(host.seats, host.seat_bounds, host.seat_bounds[1:], strict=False):
            sent = message.load.seats.add(
                pair_counts=pack_indices(Groups.starting_at(run_starts(buyers[start:end])).sizes),
                pair_goods=pack_indices(self._place_at_host[goods[start:end]]),
                bids=pack_floats(bids[start:end]) if bids[start:end].any() else b"",
            )
            if seat is not None:
                sent.ticket, sent.tls_name = seat.session.ticket, seat.session.tls_name
                sent.buyer = seat.session.names[0] if len(seat.buyers) == 1 else ""
                sent.quoted_goods = pack_indices(self._place_at_host[self._quoted(seat, host)])
        return message

    def in_book_order(self, held: Mapping[Host, Floats]) -> Floats:
        if len(held) == 1:
            return next(iter(held.values()))
        bids = np.empty(len(self.book.bids))
        for host, part in held.items():
            bids[host.pairs] = part
        return bids

    def _book(self, before: Book, epoch: int, revision: int) -> tuple[Book, Indices]:
        market = self.market
        old_buyers, old_goods, old_bids = before.carried_to(market)
        away = np.ones(len(market.buyers), dtype=bool)
        parts = []
        for seat in self.seats:
            away[seat.buyers] = False
            buyers, goods = np.repeat(seat.buyers, seat.wants.pair_counts), seat.goods[seat.wants.pair_goods]
            kept = tradable(market, buyers, goods)
            parts.append((narrow(buyers[kept]), narrow(goods[kept])))
        parts.append((narrow(old_buyers[away[old_buyers]]), narrow(old_goods[away[old_buyers]])))
        buyers, goods = (np.concatenate(column) for column in zip(*parts, strict=True))

        bids = np.zeros(len(goods))
        if old_bids.any():
            bids = _look_up(pair_keys(market, buyers, goods), pair_keys(market, old_buyers, old_goods), old_bids)
        still_true = _same_terms(market, before.market) and np.array_equal(bids, before.bids)
        methods = sorted({seat.wants.method or "strategy" for seat in self.seats})
        absent = [market.buyers[buyer] for buyer in np.flatnonzero(away)]
        revisions = {name: before.value_revisions[name] for name in absent if name in before.value_revisions}
        for seat in self.seats:
            if seat.wants.revision:
                revisions.update(dict.fromkeys(seat.session.names, seat.wants.revision))
        book = replace(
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
        return book, bounds_of(np.array([len(part[0]) for part in parts]))

    def _hosts(self, roster: Roster, seat_bounds: Indices) -> list[Host]:
        numbers: dict[GoodSession | None, int] = {}
        host_of = [numbers.setdefault(roster.host_of(good), len(numbers)) for good in self.market.goods]
        self._host_of_good = np.array(host_of, dtype=np.intp)
        self._place_at_host = np.zeros(len(host_of), dtype=np.intp)
        every_seat = [*self.seats, None]
        hosts = []
        for session, goods, pairs in zip(
            numbers,
            positions_by_label(self._host_of_good, len(numbers)),
            positions_by_label(self._host_of_good[self.book.pair_goods], len(numbers)),
            strict=True,
        ):
            assert session is not None, "an epoch begins only when every good has a host"
            self._place_at_host[goods] = np.arange(len(goods))
            bounds = np.searchsorted(pairs, seat_bounds)
            present = np.flatnonzero(np.diff(bounds))
            span, seats = span_of(pairs), [every_seat[index] for index in present]
            buyers = self.book.pair_buyers[span]
            hosts.append(
                Host(session, goods, span, buyers[run_starts(buyers)], seats, [*bounds[present].tolist(), len(pairs)])
            )
        return hosts

    def _quoted(self, seat: Seat, host: Host) -> Indices:
        goods = seat.goods[seat.goods >= 0]
        here: Flags = self._host_of_good[goods] == self._host_of_good[host.goods[0]]
        return goods[here & (self.market.supplies[goods] > 0)]


def _look_up(keys: Indices, known_keys: Indices, known: Floats) -> Floats:
    """The number for each key, or 0."""
    order = np.argsort(known_keys, kind="stable")
    nearest = order[np.minimum(np.searchsorted(known_keys, keys, sorter=order), len(order) - 1)]
    return np.where(known_keys[nearest] == keys, known[nearest], 0.0)


def _same_terms(market: Market, other: Market) -> bool:
    same_names = (market.buyers, market.goods) == (other.buyers, other.goods)
    return (
        same_names and np.array_equal(market.budgets, other.budgets) and np.array_equal(market.supplies, other.supplies)
    )
