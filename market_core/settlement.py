"""From bids, or from an allocation, to a result's columns: prices, units, and the money spent and kept."""

from typing import Any

import numpy as np

from market_core.arrays import Floats, Indices, bounds_of, totals
from market_core.market import Market

# A bid below this share of both its budget and its good's money is lost in rounding, and buys nothing.
DUST = 1e-16
# Only a bid can buy units, so the exact finish bids for a free good as if it all cost this share of the least budget.
TRACE = 1e-30


def settle_bids(
    terms: Market, buyers: Indices, goods: Indices, bids: Floats, max_units: Floats | None
) -> dict[str, Any]:
    """The bids are ordered by buyer. One buys no more than its `max_units`, and only what it buys is paid for."""
    offered = totals(goods, bids, len(terms.goods))
    money = terms.money_at(offered)
    real = bids > (DUST * terms.budgets)[buyers]
    real |= bids > (DUST * money)[goods]
    if max_units is not None:  # a task needs even its traces
        real = np.where(np.isinf(max_units), real, (bids > 0) & (max_units > 0))
    buyers, goods, bids = buyers[real], goods[real], bids[real]
    prices = np.divide(money, terms.supplies, out=np.zeros(len(money)), where=money > 0)
    prices = np.where(offered < money, terms.reserves, prices)
    units, sold_out = bids / money[goods] * terms.supplies[goods], (money > 0) & (offered == money)
    if max_units is not None:
        declines = np.flatnonzero(max_units[real] < units * (1 + 1e-14))
        units[declines], sold_out[goods[declines]] = max_units[real][declines], False
        is_free = (prices > terms.reserves) & (money < 2 * TRACE * terms.least_budget())
        is_free[np.delete(goods, declines)] = False
        prices[is_free] = terms.reserves[is_free]
        bids[declines] = units[declines] * prices[goods[declines]]
    sold = np.where(sold_out, terms.supplies, np.minimum(totals(goods, units, len(money)), terms.supplies))
    return _columns(terms, prices, sold, buyers, goods, units, bids)


def settle_units(terms: Market, prices: Floats, buyers: Indices, goods: Indices, units: Floats) -> dict[str, Any]:
    """The units are ordered by buyer."""
    buyers, goods, units = buyers[units > 0], goods[units > 0], units[units > 0]
    sold = np.minimum(totals(goods, units, len(prices)), terms.supplies)
    return _columns(terms, prices, sold, buyers, goods, units, units * prices[goods])


def _columns(
    terms: Market, prices: Floats, sold: Floats, buyers: Indices, goods: Indices, units: Floats, payments: Floats
) -> dict[str, Any]:
    spent = totals(buyers, payments, len(terms.buyers))
    kept = terms.budgets - spent
    kept = np.where(kept > 1e-13 * terms.budgets, kept, 0.0)  # less is the sum's rounding
    spent = np.where(spent + kept == terms.budgets, spent, terms.budgets - kept)  # so they add up exactly
    bounds = bounds_of(np.bincount(buyers, minlength=len(terms.buyers)))
    of_goods = {"goods": terms.goods, "prices": prices, "sold": sold}
    return of_goods | {
        "buyers": terms.buyers,
        "spent": spent,
        "kept": kept,
        "bounds": bounds,
        "unit_goods": goods,
        "units": units,
    }
