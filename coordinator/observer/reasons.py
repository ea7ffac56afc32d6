"""Why each buyer gets what it does: what its money earns on each good, which caps bind, and what trade gained it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.observer.digest import Digest
from coordinator.observer.gains import gains_of
from coordinator.observer.limited_reasons import LimitedReasons, Option
from coordinator.observer.wording import amount, label, plural, some_of
from market_core.buyers.kind import Kind, Margin
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.proportional_response import log_rates
from market_core.result_in_market import holding_in, in_markets_order, reordering
from market_core.segments import Prices, Segments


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
    options: Sequence[Option] = ()  # in place of the choices, for a buyer with limits or tasks
    has_fixed_shares: bool = False  # each choice's rate is then its share of the budget


class Reasons:
    """Raises InputError if the result is not of this market."""

    def __init__(self, market: Market, digest: Digest) -> None:
        self._market, self._digest, result = market, digest, digest.result
        self._population = population = Population(market)
        self._buyers = reordering("buyer", result.buyers, market.buyers)
        holding, prices = holding_in(market, population, result), in_markets_order(market, result, result.prices)
        money = prices * market.supplies

        paying = [kind for kind in population.kinds if not isinstance(kind, Limited)]
        self._segments = segments = Segments.joined(paying, len(market.goods))
        buyers, goods = segments.pairs()
        self._bids = segments.segment_bids(holding.units[population.find_pairs(buyers, goods)[0]] * prices[goods])
        self._prices, self._is_unpriced = Prices(money), np.append(money == 0, False)[segments.goods]

        shown = holding_in(market, population, replace(result, units=result.units * digest.real, tasks=digest.tasks))
        for kind, own in population.holdings(shown):
            if isinstance(kind, Limited):
                self._limited = LimitedReasons(kind, own, in_markets_order(market, result, digest.prices), digest)

        # What a reserve leaves unsold is nobody's to share.
        on_offer, sold = np.ones(len(money)), in_markets_order(market, result, result.sold * (digest.buyer_counts > 0))
        np.divide(sold, market.supplies, out=on_offer, where=market.reserves * market.supplies > 0)
        # A free good has an unbounded rate, which may overflow to infinity.
        with np.errstate(over="ignore"):
            self._rates = np.exp(log_rates(segments, self._prices))
            self._gains = gains_of(market, population, holding, money, on_offer)
        self.gains = self._gains[~np.isnan(self._gains)]  # of the buyers that have one
        self.all_have_gains = len(self.gains) == len(market.buyers) - len(population.idle)

    def of(self, position: int, most_choices: int) -> Reason:
        """For the buyer at this position in the result."""
        buyer = int(self._buyers[position])
        kind = next((kind for kind in self._population.kinds if buyer in kind.buyers), None)
        if kind is None and self._digest.is_the_papers:
            return Reason("It has no budget, or values no good on offer.", "", [], 0)
        if kind is None:
            return Reason(
                "It has no budget, or nothing on offer is of use to it within its needs and limits.", "", [], 0
            )
        if not isinstance(kind, Limited):
            return self._of_spending(kind, buyer, most_choices)
        summary, options, count = self._limited.of(int(np.searchsorted(kind.buyers, buyer)), most_choices)
        return Reason(summary, self.worded(self._gains[buyer]), [], count, options)

    def worded(self, gain: float) -> str:
        """A percentage, or a multiple in a market where percentages would run into thousands."""
        if math.isnan(gain):
            return ""
        if self.gains.max() >= 9:
            return f"{amount(gain + 1, 3)}×"
        return f"{round(100 * gain):+d}%".replace("+0%", "0%")

    def _of_spending(self, kind: Kind, buyer: int, most_choices: int) -> Reason:
        segments, digits = self._segments, self._digest.digits
        row, kinds_row = (int(np.searchsorted(part.buyers, buyer)) for part in (segments, kind))
        own = np.arange(segments.by_buyer.bounds[row], segments.by_buyer.bounds[row + 1])
        bids, goods = self._bids[own], segments.goods[own]
        scale = np.minimum(self._prices.money[goods], np.minimum(segments.caps[own], bids.max()))
        spent = np.where(bids >= self._digest.dust * scale, bids, 0.0)
        binds = bids >= (1 - self._digest.dust) * segments.caps[own]

        if self._is_unpriced[own].any():  # any rate or gain would be made up
            names = [self._market.goods[good] for good in np.unique(goods[self._is_unpriced[own]])]
            return Reason(f"No bid stands on {some_of(names[:3], len(names))}, so it has no price yet.", "", [], 0)

        # Where not all fit: what it spends most on, then the best of what it passed over.
        shares = kind.fixed_shares(kinds_row)
        rates = self._rates[own] if shares is None else shares
        shown = np.lexsort((-rates, -spent))[:most_choices]
        choices = [
            self._choice(int(own[index]), spent[index], bool(binds[index]), float(rates[index]), rates.max())
            for index in shown[np.argsort(-rates[shown], kind="stable")]
        ]
        open_rate = float(rates[~binds].max(initial=0.0))  # the most that more money could earn
        caps = plural(int(binds.sum()), "cap") if binds.any() else ""
        summary = kind.explain(kinds_row, Margin(caps, amount(open_rate, digits) if open_rate else ""))
        return Reason(summary, self.worded(self._gains[buyer]), choices, len(own), has_fixed_shares=shares is not None)

    def _choice(self, segment: int, spent: float, binds: bool, rate: float, best_rate: float) -> Choice:
        segments, digits = self._segments, self._digest.digits
        good, cap = int(segments.goods[segment]), segments.caps[segment]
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
