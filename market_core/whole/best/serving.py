"""Give something to as many buyers as possible: a maximum matching of buyers to single units."""

import numpy as np

from market_core.arrays import Floats, run_starts, totals
from market_core.whole.best.objective import Objective
from market_core.whole.paths import carrying_edges


def with_most_served(objective: Objective, units: Floats) -> Floats:
    """Buyers that hold tasks of several units, or complements, are left as they are."""
    valuation, shares = objective.valuation, objective.shares
    buyers, goods, good_count = valuation.buyers, valuation.first_goods, len(shares.capacities)
    is_served, welfare = objective.is_served(units), objective.welfare_of_one_unit()
    units, serves = units * is_served[buyers], valuation.is_one_unit & ~np.isnan(welfare)
    serves &= valuation.per_buyer(units * ~serves)[buyers] == 0
    if is_served[buyers[serves]].all():
        return units

    # Each buyer that is served is matched to its best unit. Any other unit may be taken from it.
    held = np.flatnonzero(serves & (units > 0))
    held = held[np.lexsort((-welfare[held], buyers[held]))]
    matched = np.zeros(len(units))
    matched[held[run_starts(buyers[held])]] = 1
    fixed = units * ~serves
    edges = np.flatnonzero(serves)
    ends = good_count + buyers[edges], goods[edges]
    tails, heads = np.where(matched[edges], ends[::-1], ends)
    rooms = np.minimum(np.floor(shares.spare(fixed + matched)), len(is_served))
    turned = edges[carrying_edges(tails, heads, np.append(-rooms, ~is_served).astype(np.intp))]
    rematched = matched.copy()
    rematched[turned] = 1 - matched[turned]

    # The units that nobody is matched to go back where they were, first to those that value them most.
    others = np.maximum(units * serves - np.maximum(matched, rematched), 0.0)
    others *= objective.is_allowed_for_owners(rematched + others)
    holders = np.flatnonzero(others)
    holders = holders[np.lexsort((-welfare[holders], goods[holders]))]
    earlier = np.cumsum(totals(goods[holders], others[holders], good_count))
    before = np.cumsum(others[holders]) - others[holders] - np.append(0.0, earlier)[goods[holders]]
    rooms = np.floor(shares.spare(fixed + rematched))
    others[holders] = np.clip(rooms[goods[holders]] - before, 0.0, others[holders])
    return fixed + rematched + others
