"""Rounds, results and overviews for the observer, from the in-memory iteration."""

import math
from dataclasses import replace

import numpy as np

from market_core.buyers.population import Population
from market_core.dynamics.bidders import Method
from market_core.dynamics.in_memory import iterate
from market_core.measures.figures import Figures
from market_core.measures.trace import Node, Overview, Round
from tests.support.markets import market_of
from tests.support.rounds import result_of_step

# Prices 2 and 1: ann takes all the apples, bob all the bread.
TEXTBOOK = {
    "buyers": {
        "ann": {"budget": 2, "values": {"apples": 6, "bread": 1}},
        "bob": {"budget": 1, "values": {"apples": 1, "bread": 3}},
    }
}
MARKUP = [
    "<img src=x onerror=\"document.title='run'\">",
    "</script><script>document.title='run'</script>",
    "<!-- {{ 7*7 }} &amp; '\"",
    "[bold red]数据[/] :smile:",
]
MARKUP_MARKET = {
    "buyers": {
        buyer: {"values": {good: 1 + 3 * (good == buyer) + place / 8 for place, good in enumerate(MARKUP)}}
        for buyer in MARKUP
    }
}


def clear(market, method=Method.ACCELERATED, tolerance=1e-6, most_rounds=5_000):
    """Every round, and the result."""
    market = market_of(market) if isinstance(market, dict) else market
    rounds, count = [], len(market.buyers)
    is_the_papers = Population(market).is_the_papers
    for step in iterate(market, method, tolerance=tolerance):
        prices = step.money / np.where(market.supplies > 0, market.supplies, 1)
        movement = float(np.abs(prices - rounds[-1].prices).max() / (prices.max() or 1)) if rounds else math.nan
        round = Round(step.round, 1, step.round / 64, step.figures, movement, count, count, market.goods, prices)
        rounds.append(replace(round, is_the_papers=is_the_papers))
        if step.figures.error <= tolerance or step.round == most_rounds:
            return rounds, result_of_step(market, step, tolerance, method)
    raise AssertionError("the iteration has no end")


def observe(observer, rounds, result=None):
    with observer:
        for round in rounds:
            observer.record(round)
        if result is not None:
            observer.finish(result)
    return observer


def made_up_round(number, **changes):
    error = 1 / (number + 3)
    figures = Figures(phi=-1 + error, gap=error, regret=error, misspend=error, mean_regret=error, psi=error)
    return replace(Round(number, 1, number / 64, figures, error, 2, 2, ("a", "b"), np.array([2.0, 1.0])), **changes)


def made_up_overview(**changes):
    nodes = (
        Node("buyer", ("ann", "bob", "cat"), 7, "up", "127.0.0.1:7001", ""),
        Node("buyer", (MARKUP[0],), 1, "late", "127.0.0.1:7002", MARKUP[1]),
        Node("good", ("bread",), 1, "missing", "", "never joined"),
    )
    return replace(Overview("clearing", "", False, "pr", 1e-6, 1, 12, made_up_round(12).figures, 0, nodes), **changes)
