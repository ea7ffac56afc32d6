"""Arithmetic on units of tasks under two limits: `max_each` on each task, and `max_units` on a buyer's total."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Groups, Indices, members_of, safe_log

_MOST_STEPS, _BISECTIONS = 60, 64
_CLOSE = 1e-11  # to `max_units`, relatively
_LARGEST_LOG = 600.0


@dataclass(frozen=True, eq=False)
class Limits:
    by_buyer: Groups  # of tasks
    max_each: Floats  # one entry a task
    max_units: Floats  # one entry a buyer

    @cached_property
    def ceilings(self) -> Floats:
        """The most units of each task, by either limit."""
        return np.minimum(self.max_each, self.by_buyer.spread(self.max_units))

    def trim(self, units: Floats) -> Floats:
        units = np.minimum(units, self.ceilings)
        totals = self.by_buyer.sum(units)
        excess = totals > self.max_units
        # A little more than the excess goes, so that the limit holds in whatever order the units are added up.
        kept: Floats = np.divide(
            self.max_units, totals * (1 + 4e-16 * self.by_buyer.sizes), np.ones(len(totals)), where=excess
        )
        return units * self.by_buyer.spread(kept)

    def fill(self, gains: Floats, most: Floats) -> tuple[Floats, Floats]:
        """The units that gain most, with at most `most` of each, and what one more unit of `max_units` would gain."""
        units, marginal = np.where(gains > 0, np.minimum(most, self.ceilings), 0.0), np.zeros(len(self.max_units))
        for buyers, tasks, real in self._tables:
            rows, limit = np.arange(len(buyers)), self.max_units[buyers, None]
            ranked = tasks[rows[:, None], np.argsort(np.where(real, -gains[tasks], np.inf), axis=1)]
            wanted = np.where(real, units[ranked], 0.0)
            reached = np.cumsum(wanted, axis=1)
            before = np.column_stack((np.zeros(len(buyers)), reached[:, :-1]))
            units[ranked[real]] = np.clip(limit - before, 0.0, wanted)[real]
            full = reached >= limit
            marginal[buyers] = np.where(full[:, -1], gains[ranked[rows, full.argmax(axis=1)]], 0.0)
        return units, marginal

    def best_affordable(self, values: Floats, costs: Floats, budgets: Floats) -> Floats:
        """The most utility within the limits and the budget. By duality, it is the least of these bounds."""
        by_buyer = self.by_buyer
        affordable = by_buyer.spread(budgets) / costs
        high = np.log(by_buyer.max(values / costs))
        low = np.log(by_buyer.max(values * np.minimum(affordable, self.ceilings)) / budgets) - 40
        least = np.full(len(budgets), np.inf)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            gains = values - by_buyer.spread(np.exp(middle)) * costs
            units = self.fill(gains, affordable)[0]
            least = np.minimum(least, by_buyer.sum(gains * units) + np.exp(middle) * budgets)
            overspends = by_buyer.sum(costs * units) > budgets
            low, high = np.where(overspends, middle, low), np.where(overspends, high, middle)
        return least

    def overpays(self, units: Floats, values: Floats, costs: Floats, budgets: Floats) -> Flags:
        """The buyers that have the most utility that their limits allow, and could have it for less."""
        by_buyer = self.by_buyer
        utility, affordable = by_buyer.sum(values * units), 2 * by_buyer.spread(budgets) / costs
        cheapest = self.fill(values - by_buyer.spread(1e-9 * utility / budgets) * costs, affordable)[0]
        is_as_good = by_buyer.sum(values * cheapest) >= utility * (1 - 1e-12)
        overpaying: Flags = is_as_good & (by_buyer.sum(costs * (units - cheapest)) > 1e-6 * budgets)
        return overpaying

    def fit(self, log_units: Floats, rates: Floats, guesses: Floats) -> tuple[Floats, Floats]:
        """min(max_each, exp(log_units − rates·μ)), and each buyer's least μ ≥ 0 that keeps their sum to max_units."""
        by_buyer, log_ceilings = self.by_buyer, np.log(self.max_each)
        multipliers = np.zeros(len(by_buyer))
        buyers = np.flatnonzero(by_buyer.sum(_capped_exp(log_units, log_ceilings)) > self.max_units)
        groups, tasks = Groups(by_buyer.sizes[buyers]), members_of(by_buyer.bounds, buyers)
        limits, low = self.max_units[buyers], np.zeros(len(buyers))
        # With this μ, no task has more than an even share of the limit.
        high = groups.max((log_units[tasks] - groups.spread(np.log(limits / groups.sizes))) / rates[tasks])
        trials = np.clip(guesses[buyers], low, high)
        for _ in range(_MOST_STEPS):
            multipliers[buyers], own_rates = trials, rates[tasks]
            logs = log_units[tasks] - own_rates * groups.spread(trials)
            excess, steps = _newton_steps(groups, logs, log_ceilings[tasks], own_rates, limits)
            if not (left := (np.abs(excess) > _CLOSE * limits) & (np.abs(steps) > 1e-15 * trials)).any():
                break
            low, high = np.where(excess > 0, trials, low), np.where(excess > 0, high, trials)
            trials = np.where((trials + steps > low) & (trials + steps <= high), trials + steps, (low + high) / 2)
            tasks, groups = tasks[groups.spread(left)], Groups(groups.sizes[left])
            buyers, limits, trials, low, high = buyers[left], limits[left], trials[left], low[left], high[left]
        return _capped_exp(log_units - rates * by_buyer.spread(multipliers), log_ceilings), multipliers

    @cached_property
    def _tables(self) -> list[tuple[Indices, Indices, Flags]]:
        return self.by_buyer.tables(np.isfinite(self.max_units))


def _newton_steps(
    groups: Groups, logs: Floats, log_ceilings: Floats, rates: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """How far each sum passes its limit, and the change in μ at which the tasks below `max_each` would make up for it.

    A step up goes no further than to where the first of the others leaves its ceiling.
    """
    units, is_full = _capped_exp(logs, log_ceilings), logs > log_ceilings + _CLOSE
    moving = np.where(is_full, 0.0, units)
    total, room = groups.sum(moving) + TINY, limits - groups.sum(units - moving)
    with np.errstate(over="ignore"):
        steps = (np.log(total) - safe_log(room)) * total / (groups.sum(moving * rates) + TINY)
    to_first_ceiling = -groups.max(np.where(is_full, (log_ceilings - logs) / rates, -np.inf))
    return total - room, np.where(room < 0, to_first_ceiling, np.minimum(steps, to_first_ceiling))


def _capped_exp(logs: Floats, log_ceilings: Floats) -> Floats:
    return np.exp(np.minimum(np.minimum(logs, log_ceilings), _LARGEST_LOG))
