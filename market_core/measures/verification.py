"""Check anyone's prices and allocation against the definition of equilibrium, and say what fails for whom."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices, totals
from market_core.buyers.holding import Condition, Errors, Holding, Rule
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market

ROUNDING = 1e-12  # prices times units give back the money only to this, so it is allowed beyond the tolerance
_REGRETS = {  # of a buyer with limits
    Rule.NASH: "has a better choice within its limits under the rule nash, by {:.3g} of its budget",
    Rule.EQUILIBRIUM: "gets less than its money could buy within its limits: regret {:.3g}",
}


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
    task: str | None = None
    part: str | None = None  # of the result, such as "period 3", unless it is the fractional allocation


@dataclass(frozen=True)
class Verdict:
    worst_error: float
    failures: tuple[Failure, ...]
    rule: Rule | None = None  # that it was judged by, if some buyer has limits or tasks


class OfTasks(NamedTuple):
    """Errors with an entry for each task, or for each valued good of a buyer with limits."""

    errors: Errors
    places: Indices  # among the market's tasks, or -1 for a valued good


def verify(
    market: Market,
    claim: Claim,
    tolerance: float,
    population: Population | None = None,
    conditions: Collection[Condition] = tuple(Condition),
) -> Verdict:
    with np.errstate(all="ignore"):
        found = list(_numbers(market, claim))
        if not any(_parts(entry)[0].sizes.any() for entry in found):
            found = [*_goods(market, claim), *_buyers(market, claim, population or Population(market))]
    found = [entry for entry in found if _parts(entry)[0].condition in conditions]
    worst_error = max((float(_known(_parts(entry)[0].sizes).max(initial=0.0)) for entry in found), default=0.0)
    rule = claim.rule if Limited.members(market).any() else None
    return Verdict(worst_error, tuple(failures_of(market, found, tolerance)), rule)


def failures_of(market: Market, found: Iterable[Errors | OfTasks], tolerance: float) -> list[Failure]:
    """In the order of `Condition`, and worst first within each."""
    failures: list[Failure] = []
    for errors, tasks in map(_parts, found):
        sizes = _known(errors.sizes)
        failures += (
            Failure(
                errors.condition,
                float(sizes[index]),
                None if errors.buyers is None else market.buyers[errors.buyers[index]],
                None if errors.goods is None or errors.goods[index] < 0 else market.goods[errors.goods[index]],
                errors.text.format(*(column[index] for column in errors.figures)),
                None if tasks is None or tasks[index] < 0 else market.tasks.names[tasks[index]],
            )
            for index in np.flatnonzero(sizes > tolerance + ROUNDING).tolist()
        )
    order = list(Condition)
    return sorted(failures, key=lambda failure: (order.index(failure.condition), -failure.error))


def holding_of(market: Market, population: Population, claim: Claim) -> tuple[Holding, Flags]:
    """And which of the claim's amounts are of use to their buyers. The holding has only those."""
    places, valued = population.find_pairs(claim.buyers, claim.goods)
    valued[valued] = population.join([np.ones(kind.pair_count) for kind in population.kinds])[places[valued]] > 0
    tasks = np.zeros(len(market.tasks)) if claim.tasks is None else claim.tasks
    return Holding(totals(places[valued], claim.units[valued], population.pair_count), tasks), valued


def _known(sizes: Floats) -> Floats:
    return np.where(np.isnan(sizes), np.inf, sizes)


def _parts(entry: Errors | OfTasks) -> tuple[Errors, Indices | None]:
    return entry if isinstance(entry, OfTasks) else (entry, None)


def _numbers(market: Market, claim: Claim) -> Iterator[Errors | OfTasks]:
    def unusable(numbers: Floats, text: str, buyers: Indices | None, goods: Indices | None) -> Errors:
        sizes = np.where((numbers >= 0) & (numbers < np.inf), 0.0, np.inf)
        return Errors(Condition.NUMBERS, sizes, text, (numbers,), buyers, goods)

    yield unusable(claim.prices, "has the price {:g}", None, np.arange(len(claim.prices)))
    yield unusable(claim.units, "gets {:g} units", claim.buyers, claim.goods)
    if claim.tasks is not None:
        yield OfTasks(unusable(claim.tasks, "runs {:g} units", market.tasks.buyers, None), np.arange(len(claim.tasks)))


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


def _buyers(market: Market, claim: Claim, population: Population) -> Iterator[Errors | OfTasks]:
    budgets, everyone, payments = market.budgets, np.arange(len(market.buyers)), claim.units * claim.prices[claim.goods]
    spent = totals(claim.buyers, payments, len(budgets))
    excess = np.where(spent == budgets, 0.0, spent / budgets - 1)
    yield Errors(Condition.BUDGET, excess, "spends {:.12g}, but has {:.12g}", (spent, budgets), everyone)

    holding, valued = holding_of(market, population, claim)
    waste = np.where(valued | (payments == 0), 0.0, payments / budgets[claim.buyers])
    text = "pays {:.12g} for a good that is of no use to it"
    yield Errors(Condition.WASTE, waste, text, (payments,), claim.buyers, claim.goods)
    unusable = np.where(~valued & (claim.units > 0) & population.declining[claim.buyers], np.inf, 0.0)
    text = "holds {:.12g} units that it cannot use"
    yield Errors(Condition.NEEDS, unusable, text, (claim.units,), claim.buyers, claim.goods)

    tasks, money, measurable = holding.tasks, claim.prices * market.supplies, np.ones(len(budgets), dtype=bool)
    runnable = np.zeros(len(tasks))
    for kind, own in population.holdings(holding):
        if isinstance(kind, Limited):
            runnable = kind.holding_of(kind.units_in(own)).tasks
        for errors in kind.errors(own, money):
            if errors.condition is Condition.PRICE and errors.buyers is not None:
                measurable[errors.buyers[errors.sizes > 0]] = False  # it has no best bundle to be measured against
            yield _with_tasks(kind, errors) if isinstance(kind, Limited) else errors
    text = "is said to run {:.12g} units, but it cannot run this task"
    idle = Errors(Condition.NEEDS, np.where(tasks > runnable, np.inf, 0.0), text, (tasks,), market.tasks.buyers)
    yield OfTasks(idle, np.arange(len(tasks)))
    reports = population.assess(holding, money, claim.rule)
    regret, misspend = np.where(measurable, (reports.regret, reports.misspend), 0.0)
    text = "gets less than its money could buy at these prices: regret {:.3g}"
    yield Errors(Condition.REGRET, np.where(population.declining, 0.0, regret), text, (regret,), everyone)
    yield Errors(
        Condition.REGRET, np.where(population.declining, regret, 0.0), _REGRETS[claim.rule], (regret,), everyone
    )
    text = "spends on a good that gives it less for its money than another: misspend {:.3g}"
    yield Errors(Condition.MISSPEND, misspend, text, (misspend,), everyone)


def _with_tasks(kind: Limited, errors: Errors) -> Errors | OfTasks:
    """Name the task or the valued good, if there is an entry for each."""
    if errors.goods is not None or len(errors.sizes) != len(kind.task_places):
        return errors
    goods = np.full(len(kind.task_places), -1)
    goods[kind.segment_tasks] = kind.goods
    return OfTasks(errors._replace(goods=np.where(kind.task_places < 0, goods, -1)), kind.task_places)
