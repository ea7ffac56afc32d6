"""Prices as proof that a buyer envies nobody, which spares it the search through the others' bundles.

Scaled to a buyer's budget, any bundle that its owner could afford is one that this buyer could afford too.
So a buyer that already has the best that its budget can buy prefers none of them.
"""

import numpy as np

from market_core.arrays import Floats
from market_core.buyers.holding import Holding, Rule
from market_core.valuation import Valuation


def most_log_envy(valuation: Valuation, holding: Holding, spent: Floats, rule: Rule) -> Floats:
    """For each buyer, a bound on the log of the ratio by which it could prefer another's bundle."""
    market, population = valuation.market, valuation.population
    regrets = population.assess(holding, valuation.prices * market.supplies, rule).regret
    spent_shares = np.divide(spent, market.budgets, out=np.ones(len(spent)), where=market.budgets > 0)
    if rule is Rule.NASH:  # whose regret does not count the money that a buyer with limits leaves unspent
        regrets = regrets + population.declining * np.maximum(1 - spent_shares, 0.0)
    bounds: Floats = np.log(spent_shares.max(initial=1.0)) - np.log1p(-np.minimum(regrets, 1.0))
    return bounds
