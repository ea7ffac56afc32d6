"""A checkpoint: the bids that stood after one round. Every epoch starts from one, and every result is made of one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from coordinator.membership.terms import Terms
from market_core.arrays import Flags, Floats, Indices, bounds_of, pair_keys, positions, totals
from market_core.buyers.reports import Reports
from market_core.market import Market
from market_core.measures.figures import Figures
from market_core.result import Result
from market_wire.conversions import TaskUnits, tasks_messages, tasks_of
from market_wire.packing import pack_floats, pack_indices, pack_reports, unpack_floats, unpack_indices, unpack_reports
from market_wire.v1 import stored_pb2

_INCOMPLETE = "; its tasks may be incomplete"


@dataclass(frozen=True, eq=False)
class Checkpoint:
    market: Market  # the buyers in the market and every good, without values
    revision: int  # of the terms
    pair_buyers: Indices
    pair_goods: Indices
    bids: Floats
    reports: Reports
    epoch: int = 0
    round: int = -1
    seconds: float = 0.0
    method: str = ""
    value_revisions: Mapping[str, int] = field(default_factory=dict)
    max_units: Floats | None = None  # the most that each pair's buyer takes, as last heard. None if none declines
    tasks: TaskUnits = field(default_factory=dict)  # those that run, as last heard, for each buyer that has tasks
    follows_proposal: bool = False  # its round placed the proposals of the exact finish
    published: bool = False  # the latest result was made of these bids

    @classmethod
    def empty(cls, market: Market, revision: int) -> Self:
        no_pairs = np.empty(0, dtype=np.intp)
        return cls(market, revision, no_pairs, no_pairs, np.empty(0), Reports.unknown(len(market.buyers)))

    @classmethod
    def of_message(cls, message: stored_pb2.Checkpoint) -> Self:
        terms = Terms.of_message(message.terms)
        market = terms.market(terms.budgets)
        buyers = unpack_indices(message.pair_buyers, "buyers", len(market.buyers))
        return cls(
            market,
            terms.revision,
            buyers,
            unpack_indices(message.pair_goods, "goods", len(market.goods)),
            unpack_floats(message.bids, len(buyers), "bids"),
            Reports(*unpack_reports(message.reports, len(market.buyers))),
            message.epoch,
            message.round,
            message.seconds,
            message.method,
            dict(message.value_revisions),
            unpack_floats(message.max_units, len(buyers), "max_units") if message.max_units else None,
            tasks_of(message.tasks),
            message.follows_proposal,
        )

    def message(self) -> stored_pb2.Checkpoint:
        return stored_pb2.Checkpoint(
            epoch=self.epoch,
            round=self.round,
            seconds=self.seconds,
            terms=Terms.of(self.market, self.revision).message(),
            pair_buyers=pack_indices(self.pair_buyers),
            pair_goods=pack_indices(self.pair_goods),
            bids=pack_floats(self.bids),
            reports=pack_reports(self.reports),
            method=self.method,
            value_revisions=self.value_revisions,
            max_units=b"" if self.max_units is None else pack_floats(self.max_units),
            tasks=tasks_messages(self.tasks),
            follows_proposal=self.follows_proposal,
        )

    def carried_to(self, market: Market) -> tuple[Indices, Indices, Floats]:
        """The pairs and bids under new terms: they shrink to a lowered budget, and go with a removed buyer or good."""
        buyers = positions(self.market.buyers, market.buyers)[self.pair_buyers]
        goods = positions(self.market.goods, market.goods)[self.pair_goods]
        kept = tradable(market, buyers, goods)
        buyers, goods, bids = buyers[kept], goods[kept], self.bids[kept]
        spent = totals(buyers, bids, len(market.buyers))
        shrink = np.divide(market.budgets, spent, out=np.ones(len(spent)), where=spent > with_slack(market.budgets))
        return buyers, goods, bids * shrink[buyers]

    def max_units_on(self, market: Market, buyers: Indices, goods: Indices) -> Floats:
        """For these pairs of another market. A pair that is not known here has no limit."""
        if self.max_units is None:
            return np.full(len(buyers), np.inf)
        own_buyers = positions(self.market.buyers, market.buyers)[self.pair_buyers]
        own_goods = positions(self.market.goods, market.goods)[self.pair_goods]
        count = len(market.goods)
        known = np.where(tradable(market, own_buyers, own_goods), pair_keys(own_buyers, own_goods, count), -1)
        return look_up(pair_keys(buyers, goods, count), known, self.max_units, np.inf)

    def figures(self) -> Figures | None:
        if self.round < 0:
            return None
        bid_sums = totals(self.pair_goods, self.bids, len(self.market.goods))
        return Figures.of(self.reports, self.market.budgets).with_reserves(self.market, bid_sums)

    def result(self, unsettled: Mapping[str, str], **facts: Any) -> Result:
        """`unsettled` names at least the buyers whose figures are unknown. Their tasks are those of other bids."""
        unheard = {self.market.buyers[buyer] for buyer in np.flatnonzero(np.isnan(self.reports.error))}
        stale = unheard.intersection(self.tasks)
        order = _rising_order(pair_keys(self.pair_buyers, self.pair_goods, len(self.market.goods)))
        buyers, goods = self.pair_buyers[order], self.pair_goods[order]
        # Who wants what is all that the warnings need, and it is only known once everyone has declared.
        wants = replace(
            self.market, bounds=bounds_of(np.bincount(buyers, minlength=len(self.market.buyers))), segment_goods=goods
        )
        return Result.assemble(
            self.market,
            (buyers, goods, self.bids[order]),
            self.reports,
            None if self.max_units is None else self.max_units[order],
            tasks={name: self.tasks[name] for name in self.market.buyers if name in self.tasks and name not in stale},
            unsettled={name: why + _INCOMPLETE if name in stale else why for name, why in unsettled.items()},
            warnings=() if unheard else tuple(wants.warnings()),
            method=self.method,
            rounds=max(self.round, 0),
            seconds=self.seconds,
            revision=self.revision,
            value_revisions=self.value_revisions,
            **facts,
        )


def with_slack(budgets: Floats) -> Floats:
    """The most that a buyer's bids may sum to. Honest bids that fill a budget pass it by rounding."""
    return budgets * (1 + 1e-11)


def if_any_limit(max_units: Floats) -> Floats | None:
    return max_units if np.isfinite(max_units).any() else None


def look_up(keys: Indices, known_keys: Indices, known: Floats, otherwise: float) -> Floats:
    """The number for each key. At least one must be known."""
    order = np.argsort(known_keys, kind="stable")
    nearest = order[np.minimum(np.searchsorted(known_keys, keys, sorter=order), len(order) - 1)]
    return np.where(known_keys[nearest] == keys, known[nearest], otherwise)


def _rising_order(keys: Indices) -> Indices | slice:
    return slice(None) if (keys[1:] > keys[:-1]).all() else np.argsort(keys, kind="stable")


def tradable(market: Market, buyers: Indices, goods: Indices) -> Flags:
    """The pairs whose buyer has a budget and whose good has a supply. Position -1 has neither."""
    can_buy: Flags = np.append(market.budgets > 0, False)
    can_sell: Flags = np.append(market.supplies > 0, False)
    return can_buy[buyers] & can_sell[goods]
