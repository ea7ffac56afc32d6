"""Prices as proof that a buyer envies nobody, which spares it the search through the others' bundles.

Scaled to a buyer's budget, any bundle that its owner could afford is one that this buyer could afford too.
So a buyer that already has the best that its budget can buy prefers none of them.
"""

import numpy as np

from market_core.arrays import Floats
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.linear import Linear
from market_core.valuation import Valuation


def most_log_envy(valuation: Valuation, holding: Holding, log_utilities: Floats, spent: Floats, rule: Rule) -> Floats:
    """For each buyer that can buy anything, a bound on the log of the ratio by which it prefers another's bundle."""
    market, bounds = valuation.market, np.zeros(len(spent))
    spent_shares = np.divide(spent, market.budgets, out=np.ones(len(spent)), where=market.budgets > 0)
    for (kind, options), (_, own) in zip(valuation.kinds(), valuation.population.holdings(holding), strict=True):
        if type(kind) is Linear:  # the commonest kind, whose full report would take as long as the rest of the audit
            best = kind.budgets * kind.by_buyer.max(valuation.values[options] / valuation.costs[options])
            bounds[kind.buyers] = np.log(best) - log_utilities[kind.buyers]
            continue
        regrets = kind.assess(own, valuation.prices * market.supplies, rule).regret
        if kind.declines and rule is Rule.NASH:  # whose regret does not count the money that is left unspent
            regrets = regrets + np.maximum(1 - spent_shares[kind.buyers], 0.0)
        bounds[kind.buyers] = -np.log1p(-np.minimum(regrets, 1.0))
    bounds += np.log(spent_shares.max(initial=1.0))  # in case some bundle is beyond its owner's budget
    return bounds
