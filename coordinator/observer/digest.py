"""The part of a result that is worth showing: no dust, no unsupported digits, and the largest first."""

import contextlib
import heapq
import math
from typing import NamedTuple

import numpy as np

from coordinator.observer.traces import Traces, largest_in
from coordinator.observer.wording import EXACT_DIGITS, amount, label, printable, shows_limits
from market_core.arrays import Floats, owners_of, safe_log, totals
from market_core.buyers.population import Population
from market_core.errors import InputError
from market_core.market import Market
from market_core.result import Result, Status

_FEWEST_DIGITS = 2
_LARGEST_DUST = 0.01


class GoodRow(NamedTuple):
    name: str
    price: str
    sold: str
    buyers: str  # how many get some
    share_of_top_price: float
    unsold: str  # empty if nothing, or if the supply is unknown
    reserve: str  # empty if none, or unknown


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
    tasks: list[Purchase]  # the largest few
    task_count: int


class Digest:
    """On ties and under CES, prices and amounts are only as good as the square root of regret and misspend.

    A result holds neither supplies nor reserves, so they are shown only if the market is given. Without it,
    `is_the_papers` is what the rounds said.
    """

    def __init__(self, result: Result, market: Market | None = None, is_the_papers: bool = True) -> None:
        self.result = result
        is_the_papers = is_the_papers and not shows_limits(result)
        self.is_the_papers = is_the_papers and (market is None or Population(market).is_the_papers)
        error = result.tolerance if result.status is Status.PARTIAL else max(result.regret, result.misspend)
        blur = math.sqrt(max(error, 1e-16)) if math.isfinite(error) else 1.0
        self.digits = min(max(math.floor(1e-9 - math.log10(blur)), _FEWEST_DIGITS), EXACT_DIGITS)
        self.dust = min(3 * blur, _LARGEST_DUST)

        buyers, goods = owners_of(result.bounds), result.unit_goods
        self._traces = None if self.is_the_papers else self._traces_in(market)
        self.prices = self._traces.prices if self._traces else result.prices
        self.tasks = self._traces.tasks if self._traces else {}
        self._money = result.units * self.prices[goods]
        if self._traces:
            self.real = self._traces.real
            self.spent = np.where(totals(buyers, self._money * self.real, len(result.buyers)) > 0, result.spent, 0.0)
        else:
            # Dust is small both for its buyer and for its good, so each keeps at least its largest trade.
            scale = np.minimum(largest_in(buyers, self._money)[buyers], largest_in(goods, self._money)[goods])
            self.real, self.spent = self._money >= self.dust * scale, result.spent
        self.buyer_counts = np.bincount(goods[self.real], minlength=len(result.goods))

    def goods(self, most: int) -> list[GoodRow]:
        """All goods in the market's order, or else the dearest."""
        top_price, unsold = self.prices.max(initial=0.0) or 1.0, self.unsold
        reserves = self._traces.reserves if self._traces else np.zeros(len(unsold))
        return [
            GoodRow(
                label(self.result.goods[good]),
                amount(self.prices[good], EXACT_DIGITS if self.prices[good] == reserves[good] else self.digits),
                self._sold(good, unsold[good]),
                f"{self.buyer_counts[good]:,}",
                self.prices[good] / top_price,
                self.units(unsold[good]) if unsold[good] else "",
                amount(reserves[good]) if reserves[good] else "",
            )
            for good in leading(self.prices, most)
        ]

    @property
    def unsold(self) -> Floats:
        """Of each good; 0 where that is unknown, or the market is the paper's."""
        unsold = self._traces.unsold if self._traces else None
        return np.zeros(len(self.prices)) if unsold is None else unsold

    def units(self, count: float) -> str:
        """Where units are limited, whole ones are not rounded away: 1,020 would seem to miss a limit of 1,024."""
        whole_digits = len(f"{count:.0f}") if self._traces else 0
        return amount(count, max(self.digits, min(whole_digits, EXACT_DIGITS)))

    def buyers(self, most: int, most_purchases: int) -> list[BuyerRow]:
        """All buyers in the market's order, or else those that spend most."""
        spent = safe_log(self.spent).round(9)  # so that rounding does not rank equal budgets
        return [self._buyer(buyer, most_purchases) for buyer in leading(spent, most)]

    def unsettled(self, most: int) -> list[tuple[str, str]]:
        """Names and causes: first the buyers whose figures are unknown, then those with the most regret."""
        unsettled = self.result.unsettled
        if not unsettled:
            return []
        regrets = dict(zip(self.result.buyers, np.nan_to_num(self.result.regrets, nan=np.inf).tolist(), strict=True))
        worst = heapq.nlargest(most, unsettled, key=lambda name: regrets.get(name, math.inf))
        return [(label(name), printable(unsettled[name])) for name in worst]

    def _traces_in(self, market: Market | None) -> Traces:
        with contextlib.suppress(InputError):  # a live market may have gained or lost buyers and goods
            return Traces(self.result, market, self.dust)
        return Traces(self.result, None, self.dust)

    def _sold(self, good: int, unsold: float) -> str:
        sold, traces = self.result.sold[good], self._traces
        if traces is None:
            return amount(sold)
        if traces.supplies is not None and not unsold:
            return amount(traces.supplies[good])
        return self.units(sold if self.buyer_counts[good] else 0.0)

    def _buyer(self, buyer: int, most_purchases: int) -> BuyerRow:
        result = self.result
        own = np.arange(result.bounds[buyer], result.bounds[buyer + 1])
        own = own[self.real[own]]
        purchases = [
            Purchase(label(result.goods[result.unit_goods[entry]]), self.units(result.units[entry]))
            for entry in own[np.argsort(-self._money[own], kind="stable")[:most_purchases]]
        ]
        tasks = self.tasks.get(result.buyers[buyer], {})
        spent = self.spent[buyer]
        kept = result.kept[buyer] + (result.spent[buyer] - spent)
        keeps = kept > self.dust * spent
        return BuyerRow(
            position=buyer,
            name=label(result.buyers[buyer]),
            spent=amount(spent, self.digits) if keeps else amount(spent + kept),
            kept=amount(kept, self.digits) if keeps else "",
            utility=amount(result.utilities[buyer], self.digits),
            purchases=purchases,
            purchase_count=len(own),
            tasks=[
                Purchase(label(task), self.units(tasks[task]))
                for task in heapq.nlargest(most_purchases, tasks, key=tasks.__getitem__)
            ],
            task_count=len(tasks),
        )


def leading(sizes: Floats, most: int) -> list[int]:
    """Every position in order if there is room, or else those of the largest sizes."""
    return list(range(len(sizes))) if len(sizes) <= most else np.argsort(-sizes, kind="stable")[:most].tolist()
