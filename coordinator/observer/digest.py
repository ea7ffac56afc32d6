"""The part of a result that is worth showing: no dust, no unsupported digits, and the largest first."""

import contextlib
import heapq
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.observer.columns import rounded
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
    `is_the_papers` is what the rounds said. A caller that has the market's `population` saves building it again.
    """

    def __init__(
        self,
        result: Result,
        market: Market | None = None,
        is_the_papers: bool = True,
        population: Population | None = None,
    ) -> None:
        self.result, self.market = result, market
        self.population = None if market is None else population or Population(market)
        is_the_papers = is_the_papers and not shows_limits(result)
        self.is_the_papers = is_the_papers and (self.population is None or self.population.is_the_papers)
        error = result.tolerance if result.status is Status.PARTIAL else max(result.regret, result.misspend)
        blur = math.sqrt(max(error, 1e-16)) if math.isfinite(error) else 1.0
        self.digits = min(max(math.floor(1e-9 - math.log10(blur)), _FEWEST_DIGITS), EXACT_DIGITS)
        self.dust = min(3 * blur, _LARGEST_DUST)

        buyers, goods = owners_of(result.bounds), result.unit_goods
        self._traces = None if self.is_the_papers else self._find_traces()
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
        prices, reserves, sold, unsold = self.good_figures
        return [
            GoodRow(
                label(self.result.goods[good]),
                amount(prices[good]),
                amount(sold[good]),
                f"{self.buyer_counts[good]:,}",
                amount(unsold[good]) if unsold[good] else "",
                amount(reserves[good]) if reserves[good] else "",
            )
            for good in leading(self.prices, most)
        ]

    @cached_property
    def good_figures(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each good's price, reserve, units sold and units unsold, rounded."""
        traces, sold, unsold = self._traces, rounded(self.result.sold, EXACT_DIGITS), self.unsold
        reserves = traces.reserves if traces else np.zeros(len(sold))
        if traces is not None:
            sold = self.rounded_units(self.result.sold * (self.buyer_counts > 0))
            if traces.supplies is not None:
                sold = np.where(unsold > 0, sold, rounded(traces.supplies, EXACT_DIGITS))
        prices = rounded(self.prices, np.where(self.prices == reserves, EXACT_DIGITS, self.digits))
        return prices, rounded(reserves, EXACT_DIGITS), sold, self.rounded_units(unsold)

    @cached_property
    def buyer_figures(self) -> tuple[Floats, Floats, Floats]:
        """Each buyer's money spent, money kept and utility, rounded."""
        kept = self.result.kept + (self.result.spent - self.spent)
        keeps = kept > self.dust * self.spent
        spent = np.where(keeps, rounded(self.spent, self.digits), rounded(self.spent + kept, EXACT_DIGITS))
        return spent, rounded(kept * keeps, self.digits), rounded(self.result.utilities, self.digits)

    @property
    def unsold(self) -> Floats:
        """Of each good; 0 where that is unknown, or the market is the paper's."""
        unsold = self._traces.unsold if self._traces else None
        return np.zeros(len(self.prices)) if unsold is None else unsold

    def units(self, count: float) -> str:
        return amount(self.rounded_units(np.array([count]))[0])

    def rounded_units(self, counts: Floats) -> Floats:
        """Where units are limited, whole ones are not rounded away: 1,020 would seem to miss a limit of 1,024."""
        whole_digits = 1 + np.searchsorted(10 ** np.arange(1, EXACT_DIGITS), counts, side="right")
        return rounded(counts, np.maximum(whole_digits, self.digits) if self._traces else self.digits)

    def buyers(self, most: int, most_purchases: int) -> list[BuyerRow]:
        """All buyers in the market's order, or else those that spend most."""
        return [self._buyer(buyer, most_purchases) for buyer in leading(self.spending, most)]

    @property
    def spending(self) -> Floats:
        """What ranks the buyers. It is coarse enough that rounding does not rank equal budgets."""
        return safe_log(self.spent).round(9)

    def unsettled(self, most: int) -> list[tuple[str, str]]:
        """Names and causes: first the buyers whose figures are unknown, then those with the most regret."""
        unsettled = self.result.unsettled
        if not unsettled:
            return []
        regrets = dict(zip(self.result.buyers, np.nan_to_num(self.result.regrets, nan=np.inf).tolist(), strict=True))
        worst = heapq.nlargest(most, unsettled, key=lambda name: regrets.get(name, math.inf))
        return [(label(name), printable(unsettled[name])) for name in worst]

    def _find_traces(self) -> Traces:
        with contextlib.suppress(InputError):  # a live market may have gained or lost buyers and goods
            return Traces(self.result, self.market, self.population, self.dust)
        return Traces(self.result, None, None, self.dust)

    def _buyer(self, buyer: int, most_purchases: int) -> BuyerRow:
        result = self.result
        own = np.arange(result.bounds[buyer], result.bounds[buyer + 1])
        own = own[self.real[own]]
        purchases = [
            Purchase(label(result.goods[result.unit_goods[entry]]), self.units(result.units[entry]))
            for entry in own[np.argsort(-self._money[own], kind="stable")[:most_purchases]]
        ]
        tasks = self.tasks.get(result.buyers[buyer], {})
        spent, kept, utility = (column[buyer] for column in self.buyer_figures)
        return BuyerRow(
            position=buyer,
            name=label(result.buyers[buyer]),
            spent=amount(spent),
            kept=amount(kept) if kept else "",
            utility=amount(utility),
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
