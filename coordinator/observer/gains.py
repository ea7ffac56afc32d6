"""What trade gains each buyer: its utility against that from a share of every good in proportion to its budget."""

import numpy as np

from market_core.arrays import Floats, safe_log, totals
from market_core.buyers.complements import BestResponse
from market_core.buyers.holding import Holding
from market_core.buyers.kind import Kind
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.segments import Prices

_MOST_NEEDS = 20_000  # in the linear program; a larger one would hold up the report


def gains_of(market: Market, population: Population, holding: Holding, money: Floats, on_offer: Floats) -> Floats:
    """The ratio less 1, for each of the market's buyers. It is NaN where there is nothing to compare with.

    `money` is what each good's supply costs, and `on_offer` the part of each supply that is shared out.
    """
    gains, shares = np.full(len(market.buyers), np.nan), market.budgets / (market.budgets.sum() or 1.0)
    for kind, own in population.holdings(holding):
        buyers, goods = kind.pairs()
        portions = shares[buyers] * on_offer[goods]
        if isinstance(kind, Limited):
            got = kind.limits.by_buyer.sum(kind.values * kind.units_in(own))
            alone = _best_use(kind, portions)
            gains[kind.buyers] = np.divide(got, alone, out=np.full(len(got), np.nan), where=alone > 0) - 1
            continue
        # Caps count as money at these prices. A buyer that keeps money pays for the part of its share that it can use.
        usable = kind.pair_bids(np.minimum(kind.segment_bids(portions * money[goods]), kind.caps))
        paid = own.units * money[goods] / market.supplies[goods]
        ratios = np.expm1(_log_utilities(kind, paid, money) - _log_utilities(kind, usable, money))
        # A share of nothing, or one that lacks a complement, is worth nothing.
        missing = totals(buyers, (portions == 0).astype(float), len(gains))[kind.buyers]
        is_empty = totals(buyers, portions, len(gains))[kind.buyers] == 0
        is_worthless = (missing > 0) if isinstance(kind, BestResponse) else is_empty & ~kind.keeps_money
        gains[kind.buyers] = np.where(is_worthless, np.nan, ratios)
    return gains


def _log_utilities(kind: Kind, pair_bids: Floats, money: Floats) -> Floats:
    """On a scale where twice the bundle is worth twice as much."""
    return safe_log(kind.evaluate(kind.segment_bids(pair_bids), Prices(money)).reports.utility) / kind.homogeneity


def _best_use(kind: Limited, portions: Floats) -> Floats:
    """The most utility that each buyer could have within its limits, from this portion of each pair's supply."""
    by_buyer, by_pair = kind.limits.by_buyer, kind.by_pair
    most, of_needs = kind.limits.ceilings.copy(), portions if by_pair is None else by_pair.spread(portions)
    np.minimum.at(most, kind.segment_tasks, of_needs / kind.need_shares)
    utilities = by_buyer.sum(kind.values * kind.limits.fill(kind.values, most)[0])
    if by_pair is None:
        return utilities

    # Tasks that need the same good compete for it, which takes a linear program. One serves all the buyers.
    shared = np.flatnonzero((by_pair.spread(by_pair.sizes) > 1) & (of_needs > 0))
    competes = np.zeros(len(most))
    competes[kind.segment_tasks[shared]] = 1
    hard = (by_buyer.sum(competes) > 0) & (utilities > 0)
    if len(shared) > _MOST_NEEDS or not hard.any():
        return np.where(hard, np.nan, utilities)
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import
    from scipy.sparse import coo_array

    # Each variable is a share of the task's most units, and each row a share of a portion or of a max_units.
    tasks, owners = kind.segment_tasks[shared], by_buyer.spread(np.arange(len(hard)))
    rows = np.append(by_pair.spread(np.arange(len(portions)))[shared], len(portions) + owners)
    uses = np.append(most[tasks] * kind.need_shares[shared] / of_needs[shared], most / kind.limits.max_units[owners])
    matrix = coo_array((uses, (rows, np.append(tasks, np.arange(len(most)))))).tocsr()
    chosen, worths = np.flatnonzero(hard[owners]), kind.values * most
    objective = -worths[chosen] / utilities[owners[chosen]]
    answer = milp(objective, constraints=LinearConstraint(matrix[:, chosen], ub=1.0), bounds=Bounds(0.0, 1.0))
    best = (
        totals(owners[chosen], worths[chosen] * answer.x, len(hard))
        if answer.success and answer.x is not None
        else np.nan
    )
    return np.where(hard, best, utilities)
