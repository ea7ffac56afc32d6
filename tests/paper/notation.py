"""The paper's quantities, written straight from its definitions on dense arrays, apart from the product's formulas."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr, xlogy

import fisher_market
from market_core.dynamics.bidders import Method
from tests.support.rounds import first_steps


def kl(a, b):
    return float(rel_entr(a, b).sum())


@dataclass
class Linear:
    """A dense linear market in the paper's scaling: budgets sum to 1, and so do each buyer's values."""

    u: np.ndarray
    budgets: np.ndarray

    @classmethod
    def random(cls, seed, most=5):
        rng = np.random.default_rng(seed)
        u = rng.uniform(0.1, 1, rng.integers(2, most + 1, 2))
        return cls(u / u.sum(axis=1, keepdims=True), rng.dirichlet(np.full(len(u), 3)))

    @property
    def market(self):
        return fisher_market.as_market(self.u, self.budgets)

    def optimum(self):
        result = fisher_market.solve(self.market)
        return result.allocation.toarray() * result.prices

    def rounds(self, count):
        return [step.pair_bids.reshape(self.u.shape) for step in first_steps(self.market, count, Method.PR)]

    def any_bids(self, rng):
        return rng.dirichlet(np.ones(self.u.shape[1]), len(self.u)) * self.budgets[:, None]

    def phi(self, b):
        p = b.sum(axis=0)
        return float(xlogy(p, p).sum() - (b * np.log(self.u)).sum())

    def tangent(self, b, a):
        """ℓ_φ(b; a)."""
        return self.phi(a) + float(((1 - np.log(self.u / a.sum(axis=0))) * (b - a)).sum())

    def utilities(self, b):
        return (self.u * b / b.sum(axis=0)).sum(axis=1)

    def psi(self, b):
        return -float(self.budgets @ np.log(self.utilities(b)))

    def regrets(self, b):
        """δ, whose largest entry is ζ."""
        return 1 - self.utilities(b) / (self.budgets * (self.u / b.sum(axis=0)).max(axis=1))
