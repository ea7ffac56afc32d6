"""Why each buyer gets what it does: what its money earns on each good, which caps bind, and what trade gained it."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.observer.digest import Digest
from coordinator.observer.spending import pair_bids, reordering
from coordinator.observer.wording import amount, label, plural, some_of
from market_core.arrays import Floats, safe_log
from market_core.buyers.kind import Margin
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.proportional_response import log_rates
from market_core.segments import Prices


class Choice(NamedTuple):
    """One segment, or the money kept."""

    good: str | None  # None for kept money
    value: str
    price: str
    rate: str  # value for one unit of money
    share_of_best_rate: float
    spent: str  # empty if nothing
    cap: str  # empty if none
    binds: bool


class Reason(NamedTuple):
    summary: str
    gain: str
    choices: list[Choice]  # by falling rate
    choice_count: int


class Reasons:
    """Raises InputError if the result is not of this market."""

    def __init__(self, market: Market, digest: Digest) -> None:
        self._market, self._digest = market, digest
        self._population = population = Population(market)
        self._segments = segments = population.segments
        self._bids = segments.segment_bids(pair_bids(market, population, digest.result))
        money = segments.money_on_goods(self._bids)
        self._prices, self._is_unpriced = Prices(money), np.append(money == 0, False)[segments.goods]
        # A free good has an unbounded rate, which may overflow to infinity.
        with np.errstate(over="ignore"):
            self._rates = np.exp(log_rates(segments, self._prices))
            self.gains = self._gains()
        rows = np.full(len(market.buyers), -1)
        rows[segments.buyers] = np.arange(len(segments.buyers))
        self._rows = rows[reordering("buyer", digest.result.buyers, market.buyers)]

    def of(self, buyer: int, most_choices: int) -> Reason:
        """For the buyer at this position in the result."""
        row = int(self._rows[buyer])
        if row < 0:
            return Reason("It has no budget, or values no good on offer.", "", [], 0)
        segments = self._segments
        own = np.arange(segments.by_buyer.bounds[row], segments.by_buyer.bounds[row + 1])
        bids, goods = self._bids[own], segments.goods[own]
        scale = np.minimum(self._prices.money[goods], np.minimum(segments.caps[own], bids.max()))
        spent = np.where(bids >= self._digest.dust * scale, bids, 0.0)
        binds = bids >= (1 - self._digest.dust) * segments.caps[own]

        if self._is_unpriced[own].any():  # any rate or gain would be made up
            names = [self._market.goods[good] for good in np.unique(goods[self._is_unpriced[own]])]
            return Reason(f"No bid stands on {some_of(names[:3], len(names))}, so it has no price yet.", "", [], 0)

        # Where not all fit: what it spends most on, then the best of what it passed over.
        rates = self._rates[own]
        shown = np.lexsort((-rates, -spent))[:most_choices]
        choices = [
            self._choice(int(own[index]), spent[index], bool(binds[index]), rates.max())
            for index in shown[np.argsort(-rates[shown], kind="stable")]
        ]
        summary = self._explanation(int(segments.buyers[row]), int(binds.sum()), float(rates[~binds].max(initial=0.0)))
        return Reason(summary, self.worded(self.gains[row]), choices, len(own))

    def worded(self, gain: float) -> str:
        """A percentage, or a multiple in a market where percentages would run into thousands."""
        if self.gains.max() >= 9:
            return f"{amount(gain + 1, 3)}×"
        return f"{round(100 * gain):+d}%".replace("+0%", "0%")

    def _gains(self) -> Floats:
        """Utility over that from a budget-proportional share of everything, less 1.

        Caps count as money at these prices. A buyer that keeps money pays for the part of its share that it can use.
        """
        segments, budgets = self._segments, self._market.budgets
        pair_buyers, pair_goods = segments.pairs()
        costs = budgets[pair_buyers] / budgets.sum() * self._prices.money[pair_goods]
        bids = segments.pair_bids(np.minimum(segments.segment_bids(costs), segments.caps))
        return np.expm1(self._log_utilities(segments.pair_bids(self._bids)) - self._log_utilities(bids))

    def _log_utilities(self, pair_bids: Floats) -> Floats:
        """On a scale where twice the bundle is worth twice as much."""
        population = self._population
        logs = safe_log(population.evaluate(pair_bids, self._prices.money[:-1]).utility)
        for kind in population.kinds:
            logs[kind.buyers] /= kind.homogeneity
        return logs[population.segments.buyers]

    def _explanation(self, buyer: int, binding_caps: int, open_rate: float) -> str:
        """For the buyer at this position in the market. `open_rate` is the most that more money could earn."""
        caps = plural(binding_caps, "cap") if binding_caps else ""
        margin = Margin(caps, amount(open_rate, self._digest.digits) if open_rate else "")
        kind = next(kind for kind in self._population.kinds if buyer in kind.buyers)
        return kind.explain(int(np.searchsorted(kind.buyers, buyer)), margin)

    def _choice(self, segment: int, spent: float, binds: bool, best_rate: float) -> Choice:
        segments, digits = self._segments, self._digest.digits
        good, rate, cap = int(segments.goods[segment]), float(self._rates[segment]), segments.caps[segment]
        is_money = good == segments.good_count
        supply = 1.0 if is_money else self._market.supplies[good]
        return Choice(
            good=None if is_money else label(self._market.goods[good]),
            value=amount(math.exp(segments.log_values[segment]) / supply),
            price="1" if is_money else amount(self._prices.money[good] / supply, digits),
            rate=amount(rate, digits),
            share_of_best_rate=1.0 if rate == best_rate else rate / best_rate,
            spent=amount(spent, digits) if spent else "",
            cap=amount(cap) if math.isfinite(cap) else "",
            binds=binds,
        )
