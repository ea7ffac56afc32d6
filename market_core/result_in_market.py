"""A result's allocation, as a holding in the market that it came from, and the way back."""

from typing import Any

import numpy as np

from market_core.arrays import Floats, Indices, owners_of, positions
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.population import Population
from market_core.errors import InputError, listing
from market_core.market import Market
from market_core.measures.figures import Figures
from market_core.result import Result, Status, measured, unsettled_buyers
from market_core.settlement import settle_units


def reordering(kind: str, names: tuple[str, ...], known: tuple[str, ...]) -> Indices:
    """Where each name is among the known ones, which must be the same names in any order."""
    places = positions(names, known)
    if names == known:
        return places
    if unknown := [names[index] for index in np.flatnonzero(places < 0)]:
        raise different_market(f"the reference has no {kind} {listing(unknown)}")
    if absent := sorted(set(known) - set(names)):
        raise different_market(f"only the reference has the {kind} {listing(absent)}")
    return places


def different_market(evidence: str) -> InputError:
    return InputError(f"the reference is not the market that is being cleared: {evidence}")


def in_markets_order(market: Market, result: Result, amounts: Floats) -> Floats:
    """From an amount for each of the result's goods."""
    ordered = np.zeros(len(market.goods))
    ordered[reordering("good", result.goods, market.goods)] = amounts
    return ordered


def holding_in(market: Market, population: Population, result: Result) -> Holding:
    """Each buyer's units of each good, in the order of `Population.pairs`, and of each task."""
    buyers = reordering("buyer", result.buyers, market.buyers)[owners_of(result.bounds)]
    goods = reordering("good", result.goods, market.goods)[result.unit_goods]
    pairs, valued = population.find_pairs(buyers, goods)
    for stray in np.flatnonzero(~valued)[:1]:
        buyer, good = market.buyers[buyers[stray]], market.goods[goods[stray]]
        raise different_market(f"buyer {buyer!r} bought {good!r}, which it does not value there")
    units, tasks = np.zeros(population.pair_count), np.zeros(len(market.tasks))
    units[pairs] = result.units
    owners = (market.buyers[buyer] for buyer in market.tasks.buyers.tolist())
    places = {key: place for place, key in enumerate(zip(owners, market.tasks.names, strict=True))}
    for buyer, running in result.tasks.items():
        for task, count in running.items():
            if (buyer, task) not in places:
                raise different_market(f"buyer {buyer!r} runs {task!r}, which is not one of its tasks there")
            tasks[places[buyer, task]] = count
    return Holding(units, tasks)


def result_of_holding(
    market: Market, population: Population, prices: Floats, holding: Holding, rule: Rule, **facts: Any
) -> Result:
    """`facts` are the result's status and tolerance, and how it was found."""
    reports = population.assess(holding, prices * market.supplies, rule)
    columns = settle_units(market, prices, *population.pairs(), holding.units)
    figures = Figures.of(reports, market.budgets).with_reserves(market, columns["sold"] * market.reserves)
    is_settled = facts["status"] is Status.CONVERGED
    return Result(
        **columns,
        **measured(reports, figures),
        **facts,
        seconds=0.0,
        unsettled={} if is_settled else unsettled_buyers(market.buyers, reports, facts["tolerance"]),
        warnings=tuple(market.warnings()),
        rule=str(rule),
        limits_bind=any(kind.is_at_a_limit(own) for kind, own in population.holdings(holding)),
        tasks=market.tasks.by_name(market.buyers, holding.tasks),
    )
