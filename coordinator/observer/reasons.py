"""Why each buyer gets what it does, as data for assets/reasons.js."""

from dataclasses import replace

import numpy as np

from coordinator.observer.columns import Columns, RowsByBuyer
from coordinator.observer.digest import Digest
from coordinator.observer.limited_reasons import LimitedReasons
from coordinator.observer.numbering import Numbering
from coordinator.observer.spending_reasons import SpendingReasons
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.result_in_market import holding_in, in_markets_order, reordering

_ALL_EXPLAINED = 25_000  # buyers; in a larger market only the first of those listed are
_FIRST_EXPLAINED = 2_000
_MOST_ROWS = 100_000
_MOST_ROWS_EACH = 30


def reasons_of(market: Market, population: Population, digest: Digest, numbering: Numbering) -> Columns:
    """A sentence for each buyer, and its `choices`, or its `options` if it has limits or tasks.

    Raises InputError if the result is not of this market.
    """
    result, listed = digest.result, numbering.listed
    explained = listed if len(listed) <= _ALL_EXPLAINED else listed[:_FIRST_EXPLAINED]
    places = np.full(len(market.buyers), -1)
    places[reordering("buyer", result.buyers, market.buyers)[explained]] = np.arange(len(explained))
    idle = "values no good on offer"
    if not digest.is_the_papers:
        idle = "nothing on offer is of use to it within its needs and limits"
    summaries = [f"It has no budget, or {idle}."] * len(explained)

    prices = in_markets_order(market, result, result.prices)
    spending = SpendingReasons(market, population, holding_in(market, population, result), prices, digest)
    parts: dict[str, SpendingReasons | LimitedReasons] = {"choices": spending}
    if population.declining.any():
        shown = holding_in(market, population, replace(result, units=result.units * digest.real, tasks=digest.tasks))
        for kind, own in population.holdings(shown):
            if isinstance(kind, Limited):
                parts["options"] = LimitedReasons(kind, own, in_markets_order(market, result, digest.prices), digest)

    tables = {}
    for name, part in parts.items():
        for buyer, summary in part.summaries(places >= 0):
            summaries[places[buyer]] = summary
        chosen = RowsByBuyer(np.where(part.is_shown, places[part.owners], -1), part.order, _MOST_ROWS, _MOST_ROWS_EACH)
        tables[name] = chosen.table(**part.figures(chosen.rows, numbering))
    return {"summaries": summaries, **tables}
