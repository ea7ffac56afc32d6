"""The part of a result that is worth showing: no dust, no unsupported digits, and the largest first."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from coordinator.observer.wording import EXACT_DIGITS, amount, label, printable
from market_core.arrays import Floats, Indices, owners_of, safe_log
from market_core.result import Result, Status

_FEWEST_DIGITS = 2
_LARGEST_DUST = 0.01


class GoodRow(NamedTuple):
    name: str
    price: str
    sold: str
    buyers: str  # how many get some
    share_of_top_price: float


class Purchase(NamedTuple):
    name: str
    units: str


class BuyerRow(NamedTuple):
    position: int
    name: str
    spent: str
    kept: str  # empty if nothing
    utility: str
    purchases: list[Purchase]  # the largest few
    purchase_count: int


class Digest:
    """On ties and under CES, prices and amounts are only as good as the square root of regret and misspend."""

    def __init__(self, result: Result) -> None:
        self.result = result
        error = result.tolerance if result.status is Status.PARTIAL else max(result.regret, result.misspend)
        blur = math.sqrt(max(error, 1e-16)) if math.isfinite(error) else 1.0
        self.digits = min(max(math.floor(1e-9 - math.log10(blur)), _FEWEST_DIGITS), EXACT_DIGITS)
        self.dust = min(3 * blur, _LARGEST_DUST)

        # Dust is small both for its buyer and for its good, so each keeps at least its largest trade.
        buyers, goods = owners_of(result.bounds), result.unit_goods
        self._money = result.units * result.prices[goods]
        scale = np.minimum(_largest(buyers, self._money)[buyers], _largest(goods, self._money)[goods])
        self._real = self._money >= self.dust * scale
        self._buyer_counts = np.bincount(goods[self._real], minlength=len(result.goods))

    def goods(self, most: int) -> list[GoodRow]:
        """All goods in the market's order, or else the dearest."""
        result, top_price = self.result, self.result.prices.max(initial=0.0) or 1.0
        return [
            GoodRow(
                label(result.goods[good]),
                amount(result.prices[good], self.digits),
                amount(result.sold[good]),
                f"{self._buyer_counts[good]:,}",
                result.prices[good] / top_price,
            )
            for good in leading(result.prices, most)
        ]

    def buyers(self, most: int, most_purchases: int) -> list[BuyerRow]:
        """All buyers in the market's order, or else those that spend most."""
        spent = safe_log(self.result.spent).round(9)  # so that rounding does not rank equal budgets
        return [self._buyer(buyer, most_purchases) for buyer in leading(spent, most)]

    def unsettled(self, most: int) -> list[tuple[str, str]]:
        """Names and causes: first the buyers whose figures are unknown, then those with the most regret."""
        unsettled = self.result.unsettled
        if not unsettled:
            return []
        regrets = dict(zip(self.result.buyers, np.nan_to_num(self.result.regrets, nan=np.inf).tolist(), strict=True))
        worst = heapq.nlargest(most, unsettled, key=lambda name: regrets.get(name, math.inf))
        return [(label(name), printable(unsettled[name])) for name in worst]

    def _buyer(self, buyer: int, most_purchases: int) -> BuyerRow:
        result = self.result
        own = np.arange(result.bounds[buyer], result.bounds[buyer + 1])
        own = own[self._real[own]]
        purchases = [
            Purchase(label(result.goods[result.unit_goods[entry]]), amount(result.units[entry], self.digits))
            for entry in own[np.argsort(-self._money[own], kind="stable")[:most_purchases]]
        ]
        spent, kept = result.spent[buyer], result.kept[buyer]
        keeps = kept > self.dust * spent
        return BuyerRow(
            position=buyer,
            name=label(result.buyers[buyer]),
            spent=amount(spent, self.digits) if keeps else amount(spent + kept),
            kept=amount(kept, self.digits) if keeps else "",
            utility=amount(result.utilities[buyer], self.digits),
            purchases=purchases,
            purchase_count=len(own),
        )


def leading(sizes: Floats, most: int) -> list[int]:
    """Every position in order if there is room, or else those of the largest sizes."""
    return list(range(len(sizes))) if len(sizes) <= most else np.argsort(-sizes, kind="stable")[:most].tolist()


def _largest(groups: Indices, amounts: Floats) -> Floats:
    largest = np.zeros(groups.max(initial=-1) + 1)
    np.maximum.at(largest, groups, amounts)
    return largest
