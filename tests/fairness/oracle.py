"""The audit by brute force, from a market file's content. It shares no code with the product."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog

from tests.support.markets import options_of


class Oracle:
    def __init__(self, document, result, whole=False):
        self.buyers, self.whole = document["buyers"], whole
        self.prices = dict(zip(result.goods, result.prices.tolist(), strict=True))
        self.budgets = {name: buyer.get("budget", 1) for name, buyer in self.buyers.items()}
        self.bundles = result.whole if whole else {name: result.bundle(name) for name in self.buyers}
        self.tasks = result.whole_tasks if whole else result.tasks
        self.supplies = {good: terms.get("supply", 1) for good, terms in document["goods"].items()}
        sold = zip(result.goods, result.sold.tolist(), strict=True)
        self.on_offer = self.supplies | {good: units for good, units in sold if document["goods"][good].get("reserve")}

    def own(self, name):
        buyer, bundle = self.buyers[name], self.bundles[name]
        if name in self.tasks:
            return sum(options_of(buyer)[task].value * units for task, units in self.tasks[name].items())
        if not buyer.get("keeps_money"):
            return self.best_use(name, bundle)
        paid = sum(self.prices[good] * units for good, units in bundle.items())
        return max(sum(value * units for value, units, _ in self._steps(buyer, bundle)) + self.budgets[name] - paid, 0)

    def gain(self, name):
        buyer = self.buyers[name]
        if buyer.get("keeps_money") and not any(self.supplies[good] for good in buyer["values"]):
            return math.nan  # it takes no part
        portion = self.budgets[name] / sum(self.budgets.values())
        share = self.best_use(name, {good: portion * units for good, units in self.on_offer.items()})
        return self.own(name) / share - 1 if share > 0 else math.nan

    def worth(self, name, other, removed=None):
        scale = self.budgets[name] / self.budgets[other]
        basket = {good: scale * max(units - (good == removed), 0) for good, units in self.bundles[other].items()}
        return self.best_use(name, basket, self.whole)

    def envy(self, name):
        return self._excess(name, [self.worth(name, other) for other in self._others(name)])

    def envy_beyond_one_unit(self, name):
        least = [
            min(self.worth(name, other, good) for good in [None, *self.bundles[other]]) for other in self._others(name)
        ]
        return self._excess(name, least)

    def best_use(self, name, basket, whole_tasks=False):
        buyer = self.buyers[name]
        if buyer.keys() & {"needs", "tasks", "max_units", "max_each"}:
            return _best_mix(buyer, basket, whole_tasks and "values" not in buyer)
        if "shares" in buyer:
            total = sum(buyer["shares"].values())
            return math.prod(basket.get(good, 0) ** (share / total) for good, share in buyer["shares"].items())
        if rho := buyer.get("rho"):
            worths = [value * basket.get(good, 0) for good, value in buyer["values"].items()]
            return 0 if rho < 0 and 0 in worths else sum(worth**rho for worth in worths) ** (1 / rho)
        steps = self._steps(buyer, basket)
        if not buyer.get("keeps_money"):
            return sum(value * units for value, units, _ in steps)
        money, got = self.budgets[name], 0
        for value, units, price in sorted(steps, key=lambda step: step[2] / step[0]):
            bought = 0 if value <= price else min(units, money / price) if price else units
            money, got = money - price * bought, got + value * bought
        return got + money

    def _steps(self, buyer, basket):
        """The value, units and price of each segment that the basket reaches."""
        for good, listed in buyer["values"].items():
            left, price = basket.get(good, 0), self.prices[good]
            segments = listed if isinstance(listed, list) else [{"value": listed}]
            for segment in sorted(segments, key=lambda segment: -segment["value"]):
                units = min(left, segment.get("cap", math.inf) / price) if price else left
                left -= units
                yield segment["value"], units, price

    def _others(self, name):
        return [other for other, budget in self.budgets.items() if other != name and budget > 0]

    def _excess(self, name, worths):
        best, own = max(worths, default=0), self.own(name)
        return 0 if best <= own else best / own - 1 if own else math.inf


def _best_mix(buyer, basket, whole):
    max_units = buyer.get("max_units", math.inf)

    def most_of(option):
        return min(option.most, max_units, *(basket.get(good, 0) / need for good, need in option.needs.items()))

    if not (options := [option for option in options_of(buyer).values() if most_of(option)]):
        return 0
    alone, values = np.array([most_of(option) for option in options]), np.array([option.value for option in options])
    uses = [[option.needs.get(good, 0) / units for option in options] for good, units in basket.items() if units]
    uses = np.array([*uses, [1 / max_units] * len(options)])
    if whole:
        mixes = np.array(list(itertools.product(*(range(int(most + 1e-9) + 1) for most in alone))))
        return (mixes @ values)[(mixes @ uses.T <= 1 + 1e-9).all(axis=1)].max()
    worths = values * alone
    if (uses @ alone <= 1).all():
        return worths.sum()
    return -linprog(-worths / worths.max(), uses * alone, np.ones(len(uses)), bounds=(0, 1)).fun * worths.max()
