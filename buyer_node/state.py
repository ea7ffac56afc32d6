"""The buyers' state machine: declare, bid when a round opens, and report at its prices. No I/O.

The goods are the record of which bids stand. Unless the buyer saw the last round close, it asks them
before it bids. It never retries: after a missed deadline the coordinator briefs it again.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np
from grpc import StatusCode

from buyer_node import finishing
from buyer_node.declining import anyone_declines, check_limits_are_accepted, declared_max_units, declining_buyers
from buyer_node.holdings import Holdings
from buyer_node.route import Route
from buyer_node.strategy import Strategy, StrategyResponder
from market_core.arrays import Flags, Floats, Indices, positions_by_label
from market_core.buyers.complements import CobbDouglas, Complements
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Context
from market_core.buyers.reports import Reports
from market_core.dynamics.bidders import Bidders, Method
from market_core.dynamics.changes import Changes
from market_core.errors import listing
from market_core.exact.willing_bidders import WillingBidders
from market_core.market import Market, same_terms
from market_core.measures.figures import Summary
from market_wire.packing import pack_changes, pack_indices, pack_reports, unpack_floats, unpack_indices
from market_wire.refusal import Refusal
from market_wire.v1 import buyer_session_pb2 as session
from market_wire.v1.buyer_session_pb2 import AttendAsBuyerRequest, AttendAsBuyerResponse
from market_wire.v1.good_pb2 import TradeRequest, TradeResponse

# Below these, it costs less to send everything than to pick out or add up.
_WORTH_SENDING_CHANGES = 1_000  # pairs
_WORTH_SUMMARIZING = 200  # buyers

_log = logging.getLogger(__name__)


class Responder(Protocol):
    """Decides the bids: `market_core.dynamics.bidders.Bidders`, or a strategy. See the former for the contract."""

    def pairs(self) -> tuple[Indices, Indices]: ...
    def propose(self, *, momentum: bool, afresh: bool) -> Changes | None: ...
    def commit(self, counted: Flags | None) -> None: ...
    def observe(self, money: Floats) -> None: ...
    def work_ahead(self) -> None: ...
    def reports(self) -> Reports: ...
    def holding(self) -> Holding | None: ...
    def summary(self) -> Summary: ...
    def adopt(self, pair_bids: Floats) -> None: ...


class GoodsPeer(NamedTuple):
    address: str
    tls_name: str


# Where to, with None for the coordinator, and what.
Outgoing = list[tuple[GoodsPeer | None, AttendAsBuyerRequest | TradeRequest]]


class BuyerState:
    def __init__(self, market: Market, bidding: Method | Strategy, shares_rates: bool = False) -> None:
        """A strategy has no rates, so it cannot share them."""
        self._bidding, self._method = bidding, bidding.value if isinstance(bidding, Method) else ""
        self._shares_rates = shares_rates and bool(self._method)
        self._declared = {0: market}
        self._revision_in_force = -1
        self._responder: Responder
        self._context = Context(least_budget=0.0)
        self.holdings = Holdings.none(market, np.empty(0, np.intp), np.empty(0, np.intp))
        self._queries = 0
        self.reset()

    def reset(self) -> None:
        """A new call to the coordinator has begun, and starts from a Brief."""
        self._brief = session.Brief()
        self.routes: dict[GoodsPeer, Route] = {}
        self._last_opened = -1
        self._refusals_said: set[StatusCode] = set()
        self._has_said_max_units = False
        self._seen_round: int | None = None
        self._after_query: session.Open | None = None  # None: say Ready
        self._proposal: Changes | None = None
        self._awaited: tuple[int, int] | None = None  # (query, 0) or (0, round)
        self._quotes: dict[GoodsPeer, TradeResponse] = {}

    def revise(self, market: Market, revision: int) -> None:
        """New values, which are used once a Brief names their revision."""
        self._declared[revision] = market

    def retract(self, revision: int) -> None:
        """Forget values whose declaration was refused, or has been replaced."""
        self._declared.pop(revision, None)

    def revisions(self) -> list[int]:
        """Those that are in force or may come to be, oldest first."""
        return sorted(self._declared)

    def declaration(self, address: str) -> AttendAsBuyerRequest:
        revision = max(self._declared)
        market = self._declared[revision]
        pair_buyers, pair_goods = market.pairs()
        declaration = session.Declaration(
            buyers=market.buyers,
            goods=market.goods,
            revision=revision,
            method=self._method,
            address=address,
            pair_counts=pack_indices(np.bincount(pair_buyers, minlength=len(market.buyers))),
            pair_goods=pack_indices(pair_goods),
            declining=declining_buyers(market),
            has_complements=bool((Complements.members(market) | CobbDouglas.members(market)).any()),
            shares_rates=self._shares_rates,
        )
        return AttendAsBuyerRequest(declaration=declaration)

    def instruct(self, message: AttendAsBuyerResponse) -> Outgoing:
        kind = message.WhichOneof("kind")
        if kind == "open" and message.open.epoch == self._brief.epoch and message.open.round > self._last_opened:
            self._last_opened = message.open.round
            return self._bid(message.open) if self._seen_round == message.open.round - 1 else self._query(message.open)
        if kind == "brief" and message.brief.serial > self._brief.serial:
            if message.brief.epoch != self._brief.epoch:
                self._begin_epoch(message.brief)
            self._brief = message.brief
            return self._query(then=None)
        is_current = (message.itemize.epoch, message.itemize.round) == (self._brief.epoch, self._seen_round)
        if kind == "itemize" and is_current:
            return [(None, AttendAsBuyerRequest(report=self._itemized(message.itemize.round)))]
        if kind == "refusal":
            self._note(Refusal.of(message.refusal))
        return []

    def hear(self, peer: GoodsPeer, quote: TradeResponse) -> Outgoing:
        if quote.HasField("refusal"):
            self._note(Refusal.of(quote.refusal))
        answers = (quote.query, 0 if quote.query else quote.round)
        if quote.epoch != self._brief.epoch or answers != self._awaited or peer not in self.routes:
            return []
        self._quotes[peer] = quote
        return self._proceed()

    def work_ahead(self) -> Outgoing:
        """Prepare the next bids while a report travels."""
        self._responder.work_ahead()
        return []

    def _begin_epoch(self, brief: session.Brief) -> None:
        for revision in self.revisions():  # in place, since another thread may be retracting one
            if revision < brief.revision:
                self.retract(revision)
        declared = self._declared[brief.revision]
        position = {good: index for index, good in enumerate(declared.goods)}
        goods = [np.array([position[good] for good in route.goods], dtype=np.intp) for route in brief.routes]
        supplies, route_of_good = np.zeros(len(declared.goods)), np.zeros(len(declared.goods), dtype=np.intp)
        for index, route in enumerate(brief.routes):
            supplies[goods[index]], route_of_good[goods[index]] = route.supplies[:], index

        self._prepare_responder(market := declared.with_terms(brief.budgets[:], supplies), brief)
        pair_buyers, pair_goods = self._responder.pairs()
        self.holdings = Holdings.none(market, pair_buyers, pair_goods)
        if isinstance(self._responder, WillingBidders):
            finishing.hear_brief(self._responder, market, brief)

        self.reset()
        by_route = positions_by_label(route_of_good[pair_goods], len(goods))
        for route, its_goods, pairs in zip(brief.routes, goods, by_route, strict=True):
            self.routes[GoodsPeer(route.address, route.tls_name)] = Route(its_goods, pairs, pair_buyers)

    def _prepare_responder(self, market: Market, brief: session.Brief) -> None:
        """One that would be made just as before is kept, with its momentum."""
        is_same = brief.revision == self._revision_in_force and same_terms(market, self.holdings.market)
        if anyone_declines(market):
            check_limits_are_accepted(market, brief)
            is_same &= (brief.least_budget, brief.tolerance) == (self._context.least_budget, self._context.tolerance)
        if not is_same:
            self._context = Context(
                brief.least_budget or market.least_budget(), brief.tolerance, np.zeros(len(market.tasks))
            )
            self._responder, self._revision_in_force = self._new_responder(market), brief.revision
        if self._context.standing_tasks is not None:  # in place, since an epoch may go back to other bids
            self._context.standing_tasks[:] = brief.tasks[:]

    def _new_responder(self, market: Market) -> Responder:
        if not isinstance(self._bidding, Method):
            return StrategyResponder(market, self._bidding)
        return (WillingBidders if self._shares_rates else Bidders)(market, self._bidding, self._context)

    def _query(self, then: session.Open | None) -> Outgoing:
        self._queries += 1
        self._after_query, self._seen_round = then, None
        self._awaited, self._quotes = (self._queries, 0), {}
        request = TradeRequest(ticket=self._brief.ticket, epoch=self._brief.epoch, query=self._queries)
        return [(peer, request) for peer in self.routes] or self._proceed()

    def _bid(self, opening: session.Open) -> Outgoing:
        if isinstance(self._responder, WillingBidders):
            finishing.hear_opening(self._responder, self.holdings.market, opening)
        proposal = self._responder.propose(momentum=not opening.plain, afresh=opening.round == 0)
        standing = self.holdings.bids
        if proposal is not None and not self._are_few(proposal):
            proposal = Changes(proposal.applied_to(standing))
        self._proposal, self._seen_round, self._awaited, self._quotes = proposal, None, (0, opening.round), {}
        outgoing: Outgoing = []
        for peer, route in self.routes.items():
            request = TradeRequest(ticket=self._brief.ticket, epoch=opening.epoch, round=opening.round)
            if proposal is not None:
                request.bids, request.changed_pairs = pack_changes(route.part_of(proposal, standing))
            outgoing.append((peer, request))
        return outgoing or self._proceed()

    def _proceed(self) -> Outgoing:
        if self._awaited is None or len(self._quotes) < len(self.routes):
            return []
        (query, number), self._awaited = self._awaited, None
        money = np.zeros(len(self.holdings.money))
        for peer, route in self.routes.items():
            money[route.goods] = unpack_floats(self._quotes[peer].money, route.good_count, "prices")
        return self._catch_up(money) if query else self._report(number, money)

    def _catch_up(self, money: Floats) -> Outgoing:
        opening, rounds = self._after_query, {quote.round for quote in self._quotes.values()}
        if len(rounds) <= 1:  # otherwise a round closed between the answers, and they do not fit together
            bids = np.zeros(len(self.holdings.bids))
            for peer, route in self.routes.items():
                bids[route.pairs] = unpack_floats(self._quotes[peer].bids, route.pair_count, "standing bids")
            self._responder.adopt(bids)
            self._responder.observe(money)
            self._seen_round = rounds.pop() if rounds else (opening.round - 1 if opening else -1)
            self.holdings = self.holdings._replace(
                round=self._seen_round, bids=bids, money=money, taken=self._responder.holding
            )
        holding = None if self._method else self._responder.holding()  # a strategy's limits go ahead of its bids
        if opening is None:
            ready = session.Ready(epoch=self._brief.epoch, serial=self._brief.serial, max_units=self._say(holding))
            return [(None, AttendAsBuyerRequest(ready=ready))]
        if holding is not None and not self._has_said_max_units:
            return []  # it misses the round, and says them in answer to the next brief
        return self._bid(opening) if self._seen_round == opening.round - 1 else []

    def _report(self, number: int, money: Floats) -> Outgoing:
        held, counted = self.holdings, None
        for peer, route in self.routes.items():
            if uncounted := self._quotes[peer].uncounted:
                counted = np.ones(len(held.market.buyers), dtype=bool) if counted is None else counted
                counted[route.buyers[unpack_indices(uncounted, "uncounted", len(route.buyers))]] = False
        self._seen_round, self.holdings = number, held.after(number, self._proposal, counted, money)
        self._responder.commit(counted)
        self._responder.observe(money)
        summarize = self._brief.accepts_summaries and self._has_many_buyers()
        if summarize and (summary := self._responder.summary()).error > self._brief.tolerance:
            report = session.Report(epoch=self._brief.epoch, round=number, summary=session.Summary(**summary._asdict()))
        else:
            report = self._itemized(number)
        if isinstance(self._responder, WillingBidders):
            finishing.add_shortlist(self._responder, report)
        return [(None, AttendAsBuyerRequest(report=report))]

    def _itemized(self, number: int) -> session.Report:
        report = session.Report(epoch=self._brief.epoch, round=number, packed=pack_reports(self._responder.reports()))
        if (holding := self._responder.holding()) is not None:
            report.max_units.extend(self._say(holding))
            report.tasks.extend(holding.tasks.tolist())
        return report

    def _say(self, holding: Holding | None) -> list[float]:
        """The `max_units` of a message that is about to be sent."""
        self._has_said_max_units = holding is not None
        if holding is None:
            return []
        check_limits_are_accepted(self.holdings.market, self._brief)
        return declared_max_units(self.holdings.market, holding)

    def _are_few(self, changes: Changes) -> bool:
        return len(self.holdings.bids) >= max(_WORTH_SENDING_CHANGES, 3 * len(changes.amounts))

    def _has_many_buyers(self) -> bool:
        return len(self.holdings.market.buyers) >= _WORTH_SUMMARIZING

    def _note(self, refusal: Refusal) -> None:
        """Say each kind of thing that the author can mend once an epoch, and not what lateness or a repeat causes."""
        if refusal.code not in (StatusCode.ABORTED, StatusCode.ALREADY_EXISTS, *self._refusals_said):
            self._refusals_said.add(refusal.code)
            _log.warning(
                "%s was refused (%s): %s", listing(self.holdings.market.buyers), refusal.code.name, refusal.reason
            )
