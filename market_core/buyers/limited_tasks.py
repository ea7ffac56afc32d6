"""Buyers with limits or tasks: what they can run, and how good a holding is for them. limited.py has how they bid.

A good that such a buyer values is a task that needs one unit of that good. With y its units of each task, u their
values and π their costs, it maximises B·log(u·y) − π·y within its limits. So it may leave money unspent, and a good
may be free. It has a segment for each need of each task. See docs/limits.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Groups, Indices, count_in_groups, pair_keys, safe_log, totals
from market_core.buyers.bundles import Bundles, Options
from market_core.buyers.holding import Condition, Errors, Holding, Rule
from market_core.buyers.kind import HELD, Context, Kind, Margin, Parameter, Places
from market_core.buyers.limits import Limits
from market_core.buyers.limits_in_words import explain_limits
from market_core.buyers.reports import Reports
from market_core.checks import check_amounts
from market_core.market_arrays import MarketArrays

NEGLIGIBLE = 1e-150  # a share of the budget, or of the most utility, that stands for none


@dataclass(frozen=True, eq=False)
class LimitedTasks(Kind):
    # One entry a segment.
    segment_tasks: Indices
    need_units: Floats
    # One entry a task that can run.
    task_places: Indices  # among the market's tasks, or -1 for a valued good
    values: Floats
    limits: Limits

    parameters = (Parameter("max_units", np.inf, "max units", is_explicit=True),)
    declines = True

    @classmethod
    def members(cls, market: MarketArrays) -> Flags:
        members = np.isfinite(market.max_units) | market.tasks.owned(len(market.buyers))
        if market.max_each is not None:
            members[market.segment_buyers[np.isfinite(market.max_each)]] = True
        return members

    @classmethod
    def check(cls, market: MarketArrays) -> None:
        check_amounts(market.max_units, "max_units", lambda at: f"buyer {market.buyers[at]!r}", may_be_infinite=True)
        if (members := cls.members(market)).any():
            excluded = {
                "rho": market.rho != 1,
                "shares": market.has_shares,
                "keeps_money": market.keeps_money,
                "caps, or several values for one good": market.has_steps(),
            }
            for what, offenders in excluded.items():
                cause = f"max_units, max_each, needs and tasks exclude {what}; remove one or the other"
                cls.refuse(market, members & offenders, cause)

    @classmethod
    def of(cls, market: MarketArrays, members: Flags, context: Context) -> Self:
        tasks, places = market.as_tasks(members)
        lacking = np.bincount(tasks.need_tasks[market.supplies[tasks.need_goods] == 0], minlength=len(tasks)) > 0
        can_buy = (market.budgets > 0) & (market.max_units > 0)
        runs = np.flatnonzero(can_buy[tasks.buyers] & (tasks.values > 0) & (tasks.max_each > 0) & ~lacking)
        runs = runs[np.argsort(tasks.buyers[runs], kind="stable")]
        buyers, task_counts = np.unique(tasks.buyers[runs], return_counts=True)
        renumbered = np.full(len(tasks), -1)
        renumbered[runs] = np.arange(len(runs))

        owners, needs = tasks.buyers[tasks.need_tasks], np.flatnonzero(renumbered[tasks.need_tasks] >= 0)
        needs = needs[np.argsort(pair_keys(owners, tasks.need_goods, len(market.goods))[needs], kind="stable")]
        goods = tasks.need_goods[needs]
        return cls(
            good_count=len(market.goods),
            buyers=buyers,
            budgets=market.budgets[buyers],
            entropy_weights=np.zeros(len(buyers)),
            by_buyer=Groups(np.bincount(owners[needs])[buyers]),
            goods=goods,
            log_values=np.broadcast_to(0.0, len(needs)),
            caps=np.broadcast_to(np.inf, len(needs)),
            market=market,
            context=context,
            segment_tasks=renumbered[tasks.need_tasks[needs]],
            need_units=tasks.need_units[needs],
            task_places=places[runs],
            values=tasks.values[runs],
            limits=Limits(Groups(task_counts), tasks.max_each[runs], market.max_units[buyers]),
        )

    def only_tasks(self, kept: Flags) -> Self:
        """Each buyer must keep one at least."""
        limits, segments = self.limits, np.flatnonzero(kept[self.segment_tasks])
        by_buyer = Groups(count_in_groups(limits.by_buyer.bounds, np.flatnonzero(kept)))
        return replace(
            self,
            by_buyer=Groups(count_in_groups(self.by_buyer.bounds, segments)),
            goods=self.goods[segments],
            log_values=self.log_values[: len(segments)],
            caps=self.caps[: len(segments)],
            segment_tasks=(np.cumsum(kept) - 1)[self.segment_tasks[segments]],
            need_units=self.need_units[segments],
            task_places=self.task_places[kept],
            values=self.values[kept],
            limits=Limits(by_buyer, limits.max_each[kept], limits.max_units),
        )

    def holding_of(self, units: Floats) -> Holding:
        """From the units of each of its tasks."""
        tasks = np.zeros(len(self.market.tasks) + 1)
        tasks[self.task_places] = units
        return Holding(self.pair_bids(units[self.segment_tasks] * self.need_units), tasks[:-1])

    def units_in(self, holding: Holding) -> Floats:
        """Undo `holding_of`."""
        units = np.append(holding.tasks, 0.0)[self.task_places]
        is_good = (self.task_places < 0)[self.segment_tasks]
        held = holding.units if self.by_pair is None else self.by_pair.spread(holding.units)
        units[self.segment_tasks[is_good]] = held[is_good]
        return units

    def options(self) -> Options:
        owners, needs = self.limits.by_buyer.spread(self.buyers), (self.segment_tasks, self.goods, self.need_units)
        return Options(owners, self.values, self.limits.max_each, self.task_places, *needs)

    def log_utilities_of(self, bundles: Bundles, prices: Floats) -> Floats:
        return np.log(bundles.by_bundle.sum(self.values[bundles.options] * bundles.units))

    def most_whole_units(self, prices: Floats, tolerance: float) -> Floats:
        return self.limits.ceilings

    def assess(self, holding: Holding, money: Floats, rule: Rule) -> Reports:
        units, money = self.units_in(holding), money[self.goods]
        reports = self._reports(units, money)[0]
        if rule is Rule.NASH:
            return reports
        best = self.limits.best_affordable(self.values, self._costs(money), self.budgets)
        unknown = np.full(len(self.buyers), np.nan)
        return reports._replace(regret=np.maximum(1 - reports.utility / best, 0.0), gap=unknown, phi=unknown)

    def errors(self, holding: Holding, money: Floats) -> Iterator[Errors]:
        units, limits, (buyers, goods) = self.units_in(holding), self.limits, self.pairs()
        total, owners = limits.by_buyer.sum(units), limits.by_buyer.spread(self.buyers)
        for amounts, most, key, who in (
            (total, limits.max_units, "max_units", self.buyers),
            (units, limits.max_each, "max_each", owners),
        ):
            # Limits are exact, whatever the tolerance.
            passed = np.where(amounts > most * (1 + 1e-12), np.inf, 0.0)
            yield Errors(
                Condition.LIMITS, passed, f"gets {{:.12g}} units, past its {key} of {{:.12g}}", (amounts, most), who
            )
        needed = self.holding_of(units).units
        mismatch = np.abs(holding.units - needed) / np.maximum(np.maximum(holding.units, needed), TINY)
        text = "holds {:.12g} units, but its tasks need {:.12g}"
        yield Errors(Condition.NEEDS, mismatch, text, (holding.units, needed), buyers, goods)
        endless = (self.per_task(money[self.goods]) == 0) & np.isinf(limits.ceilings)
        yield Errors(Condition.PRICE, np.where(endless, np.inf, 0.0), "wants without limit what is free", (), owners)

    def overpays(self, holding: Holding, money: Floats) -> Flags:
        return self.limits.overpays(self.units_in(holding), self.values, self._costs(money[self.goods]), self.budgets)

    def is_at_a_limit(self, holding: Holding) -> bool:
        units, limits, near = self.units_in(holding), self.limits, 1 - 1e-6
        return bool(
            (units >= near * limits.max_each).any() or (limits.by_buyer.sum(units) >= near * limits.max_units).any()
        )

    @property
    def choices(self) -> Groups:
        return self.limits.by_buyer

    def shortfalls(self, holding: Holding, money: Floats, listed: Flags) -> Floats:
        by_buyer, units, costs = self.limits.by_buyer, self.units_in(holding), self._costs(money[self.goods])
        utility = np.maximum(by_buyer.sum(self.values * units), 1e-30 * self.most_utilities)
        worths, budgets = self.values * by_buyer.spread(self.budgets / utility), by_buyer.spread(self.budgets)
        multipliers = self.limits.fill(np.where(listed, worths - costs, 0.0), budgets / costs)[1]
        is_held = np.maximum(units * worths / budgets, units * self.largest_shares) >= HELD
        shortfalls = np.log(costs + by_buyer.spread(multipliers)) - np.log(worths)
        # Its best task is always worth listing, however much it holds of the others.
        shortfalls += np.minimum(by_buyer.spread(by_buyer.max(-shortfalls)), 0.0)
        return np.where(is_held, np.minimum(shortfalls, 0.0), shortfalls)

    def places_in_market(self, chosen: Flags) -> Places:
        market, valued = self.market, (chosen & (self.task_places < 0))[self.segment_tasks]
        keys = pair_keys(market.segment_buyers, market.segment_goods, self.good_count)
        sought = pair_keys(self.by_buyer.spread(self.buyers)[valued], self.goods[valued], self.good_count)
        return Places(
            np.searchsorted(keys, sought), self.task_places[chosen & (self.task_places >= 0)], self.buyers[:0]
        )

    def explain(self, row: int, margin: Margin) -> str:
        return explain_limits(margin)

    def per_task(self, per_segment: Floats) -> Floats:
        return totals(self.segment_tasks, per_segment, len(self.values))

    @cached_property
    def need_shares(self) -> Floats:
        return self.need_units / self.market.supplies[self.goods]

    @cached_property
    def largest_shares(self) -> Floats:
        """For each task, the largest share of a good's supply that one unit of it needs."""
        largest = np.zeros(len(self.values))
        np.maximum.at(largest, self.segment_tasks, self.need_shares)
        return largest

    @cached_property
    def most_units(self) -> Floats:
        """Of each task, by its limits and the supplies."""
        return np.minimum(self.limits.ceilings, 1 / self.largest_shares)

    @cached_property
    def most_utilities(self) -> Floats:
        return self.limits.by_buyer.sum(self.values * self.limits.fill(self.values, self.most_units)[0])

    def _costs(self, money: Floats) -> Floats:
        return np.maximum(
            self.per_task(self.need_shares * money), NEGLIGIBLE * self.limits.by_buyer.spread(self.budgets)
        )

    def _reports(self, units: Floats, money: Floats) -> tuple[Reports, Floats]:
        """And what one more unit of `max_units` would gain each buyer, in money."""
        by_buyer, budgets, costs = self.limits.by_buyer, self.budgets, self._costs(money)
        utility = by_buyer.sum(self.values * units)
        with np.errstate(over="ignore"):  # a buyer with nothing has no end of regret
            gains = self.values * by_buyer.spread(budgets / np.maximum(utility, 1e-30 * self.most_utilities)) - costs
            best, marginal_gains = self.limits.fill(gains, by_buyer.spread(budgets) / costs)
            loss = np.maximum(by_buyer.sum(gains * best + costs * units) - budgets, 0.0)
        phi = budgets * (self.log_budgets - safe_log(utility))
        return Reports(
            np.minimum(loss / budgets, 1.0), np.zeros(len(budgets)), loss, phi, budgets, utility
        ), marginal_gains
