"""The equilibrium of the shortlists, with everyone else's bids held fixed, and each process's part of it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from market_core.arrays import Floats, Indices, bounds_of, owners_of
from market_core.buyers import PARAMETERS
from market_core.checks import LARGEST_NUMBER, SMALLEST_NUMBER
from market_core.exact.problem import SOLVER_TOLERANCE, Listing, Problem
from market_core.market import Market
from market_core.measures.verification import Claim
from market_core.settlement import TRACE
from market_core.solver import solve_market
from market_core.tasks import Tasks


def proposals_for(problem: Problem) -> list[Claim] | None:
    """One for each listing, in its own numbering, or None if the solver fails."""
    market = _joined(problem)
    result = solve_market(market, SOLVER_TOLERANCE)
    if not result.converged:
        return None
    traces = TRACE * problem.least_budget / np.where(problem.supplies > 0, problem.supplies, np.inf)
    prices = np.where(result.prices > 0, result.prices, traces)
    buyers, tasks = owners_of(result.bounds), np.zeros(len(market.tasks))
    for running in result.tasks.values():
        tasks[list(map(int, running))] = list(running.values())
    proposals = []
    for listing, (first, end) in zip(problem.listings, pairwise(_buyer_bounds(problem).tolist()), strict=True):
        own, order = slice(result.bounds[first], result.bounds[end]), np.argsort(listing.goods)
        goods = order[np.searchsorted(listing.goods, result.unit_goods[own], sorter=order)]
        own_prices = np.append(prices, 0.0)[listing.goods]
        own_tasks = tasks[slice(*np.searchsorted(market.tasks.buyers, (first, end)))]
        proposals.append(Claim(own_prices, buyers[own] - first, goods, result.units[own], own_tasks))
    return proposals


def _joined(problem: Problem) -> Market:
    """Names are positions. The money that is held on a good is one more buyer, which wants only that good."""
    listings = [*problem.listings, _holders(problem.held_money)]
    markets, firsts = [listing.shortlist for listing in listings], _buyer_bounds(problem).tolist()
    buyers, goods, values, caps, max_each = map(np.concatenate, zip(*map(_segments, listings, firsts), strict=True))
    tasks = Tasks.joined(
        [
            replace(tasks, buyers=tasks.buyers + first, need_goods=listing.goods[tasks.need_goods])
            for listing, first in zip(listings, firsts, strict=True)
            if (tasks := listing.shortlist.tasks)
        ]
    )
    per_buyer = ("budgets", "has_shares", *(parameter.name for parameter in PARAMETERS))
    return Market.build(
        _numerals(sum(len(market.buyers) for market in markets)),
        _numerals(len(problem.supplies)),
        buyers,
        goods,
        values,
        caps,
        supplies=problem.supplies,
        reserves=problem.reserves,
        max_each=max_each,
        tasks=replace(tasks, names=_numerals(len(tasks))),
        **{name: np.concatenate([getattr(market, name) for market in markets]) for name in per_buyer},
    )


def _segments(listing: Listing, first_buyer: int) -> tuple[Indices, Indices, Floats, Floats, Floats]:
    market = listing.shortlist
    valued, buyers = market.valued_segments(), market.segment_buyers
    max_each = np.full(len(buyers), np.inf) if market.max_each is None else market.max_each
    goods = listing.goods[market.segment_goods[valued]]
    return buyers[valued] + first_buyer, goods, market.values[valued], market.caps[valued], max_each[valued]


def _holders(held_money: Floats) -> Listing:
    goods = np.flatnonzero(held_money)
    names, each = _numerals(len(goods)), np.arange(len(goods))
    budgets = held_money[goods].clip(SMALLEST_NUMBER, LARGEST_NUMBER)
    return Listing(Market.build(names, names, each, each, 1.0, budgets=budgets), goods)


def _buyer_bounds(problem: Problem) -> Indices:
    return bounds_of(np.array([len(listing.shortlist.buyers) for listing in problem.listings], dtype=np.intp))


def _numerals(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))
