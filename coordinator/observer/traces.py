"""Which prices, holdings and tasks of a result are only traces, in a market where goods may be free or unsold.

The rounds keep a floor under prices and units, so what is 0 at the equilibrium is only nearly 0 in their result. And
money cannot tell which holdings matter, since a real one may cost nothing.
"""

from collections.abc import Mapping

import numpy as np

from coordinator.observer.wording import is_solved
from market_core.arrays import Flags, Floats, Indices, owners_of, pair_keys
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.result import Result
from market_core.result_in_market import reordering

_FLOOR_MARGIN = 30  # what lies within this many tolerances of nothing may be resting on a floor


class Traces:
    """Arrays follow the result's order. Raises InputError if the market has other buyers or goods."""

    def __init__(self, result: Result, market: Market | None, population: Population | None, dust: float) -> None:
        self._result, self._market, self._population, self._dust = result, market, population, dust
        self._trace = min(_FLOOR_MARGIN * result.tolerance, dust)
        self.supplies: Floats | None = None
        self.reserves = np.zeros(len(result.goods))
        if market is not None:
            self._buyers = reordering("buyer", result.buyers, market.buyers)
            self._goods = reordering("good", result.goods, market.goods)
            self.supplies, self.reserves = market.supplies[self._goods], market.reserves[self._goods]
        self.prices = self._prices()
        self.tasks = self._tasks()
        self.real = self._real_holdings()

    @property
    def unsold(self) -> Floats | None:
        """Of each good, if the supplies are known."""
        if self.supplies is None:
            return None
        left, premiums = self.supplies - self._result.sold, self.prices - self.reserves
        return np.where(left > np.where(premiums > 0, self._dust, self._trace) * self.supplies, left, 0.0)

    def _prices(self) -> Floats:
        """A price that is negligibly above its reserve, or above 0, is shown as that."""
        result, supplies = self._result, self._result.sold if self.supplies is None else self.supplies
        if is_solved(result):
            return result.prices
        budgets = result.spent + result.kept
        negligible = min(result.tolerance, self._dust) * budgets.min(where=budgets > 0, initial=budgets.max(initial=0))
        # An unknown supply counts as a unit at least, or a reserve at which nothing sells would pass for a trace.
        at_stake = np.maximum(supplies, 1.0) if self.supplies is None else supplies
        is_lowest = (result.prices - self.reserves) * at_stake <= negligible
        if self._population is not None:
            # A buyer that cannot decline pays a real price, however small.
            declining = self._population.declining[self._buyers]
            is_lowest[result.unit_goods[~declining[owners_of(result.bounds)]]] = False
        if result.converged:
            is_lowest |= result.sold < (1 - self._dust) * supplies
        return np.where(is_lowest, np.minimum(self.reserves, result.prices), result.prices)

    def _tasks(self) -> dict[str, Mapping[str, float]]:
        """A task is a trace if it has few units, both in themselves and beside the buyer's others, and little value."""
        values, market, real = {}, self._market, {}
        if market is not None:
            owners = (market.buyers[buyer] for buyer in market.tasks.buyers.tolist())
            values = dict(zip(zip(owners, market.tasks.names, strict=True), market.tasks.values.tolist(), strict=True))
        for buyer, tasks in self._result.tasks.items():
            worths = {task: units * values.get((buyer, task), 1.0) for task, units in tasks.items()}
            fewest = self._dust * min(max(tasks.values(), default=0.0), 1.0)
            least_worth = self._dust * max(worths.values(), default=0.0)
            real[buyer] = {
                task: units for task, units in tasks.items() if units >= fewest or worths[task] >= least_worth
            }
        return dict(real)

    def _real_holdings(self) -> Flags:
        result = self._result
        buyers, goods, units = owners_of(result.bounds), result.unit_goods, result.units
        money = units * self.prices[goods]
        is_large = money >= self._dust * np.minimum(largest_in(buyers, money)[buyers], largest_in(goods, money)[goods])
        most_units = largest_in(buyers, units)[buyers]
        is_above_floor = units >= self._trace * np.minimum(most_units, 1.0)
        is_paid_for = money > self._trace * (result.spent + result.kept)[buyers]
        real: Flags = ((money == 0) | is_large) & (is_above_floor | is_paid_for)
        real |= units >= np.minimum(self._dust * most_units, 1.0)  # however little they cost

        # What a real task needs is real, however little that is.
        whole = {buyer for buyer, tasks in self.tasks.items() if len(tasks) == len(result.tasks[buyer])}
        real |= np.array([buyer in whole for buyer in result.buyers], dtype=bool)[buyers]
        if (market := self._market) is None:
            return real
        has_tasks = np.array([buyer in result.tasks for buyer in result.buyers], dtype=bool)
        has_tasks &= market.tasks.owned(len(has_tasks))[self._buyers]
        return np.where(has_tasks[buyers], self._are_needed(market, buyers, goods), real)

    def _are_needed(self, market: Market, buyers: Indices, goods: Indices) -> Flags:
        tasks, good_count = market.tasks, len(market.goods)
        named = zip(tasks.buyers.tolist(), tasks.names, strict=True)
        runs = np.array([name in self.tasks.get(market.buyers[buyer], ()) for buyer, name in named], dtype=bool)
        needed = pair_keys(tasks.buyers[tasks.need_tasks], tasks.need_goods, good_count)[runs[tasks.need_tasks]]
        return np.isin(pair_keys(self._buyers[buyers], self._goods[goods], good_count), needed)


def largest_in(groups: Indices, amounts: Floats) -> Floats:
    largest = np.zeros(groups.max(initial=-1) + 1)
    np.maximum.at(largest, groups, amounts)
    return largest
