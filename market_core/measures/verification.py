"""Check anyone's prices and allocation against the definition of equilibrium, and say what fails for whom."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, Indices, totals
from market_core.buyers.holding import Condition, Errors, Holding, Rule
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market

ROUNDING = 1e-12  # prices times units give back the money only to this, so it is allowed beyond the tolerance


class Claim(NamedTuple):
    """A price per unit for each good, and amounts as (buyer, good, units), each pair at most once."""

    prices: Floats
    buyers: Indices
    goods: Indices
    units: Floats
    tasks: Floats | None = None  # the units of each of the market's tasks
    rule: Rule = Rule.NASH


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


def verify(market: Market, claim: Claim, tolerance: float, population: Population | None = None) -> Verdict:
    failures: list[Failure] = []
    worst_error = 0.0
    with np.errstate(all="ignore"):
        found = list(_numbers(market, claim))
        if not any(errors.sizes.any() for errors in found):
            found = [*_goods(market, claim), *_buyers(market, claim, population or Population(market))]
    for errors in found:
        sizes = np.where(np.isnan(errors.sizes), np.inf, errors.sizes)
        worst_error = max(worst_error, float(sizes.max(initial=0.0)))
        failures += (
            Failure(
                errors.condition,
                float(sizes[index]),
                None if errors.buyers is None else market.buyers[errors.buyers[index]],
                None if errors.goods is None else market.goods[errors.goods[index]],
                errors.text.format(*(column[index] for column in errors.figures)),
            )
            for index in np.flatnonzero(sizes > tolerance + ROUNDING).tolist()
        )
    order = list(Condition)
    failures.sort(key=lambda failure: (order.index(failure.condition), -failure.error))
    return Verdict(worst_error, tuple(failures))


def _numbers(market: Market, claim: Claim) -> Iterator[Errors]:
    def unusable(numbers: Floats, text: str, buyers: Indices | None, goods: Indices | None) -> Errors:
        sizes = np.where((numbers >= 0) & (numbers < np.inf), 0.0, np.inf)
        return Errors(Condition.NUMBERS, sizes, text, (numbers,), buyers, goods)

    yield unusable(claim.prices, "has the price {:g}", None, np.arange(len(claim.prices)))
    yield unusable(claim.units, "gets {:g} units", claim.buyers, claim.goods)
    if claim.tasks is not None:
        yield unusable(claim.tasks, "runs {:g} units of a task", market.tasks.buyers, None)


def _goods(market: Market, claim: Claim) -> Iterator[Errors]:
    prices, supplies, reserves = claim.prices, market.supplies, market.reserves
    goods, sold = np.arange(len(prices)), totals(claim.goods, claim.units, len(prices))
    excess = np.where(sold == supplies, 0.0, sold / supplies - 1)
    yield Errors(Condition.SUPPLY, excess, "is oversold: {:.12g} units of {:.12g}", (sold, supplies), goods=goods)
    # Where goods may stay unsold, a price can only approach its lowest, so a negligible premium excuses a remainder.
    weights = np.sign(prices)
    if reserves.any() or Limited.members(market).any():
        weights = np.clip((prices - reserves) * supplies / market.least_budget(), 0.0, 1.0)
    text = "has a price, but only {:.12g} of its {:.12g} units are sold"
    yield Errors(Condition.CLEARING, np.where(weights > 0, -excess * weights, 0.0), text, (sold, supplies), goods=goods)
    shortfall = np.where((reserves > 0) & (supplies > 0), 1 - prices / reserves, 0.0)
    text = "has the price {:.12g}, below its reserve of {:.12g}"
    yield Errors(Condition.RESERVE, shortfall, text, (prices, reserves), goods=goods)


def _buyers(market: Market, claim: Claim, population: Population) -> Iterator[Errors]:
    budgets, everyone, payments = market.budgets, np.arange(len(market.buyers)), claim.units * claim.prices[claim.goods]
    spent = totals(claim.buyers, payments, len(budgets))
    excess = np.where(spent == budgets, 0.0, spent / budgets - 1)
    yield Errors(Condition.BUDGET, excess, "spends {:.12g}, but has {:.12g}", (spent, budgets), everyone)

    places, valued = population.find_pairs(claim.buyers, claim.goods)
    valued[valued] = population.join([np.ones(kind.pair_count) for kind in population.kinds])[places[valued]] > 0
    waste = np.where(valued | (payments == 0), 0.0, payments / budgets[claim.buyers])
    yield Errors(Condition.WASTE, waste, "pays {:.12g} for no value", (payments,), claim.buyers, claim.goods)

    tasks = np.zeros(len(market.tasks)) if claim.tasks is None else claim.tasks
    holding = Holding(totals(places[valued], claim.units[valued], population.pair_count), tasks)
    money, measurable, runnable = (
        claim.prices * market.supplies,
        np.ones(len(budgets), dtype=bool),
        np.zeros(len(tasks)),
    )
    for kind, own in population.holdings(holding):
        if isinstance(kind, Limited):
            runnable = kind.holding_of(kind.units_in(own)).tasks
        for errors in kind.errors(own, money):
            if errors.condition is Condition.PRICE and errors.buyers is not None:
                measurable[errors.buyers[errors.sizes > 0]] = False  # it has no best bundle to be measured against
            yield errors
    text = "is said to run {:.12g} units of a task that cannot run"
    yield Errors(Condition.NEEDS, np.where(tasks > runnable, np.inf, 0.0), text, (tasks,), market.tasks.buyers)
    reports = population.assess(holding, money, claim.rule)
    regret, misspend = np.where(measurable, (reports.regret, reports.misspend), 0.0)
    text = "gets less than its money could buy at these prices, by a share of {:.3g}"
    yield Errors(Condition.REGRET, regret, text, (regret,), everyone)
    text = "has money on the wrong side of its marginal rate: misspend {:.3g}"
    yield Errors(Condition.MISSPEND, misspend, text, (misspend,), everyone)
