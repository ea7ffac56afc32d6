"""Check anyone's prices and allocation against the definition of equilibrium, and say what fails for whom."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices, totals
from market_core.buyers.population import Population
from market_core.market import Market

ROUNDING = 1e-12  # prices times units give back the money only to this, so it is allowed beyond the tolerance


class Condition(StrEnum):
    NUMBERS = "numbers"  # prices and amounts are finite and not negative
    SUPPLY = "supply"  # no good is oversold
    CLEARING = "clearing"  # a good with a price is sold out
    PRICE = "price"  # a good that somebody wants is not free
    BUDGET = "budget"  # no buyer overspends
    CAPS = "caps"  # nor passes its caps on a good
    SPENDING = "spending"  # nor holds back money that it has no use for
    WASTE = "waste"  # nor pays for a good that it does not value
    REGRET = "regret"
    MISSPEND = "misspend"


class Claim(NamedTuple):
    """A price per unit for each good, and amounts as (buyer, good, units), each pair at most once."""

    prices: Floats
    buyers: Indices
    goods: Indices
    units: Floats


class Failure(NamedTuple):
    condition: Condition
    error: float  # relative; infinite where no measure applies
    buyer: str | None
    good: str | None
    text: str


@dataclass(frozen=True)
class Verdict:
    worst_error: float
    failures: tuple[Failure, ...]  # in the order of `Condition`, and worst first within each


def verify(market: Market, claim: Claim, tolerance: float) -> Verdict:
    audit = _Audit(market, claim, tolerance + ROUNDING)
    with np.errstate(all="ignore"):
        audit.check_numbers()
        if not audit.failures:
            audit.check_goods()
            audit.check_buyers()
    order = list(Condition)
    failures = sorted(audit.failures, key=lambda failure: (order.index(failure.condition), -failure.error))
    return Verdict(audit.worst_error, tuple(failures))


class _Audit:
    def __init__(self, market: Market, claim: Claim, bound: float) -> None:
        self._market, self._claim, self._bound = market, claim, bound
        self._population = Population(market)
        self._pair_buyers, self._pair_goods = self._population.pairs()
        self.worst_error = 0.0
        self.failures: list[Failure] = []

    def check_numbers(self) -> None:
        prices, buyers, goods, units = self._claim
        self._note(Condition.NUMBERS, _unusable(prices), "has the price {:g}", prices, goods=np.arange(len(prices)))
        self._note(Condition.NUMBERS, _unusable(units), "gets {:g} units", units, buyers=buyers, goods=goods)

    def check_goods(self) -> None:
        prices, supplies = self._claim.prices, self._market.supplies
        goods, sold = np.arange(len(prices)), totals(self._claim.goods, self._claim.units, len(prices))
        excess = np.where(sold == supplies, 0.0, sold / supplies - 1)
        self._note(Condition.SUPPLY, excess, "is oversold: {:.12g} units of {:.12g}", sold, supplies, goods=goods)
        text = "has a price, but only {:.12g} of its {:.12g} units are sold"
        self._note(Condition.CLEARING, np.where(prices > 0, -excess, 0.0), text, sold, supplies, goods=goods)

    def check_buyers(self) -> None:
        market, segments, (prices, buyers, goods, units) = self._market, self._population.segments, self._claim
        budgets, everyone, payments = market.budgets, np.arange(len(market.buyers)), units * prices[goods]
        spent = totals(buyers, payments, len(budgets))
        excess = np.where(spent == budgets, 0.0, spent / budgets - 1)
        self._note(Condition.BUDGET, excess, "spends {:.12g}, but has {:.12g}", spent, budgets, buyers=everyone)

        bids, valued = self._on_pairs(payments)
        waste = np.where(valued | (payments == 0), 0.0, payments / budgets[buyers])
        self._note(Condition.WASTE, waste, "pays {:.12g} for no value", payments, buyers=buyers, goods=goods)
        caps, pairs = segments.pair_bids(segments.caps), {"buyers": self._pair_buyers, "goods": self._pair_goods}
        self._note(Condition.CAPS, bids / caps - 1, "spends {:.12g}, past its caps of {:.12g}", bids, caps, **pairs)
        due, paid = segments.spendable, spent[segments.buyers]
        idle = np.where(segments.keeps_money, 0.0, 1 - paid / due)
        self._note(Condition.SPENDING, idle, "spends only {:.12g} of {:.12g}", paid, due, buyers=segments.buyers)

        is_free = prices[self._pair_goods] == 0
        self._note(Condition.PRICE, np.where(is_free, np.inf, 0.0), "wants this good, which is free", **pairs)
        reports = self._population.evaluate(bids, prices * market.supplies)
        # With a free good on offer a buyer has no best bundle to be measured against.
        measurable = ~np.isin(everyone, self._pair_buyers[is_free])
        regret, misspend = np.where(measurable, (reports.regret, reports.misspend), 0.0)
        text = "gets less than its money could buy at these prices, by a share of {:.3g}"
        self._note(Condition.REGRET, regret, text, regret, buyers=everyone)
        text = "has money on the wrong side of its marginal rate: misspend {:.3g}"
        self._note(Condition.MISSPEND, misspend, text, misspend, buyers=everyone)

    def _on_pairs(self, payments: Floats) -> tuple[Floats, Flags]:
        """The payments in the order of `Population.pairs`, and which of them are on such a pair at all."""
        places, valued = self._population.find_pairs(self._claim.buyers, self._claim.goods)
        return totals(places[valued], payments[valued], len(self._pair_goods)), valued

    def _note(
        self,
        condition: Condition,
        errors: Floats,
        text: str,
        *figures: Floats,
        buyers: Indices | None = None,
        goods: Indices | None = None,
    ) -> None:
        errors = np.where(np.isnan(errors), np.inf, errors)
        self.worst_error = max(self.worst_error, float(errors.max(initial=0.0)))
        self.failures += (
            Failure(
                condition,
                float(errors[index]),
                None if buyers is None else self._market.buyers[buyers[index]],
                None if goods is None else self._market.goods[goods[index]],
                text.format(*(column[index] for column in figures)),
            )
            for index in np.flatnonzero(errors > self._bound).tolist()
        )


def _unusable(numbers: Floats) -> Floats:
    return np.where((numbers >= 0) & (numbers < np.inf), 0.0, np.inf)
