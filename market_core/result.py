"""The outcome of clearing a market: prices, who gets what, and how close that is to equilibrium."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from market_core.arrays import Floats, Indices, totals
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Context
from market_core.buyers.population import Population
from market_core.buyers.reports import Reports
from market_core.errors import plural, suggestion
from market_core.market import Market
from market_core.measures.figures import Figures
from market_core.result_columns import ResultColumns
from market_core.result_columns import Status as Status
from market_core.result_document import document_of
from market_core.settlement import settle_bids

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

_BINDING = 1e-3  # under the rule `nash`, a buyer that can decline and leaves this share of its budget is at a limit

Book = tuple[Indices, Indices, Floats]  # the buyer, the good and the bid of each pair


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultColumns):
    """Prices and an allocation, with how close they are to an equilibrium.

    Arrays follow the order of `buyers` and `goods`. Prices are per unit, and NaN means unknown.
    """

    @classmethod
    def of_bids(cls, market: Market, pair_bids: Floats, *, tolerance: float, method: str, rounds: int) -> Self:
        """Measure bids on `Population.pairs`. The status is `converged` only if those measures meet the tolerance."""
        population = Population(market, Context(market.least_budget(), tolerance))
        pair_buyers, pair_goods = population.pairs()
        money = market.money_at(totals(pair_goods, pair_bids, len(market.goods)))
        reports, holding = population.evaluate(pair_bids, money), population.holding(pair_bids, money)
        book = pair_buyers, pair_goods, pair_bids
        return cls._of_round(market, book, reports, holding, tolerance=tolerance, method=method, rounds=rounds)

    @classmethod
    def _of_round(cls, market: Market, book: Book, reports: Reports, holding: Holding | None, **facts: Any) -> Self:
        unsettled = unsettled_buyers(market.buyers, reports, facts["tolerance"])
        return cls.assemble(
            market,
            book,
            reports,
            holding and holding.units,
            status=Status.STOPPED if unsettled else Status.CONVERGED,
            seconds=0.0,
            unsettled=unsettled,
            warnings=tuple(market.warnings()),
            tasks=market.tasks.by_name(market.buyers, holding.tasks) if holding else {},
            **facts,
        )

    @classmethod
    def assemble(
        cls, terms: Market, book: Book, reports: Reports, max_units: Floats | None = None, **facts: Any
    ) -> Self:
        """Turn (buyer, good, bid) triples, ordered by buyer, into prices and units. No values are needed.

        A bid buys no more than its entry in `max_units`.
        """
        columns, (buyers, goods, bids) = settle_bids(terms, *book, max_units), book
        figures = Figures.of(reports, terms.budgets).with_reserves(terms, totals(goods, bids, len(terms.goods)))
        if max_units is not None:
            declining = buyers[np.isfinite(max_units) & (max_units > 0)]
            columns["limits_bind"] = bool((columns["kept"] > _BINDING * terms.budgets)[declining].any())
        return cls(**columns, **measured(reports, figures), **facts)

    @property
    def converged(self) -> bool:
        """Whether every buyer meets the tolerance."""
        return self.status is Status.CONVERGED

    @cached_property
    def allocation(self) -> "csr_array[np.float64]":
        """The units, as a SciPy sparse array with a row for each buyer and a column for each good."""
        from scipy.sparse import csr_array  # node processes do without SciPy, which is slow to import

        return csr_array((self.units, self.unit_goods, self.bounds), shape=(len(self.buyers), len(self.goods)))

    def price(self, good: str | int) -> float:
        """The price of one unit of this good."""
        return float(self.prices[_position("good", good, self._good_positions)])

    def bundle(self, buyer: str | int) -> dict[str, float]:
        """The units of each good that this buyer gets."""
        position = _position("buyer", buyer, self._buyer_positions)
        own = slice(self.bounds[position], self.bounds[position + 1])
        goods, units = self.unit_goods[own].tolist(), self.units[own].tolist()
        return {self.goods[good]: amount for good, amount in zip(goods, units, strict=True)}

    def goods_frame(self) -> "DataFrame":
        """Price and units sold, by good. Like the other frames, it needs pandas."""
        return _frame({"good": self.goods, "price": self.prices, "sold": self.sold}).set_index("good")

    def buyers_frame(self) -> "DataFrame":
        """Money spent and kept, utility and regret, by buyer."""
        columns = {"spent": self.spent, "kept": self.kept, "utility": self.utilities, "regret": self.regrets}
        return _frame({"buyer": self.buyers, **columns}).set_index("buyer")

    def allocation_frame(self) -> "DataFrame":
        """A row of buyer, good, units and money for each amount that is not zero."""
        return _frame(
            {
                "buyer": np.repeat(np.array(self.buyers, dtype=object), np.diff(self.bounds)),
                "good": np.array(self.goods, dtype=object)[self.unit_goods],
                "units": self.units,
                "spent": self.units * self.prices[self.unit_goods],
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json. An unknown figure is None."""
        return document_of(self)

    def __repr__(self) -> str:
        size = f"{plural(len(self.buyers), 'buyer')}, {plural(len(self.goods), 'good')}"
        return f"Result({self.status}, {size}, {plural(self.rounds, 'round')}, regret {self.regret:.1e})"

    @cached_property
    def _buyer_positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.buyers)}

    @cached_property
    def _good_positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.goods)}


def measured(reports: Reports, figures: Figures) -> dict[str, Any]:
    """A result's fields that say how near it is to equilibrium."""
    of_buyers = {"utilities": reports.utility, "regrets": reports.regret}
    return of_buyers | {name: getattr(figures, name) for name in ("regret", "misspend", "gap", "phi")}


def unsettled_buyers(buyers: tuple[str, ...], reports: Reports, tolerance: float) -> dict[str, str]:
    """Each buyer that is not known to meet the tolerance, and its figures."""
    error = reports.error
    return {
        buyers[index]: "its figures are unknown"
        if math.isnan(error[index])
        else f"regret {reports.regret[index]:.1e}, misspend {reports.misspend[index]:.1e}"
        for index in np.flatnonzero(~(error <= tolerance)).tolist()
    }


def _position(kind: str, name: str | int, positions: Mapping[str, int]) -> int:
    name = str(name)  # a matrix's rows and columns are named by their numbers
    if name not in positions:
        raise KeyError(f"the result has no {kind} {name!r}{suggestion(name, positions)}")
    return positions[name]


def _frame(columns: Mapping[str, Any]) -> "DataFrame":
    try:
        from pandas import DataFrame
    except ImportError:
        raise ImportError("DataFrames need pandas: pip install 'fisher-market[pandas]'") from None
    return DataFrame(dict(columns))
