"""Arithmetic on units of tasks under two limits: `max_each` on each task, and `max_units` on a buyer's total."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Groups, Indices, members_of

_MOST_STEPS = 60
_CLOSE = 1e-12  # to `max_units`, relatively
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

    def fit(self, log_units: Floats, rates: Floats, guesses: Floats) -> tuple[Floats, Floats]:
        """min(max_each, exp(log_units − rates·μ)), and each buyer's least μ ≥ 0 at which they sum to at most max_units.

        It is Newton's method, falling back on bisection where `max_each` makes the sum flat.
        """
        by_buyer, log_ceilings = self.by_buyer, np.log(self.max_each)
        multipliers = np.zeros(len(by_buyer))
        buyers = np.flatnonzero(by_buyer.sum(_capped_exp(log_units, log_ceilings)) > self.max_units)
        groups, tasks, limits = (
            Groups(by_buyer.sizes[buyers]),
            members_of(by_buyer.bounds, buyers),
            self.max_units[buyers],
        )
        # At `high`, no task has more than an even share of the limit.
        low, high = (
            np.zeros(len(buyers)),
            groups.max((log_units[tasks] - groups.spread(np.log(limits / groups.sizes))) / rates[tasks]),
        )
        trials = np.clip(guesses[buyers], low, high)
        for _ in range(_MOST_STEPS):
            multipliers[buyers] = trials
            logs = log_units[tasks] - rates[tasks] * groups.spread(trials)
            units = _capped_exp(logs, log_ceilings[tasks])
            totals = groups.sum(units) + TINY
            if not (open_ := np.abs(totals - limits) > _CLOSE * limits).any():
                break
            low, high = np.where(totals > limits, trials, low), np.where(totals > limits, high, trials)
            slopes = groups.sum(units * rates[tasks] * (logs <= log_ceilings[tasks] + 1e-3)) / totals
            newton = trials + np.log(totals / limits) / (slopes + TINY)
            trials = np.where((newton > low) & (newton <= high), newton, (low + high) / 2)
            tasks, groups = tasks[groups.spread(open_)], Groups(groups.sizes[open_])
            buyers, limits, trials, low, high = buyers[open_], limits[open_], trials[open_], low[open_], high[open_]
        return _capped_exp(log_units - rates * by_buyer.spread(multipliers), log_ceilings), multipliers

    @cached_property
    def _tables(self) -> list[tuple[Indices, Indices, Flags]]:
        return self.by_buyer.tables(np.isfinite(self.max_units))


def _capped_exp(logs: Floats, log_ceilings: Floats) -> Floats:
    return np.exp(np.minimum(np.minimum(logs, log_ceilings), _LARGEST_LOG))
