"""The measures of the paper's Section 4, which need the true optimum. docs/observer.md says for whom each holds."""

import math

import numpy as np

from market_core.arrays import Floats, safe_log
from market_core.buyers.holding import Rule
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.measures.figures import Figures
from market_core.measures.trace import Round
from market_core.result import Result
from market_core.result_in_market import different_market, holding_in, in_markets_order, reordering
from market_core.segments import Segments

_SLACK = 1e-6  # far above rounding, so that only another market is called one


def divergence_bound(segments: Segments) -> float:
    """The paper's log(mn), for n buyers that can spend, each over at most m segments."""
    return math.log(int(segments.by_buyer.sizes.max()) * len(segments.buyers)) if len(segments.buyers) else 0.0


class Reference:
    """Holds rounds against a market's equilibrium. Like φ, every measure scales the budgets to sum to 1."""

    def __init__(self, market: Market, optimum: Result) -> None:
        self.market = market
        population = Population(market)
        segments, prices = population.segments, in_markets_order(market, optimum, optimum.prices)
        money, payments = prices * market.supplies, prices * in_markets_order(market, optimum, optimum.sold)
        reports = population.assess(holding_in(market, population, optimum), money, Rule.NASH)
        self._best = Figures.of(reports, market.budgets).with_reserves(market, payments)
        # Money on unsold units, beyond their reserves, loosens the certificate of an optimum that is not exact.
        unsold_premium = float(((money - payments) * (prices > market.reserves)).sum())
        self._is_the_papers = population.is_the_papers
        self._prices_are_unique = not population.declining.any()
        self._log_mn = divergence_bound(segments)
        self._has_psi = not (segments.has_caps or segments.has_kept_money)
        self._spending_is_fixed = population.is_the_papers and not segments.has_kept_money
        self._total_budget = float(market.budgets.sum()) or 1.0
        self._best_gap = self._best.gap + unsold_premium / self._total_budget
        self._best_shares = money / self._total_budget
        self._align(market.goods)

    def measure(self, round: Round) -> dict[str, float]:
        """The reference columns of trace.csv. NaN stands for a measure that is unknown or does not hold."""
        if round.goods is not self._goods and round.goods != self._goods:
            self._align(round.goods)
        figures = round.figures
        shares = None if round.prices is None else round.prices[self._priced] * self._share_per_price
        self._check(round, shares)
        divergence, price_error = math.nan, math.nan
        if shares is not None and self._prices_are_unique:
            divergence, price_error = self._price_distances(shares)
        has_lemmas = self._is_the_papers and round.is_the_papers
        return {
            "phi_gap": figures.phi - self._best.phi,
            "pr_bound": self._log_mn / round.number if has_lemmas and round.number else math.nan,
            "kl": divergence if has_lemmas else math.nan,
            "psi_gap": figures.psi - self._best.psi if has_lemmas and self._has_psi else math.nan,
            "eta": price_error,
            "zeta": figures.regret,
            "xi": figures.mean_regret,
        }

    def _align(self, goods: tuple[str, ...]) -> None:
        """Follow the feed's order of goods, and leave out those that nobody can buy."""
        order = reordering("good", goods, self.market.goods)
        self._goods = goods
        self._priced = np.flatnonzero(self._best_shares[order] > 0)
        self._share_per_price = self.market.supplies[order[self._priced]] / self._total_budget
        self._targets = self._best_shares[order[self._priced]]

    def _price_distances(self, shares: Floats) -> tuple[float, float]:
        """KL(p‖p*) and η. The terms −p + p* cancel unless buyers keep money, where (16) needs them."""
        ratios = shares / self._targets
        divergence = (self._targets * (ratios * safe_log(ratios) - (ratios - 1))).sum()
        return max(float(divergence), 0.0), float(np.abs(ratios - 1).max(initial=0.0))

    def _check(self, round: Round, shares: Floats | None) -> None:
        """Values are never sent, but other values or budgets show: φ* must lie between φ − gap and φ."""
        if round.buyer_count != len(self.market.buyers):
            raise different_market(f"it has {len(self.market.buyers):,} buyers, not {round.buyer_count:,}")
        phi, gap, best = round.figures.phi, round.figures.gap, self._best
        if round.counted < round.buyer_count or not math.isfinite(phi + gap):
            return
        if shares is not None and self._spending_is_fixed and abs(shares.sum() - self._targets.sum()) > _SLACK:
            raise different_market("its budgets, caps or supplies differ")
        slack = _SLACK * (1 + abs(best.phi))
        if not phi - gap - slack <= best.phi <= phi + self._best_gap + slack:
            terms = "values or budgets" if self._is_the_papers else "values, budgets, limits or reserves"
            raise different_market(
                f"its {terms} differ, since its least φ is {best.phi:.7g}, "
                f"but round {round.number:,} shows one between {phi - gap:.7g} and {phi:.7g}"
            )
