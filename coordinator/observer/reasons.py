"""Why each buyer gets what it does: what its money earns on each good, which caps bind, and what trade gained it."""

import math
from typing import NamedTuple

import numpy as np

from coordinator.observer.digest import Digest
from coordinator.observer.spending import pair_bids, positions
from coordinator.observer.wording import amount, label, plural, some_of
from market_core.arrays import Floats, safe_log
from market_core.demand import Demand
from market_core.market import Market
from market_core.measures import Prices, appraise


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
        self._demand = demand = Demand.of(market)
        self._bids = demand.segment_bids(pair_bids(market, demand, digest.result))
        money = demand.money_on_goods(self._bids)
        self._prices, self._is_unpriced = Prices(money), np.append(money == 0, False)[demand.goods]
        # A free good has an unbounded rate, which may overflow to infinity.
        with np.errstate(over="ignore"):
            self._rates = np.exp(demand.log_values - self._prices.logs[demand.goods])
            self.gains = self._gains()
        rows = np.full(len(market.buyers), -1)
        rows[demand.buyers] = np.arange(len(demand.buyers))
        self._rows = rows[positions("buyer", digest.result.buyers, market.buyers)]

    def of(self, buyer: int, most_choices: int) -> Reason:
        """For the buyer at this position in the result."""
        row = int(self._rows[buyer])
        if row < 0:
            return Reason("It has no budget, or values no good on offer.", "", [], 0)
        demand = self._demand
        own = np.arange(demand.by_buyer.bounds[row], demand.by_buyer.bounds[row + 1])
        bids, goods = self._bids[own], demand.goods[own]
        scale = np.minimum(self._prices.money[goods], np.minimum(demand.caps[own], bids.max()))
        spent = np.where(bids >= self._digest.dust * scale, bids, 0.0)
        binds = bids >= (1 - self._digest.dust) * demand.caps[own]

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
        summary = self._summary(row, int(binds.sum()), float(rates[~binds].max(initial=0.0)))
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
        demand, budgets = self._demand, self._market.budgets
        pair_buyers, pair_goods = demand.pairs()
        costs = budgets[pair_buyers] / budgets.sum() * self._prices.money[pair_goods]
        bids = demand.segment_bids(demand.pair_bids(np.minimum(demand.segment_bids(costs), demand.caps)))
        got, due = (appraise(demand, held, self._prices).reports.utility for held in (self._bids, bids))
        return np.expm1((safe_log(got) - safe_log(due)) / demand.rho)  # the power makes CES utility count like units

    def _choice(self, segment: int, spent: float, binds: bool, best_rate: float) -> Choice:
        demand, digits = self._demand, self._digest.digits
        good, rate, cap = int(demand.goods[segment]), float(self._rates[segment]), demand.caps[segment]
        is_money = good == demand.good_count
        supply = 1.0 if is_money else self._market.supplies[good]
        return Choice(
            good=None if is_money else label(self._market.goods[good]),
            value=amount(math.exp(demand.log_values[segment]) / supply),
            price="1" if is_money else amount(self._prices.money[good] / supply, digits),
            rate=amount(rate, digits),
            share_of_best_rate=1.0 if rate == best_rate else rate / best_rate,
            spent=amount(spent, digits) if spent else "",
            cap=amount(cap) if math.isfinite(cap) else "",
            binds=binds,
        )

    def _summary(self, row: int, binding_caps: int, open_rate: float) -> str:
        """`open_rate` is the most that one more unit of money could earn."""
        demand, rate = self._demand, amount(open_rate, self._digest.digits)
        if demand.rho[row] < 1:
            return (
                f"Each further unit of a good is worth less to it (rho {demand.rho[row]:g}), so it spreads its money."
            )
        if not open_rate:
            return "Every one of its caps binds, so it can spend no more."
        summary = f"It does best by spending only where a unit of money earns the most, which is {rate}."
        if binding_caps:
            summary = (
                f"It fills {plural(binding_caps, 'cap')} first; beyond them, a unit of money earns at most {rate}."
            )
        return summary + (" Money that it keeps earns 1." if demand.keeps_money[row] else "")
