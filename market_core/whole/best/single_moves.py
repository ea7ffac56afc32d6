"""Move single units to linear buyers without limits, from each other or from what is unsold, while that helps.

Once no move helps, none of them envies another with the same budget by more than one unit (Caragiannis et al.).
"""

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of
from market_core.whole.best.objective import Objective

_LEAST_GAIN = 1e-12  # relative, so that rounding cannot move a unit to and fro


def with_single_moves(objective: Objective, units: Floats) -> Floats:
    """In each round, a good's keenest takers are paired with its least keen holders."""
    valuation, units = objective.valuation, units.copy()
    options = np.flatnonzero(valuation.is_linear_without_limits[valuation.buyers] & (objective.most_units > 0))
    buyers, goods, values = valuation.buyers[options], valuation.first_goods[options], valuation.values[options]
    weights, good_count = objective.weights[buyers], len(valuation.prices)
    first_welfare = objective.welfare_at(np.log(values), buyers)
    bonus = 1 + 2 * (np.abs(first_welfare).max(initial=0.0) + 1500 * weights.max(initial=0.0))  # for being served
    while True:
        utilities, counts = valuation.per_buyer(units * valuation.values)[buyers], valuation.per_buyer(units)[buyers]
        with np.errstate(divide="ignore", over="ignore"):
            gains = np.where(counts > 0, weights * np.log1p(values / utilities), bonus + first_welfare)
            held = np.flatnonzero(units[options])
            losses = -weights[held] * np.log1p(-values[held] / utilities[held])
        losses = np.where(counts[held] > 1, np.minimum(losses, bonus / 2), bonus + first_welfare[held])
        # A unit that is unsold is held by nobody, at no loss.
        spare = np.minimum(np.floor(objective.shares.spare(units)), np.bincount(goods, minlength=good_count))
        unsold = np.repeat(np.arange(good_count), spare.astype(np.intp))
        offers = np.append(goods[held], unsold), np.append(losses, np.zeros(len(unsold))) * (1 + _LEAST_GAIN)
        takers, givers = _best_trades(goods, gains, *offers, good_count)
        if not len(takers):
            return units
        givers = np.append(held, np.full(len(unsold), -1))[givers]
        is_first = _is_first_for_both(buyers[takers], np.where(givers < 0, buyers[takers], buyers[givers]))
        units[options[takers[is_first]]] += 1
        units[options[givers[is_first & (givers >= 0)]]] -= 1


def _best_trades(
    goods: Indices, gains: Floats, offered: Indices, losses: Floats, count: int
) -> tuple[Indices, Indices]:
    """Takers and offers, in pairs that gain more than they lose, best first."""
    least_losses = np.full(count, np.inf)
    np.minimum.at(least_losses, offered, losses)
    takers = np.flatnonzero(gains > least_losses[goods])
    takers, offers = takers[np.lexsort((-gains[takers], goods[takers]))], np.lexsort((losses, offered))
    taker_bounds, offer_bounds = (bounds_of(np.bincount(own, minlength=count)) for own in (goods[takers], offered))
    places = np.arange(len(takers)) - taker_bounds[goods[takers]] + offer_bounds[goods[takers]]
    has_offer = places < offer_bounds[goods[takers] + 1]
    takers, offers = takers[has_offer], offers[places[has_offer]]
    surpluses = gains[takers] - losses[offers]
    order = np.argsort(-surpluses, kind="stable")[: np.count_nonzero(surpluses > 0)]
    return takers[order], offers[order]


def _is_first_for_both(takers: Indices, givers: Indices) -> Flags:
    """A trade's gain was worked out for its buyers as they stand, so each may be in only one."""
    trades = np.arange(len(takers))
    firsts = np.full(max(takers.max(), givers.max()) + 1, len(takers))
    for buyers in takers, givers:
        np.minimum.at(firsts, buyers, trades)
    is_first: Flags = (firsts[takers] == trades) & (firsts[givers] == trades)
    return is_first
