"""How buyers with limits or tasks bid.

Their bids on the needs of a task stand for the units that they ask for. They decline whatever else those would buy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from market_core.arrays import TINY, Floats, Groups, safe_log
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Evaluation
from market_core.buyers.limited_tasks import NEGLIGIBLE, LimitedTasks
from market_core.buyers.reports import Reports
from market_core.segments import Prices

# Prices and units that have sunk take long to come back, so each has a floor, at this share of the tolerance.
_FLOOR = 0.01
_ROUNDING = 4e-15  # of a bid over a price, which should not cost a buyer the last digit of a whole unit


class Position(NamedTuple):
    """What the bids stand for at some prices."""

    need_costs: Floats  # one entry a segment: of the need, for one unit of its task
    # One entry a task.
    units: Floats  # x: its money over its cost
    most_units: Floats  # by its limits, the supplies and the budget
    costs: Floats  # π
    worths: Floats  # in money: B·u/(u·x)

    @property
    def cost_shares(self) -> Floats:
        """How much of its worth its cost takes, up to all of it. The limits account for the rest."""
        return np.minimum(self.costs / self.worths, 1.0)


@dataclass(eq=False, slots=True)
class LimitedEvaluation(Evaluation):
    multipliers: Floats  # μ: what one more unit of `max_units` is worth to each buyer, in money
    position: Position


class Limited(LimitedTasks):
    def blocks(self, segments_each: int) -> Iterator[Self]:
        yield self

    @property
    def groupings(self) -> tuple[Groups, ...]:
        return self.by_buyer, self.limits.by_buyer

    @property
    def least_spending(self) -> Floats:
        return np.zeros(len(self.buyers))

    def segment_bids(self, pair_bids: Floats) -> Floats:
        """Tasks that need the same good share its bid as they last did, if that is known."""
        if self.by_pair is None:
            return pair_bids
        known = self.context.standing_tasks
        units = np.ones(len(self.values)) if known is None else np.append(known, 1.0)[self.task_places]
        units, by_pair = np.maximum(units, NEGLIGIBLE)[self.segment_tasks], self.by_pair
        least, shares = units * self._least_need_costs, units * self.need_shares
        weights = least + shares * by_pair.spread(np.maximum(pair_bids - by_pair.sum(least), 0.0) / by_pair.sum(shares))
        bids: Floats = weights * by_pair.spread(pair_bids / by_pair.sum(weights))
        return bids

    def respond(self, log_bids: Floats, log_rates: Floats) -> Floats:
        """It may spend less than its budget."""
        logs: Floats = log_bids + log_rates
        excess: Floats = np.maximum(self.by_buyer.log_sum_exp(logs) - self.log_budgets, 0.0)
        return logs - self.by_buyer.spread(excess)

    def evaluate(self, bids: Floats, prices: Prices) -> Evaluation:
        (money, stake), position = self.stakes(prices), self.position(bids, prices)
        reports, marginal_gains = self._reports_on_bids(bids, self._usable(bids, position.need_costs), money)
        log_bids, multipliers = self.next_log_bids(position, 1.0, marginal_gains)
        return LimitedEvaluation(
            reports, log_bids - safe_log(bids), money, stake, -reports.phi / self.budgets, multipliers, position
        )

    def evaluate_placed(self, pair_bids: Floats, wanted: Holding, prices: Prices) -> tuple[Reports, Holding]:
        """It takes the units proposed, as far as its bids buy them. No floor on costs applies."""
        units, money, bids = self.limits.trim(self.units_in(wanted)), prices.money[self.goods], pair_bids
        if (by_pair := self.by_pair) is not None:
            needed = np.maximum(units, NEGLIGIBLE)[self.segment_tasks] * self.need_units
            bids = needed / by_pair.spread(by_pair.sum(needed)) * by_pair.spread(pair_bids)
        units = np.minimum(units, self._bought(bids, np.maximum(self.need_shares * money, TINY)) * (1 + _ROUNDING))
        return self._reports_on_bids(bids, units, money)[0], self.holding_of(units)

    def position(self, bids: Floats, prices: Prices) -> Position:
        by_buyer, need_costs = self.limits.by_buyer, self._need_costs(prices)
        costs = self.per_task(need_costs)
        most_units = np.minimum(self.most_units, by_buyer.spread(self.budgets) / costs)
        units = np.maximum(self.per_task(bids) / costs, self._floor_shares * most_units)
        worths = self.values * by_buyer.spread(self.budgets / by_buyer.sum(self.values * units))
        return Position(need_costs, units, most_units, costs, worths)

    def next_log_bids(self, position: Position, strides: Floats | float, guesses: Floats) -> tuple[Floats, Floats]:
        """It asks for min(max_each, x·exp(1 − (π + μ)/worth)), where μ is what `max_units` costs it. Gives μ too.

        Near an equilibrium that is x·worth/(π + μ): proportional response, with μ as part of each price.
        """
        need_costs, units, _, costs, worths = position
        rates = strides / np.maximum(costs, worths)
        asked, multipliers = self.limits.fit(np.log(units) + rates * (worths - costs), rates, guesses)
        return safe_log(asked[self.segment_tasks] * need_costs), multipliers

    def holding(self, bids: Floats, prices: Prices) -> Holding:
        """What it can use of what its bids buy."""
        return self.holding_of(self._usable(bids, self._need_costs(prices)))

    @cached_property
    def _floor_shares(self) -> Floats:
        by_buyer = self.limits.by_buyer
        return by_buyer.spread(_FLOOR * self.context.tolerance / by_buyer.sizes)

    @cached_property
    def _least_need_costs(self) -> Floats:
        """Too little to matter beside any buyer's budget, or beside the least that the task can be worth."""
        least_worths = self.values * self.limits.by_buyer.spread(self.budgets / self.most_utilities)
        per_need = (least_worths / np.bincount(self.segment_tasks))[self.segment_tasks]
        return _FLOOR * self.context.tolerance * np.minimum(self.need_shares * self.context.least_budget, per_need)

    def _need_costs(self, prices: Prices) -> Floats:
        return np.maximum(self.need_shares * prices.money[self.goods], self._least_need_costs)

    def _usable(self, bids: Floats, need_costs: Floats) -> Floats:
        return self.limits.trim(self._bought(bids, need_costs))

    def _bought(self, bids: Floats, need_costs: Floats) -> Floats:
        units = np.full(len(self.values), np.inf)
        np.minimum.at(units, self.segment_tasks, bids / need_costs)
        return units

    def _reports_on_bids(self, bids: Floats, units: Floats, money: Floats) -> tuple[Reports, Floats]:
        """As `_reports`, but the money on units that it declines counts as misspent."""
        reports, marginal_gains = self._reports(units, money)
        # Unsold supply matters unless the good is as good as free. The last term excuses a bid that is only a trace.
        declined = np.maximum(bids - units[self.segment_tasks] * self.need_shares * money, 0.0)
        waste = declined / (bids + 1e-9 * money) * np.minimum(money / self.context.least_budget, 1.0)
        gap = reports.gap + self.by_buyer.sum(declined)
        return reports._replace(misspend=self.by_buyer.max(waste), gap=gap), marginal_gains
