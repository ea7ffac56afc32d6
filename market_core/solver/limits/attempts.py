"""Follow one central path after another, and return the first result that is verified to hold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_core.arrays import Floats, short_decimals
from market_core.buyers.complements import BestResponse
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.kind import Kind
from market_core.buyers.limited import Limited
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.measures.verification import Claim, verify
from market_core.proportional_response import even_split
from market_core.result import Result, Status
from market_core.result_in_market import result_of_holding
from market_core.solver.limits.path import BoldPath, ConvexPath, Goods, Path, TurningPath
from market_core.solver.limits.screening import ScreenedTerms
from market_core.solver.limits.spending_terms import SpendingTerms
from market_core.solver.limits.task_terms import EquilibriumTerms, NashTerms
from market_core.solver.limits.terms import TIDINESS, BestResponseTerms, BuyerTerms, Plan

_MOST_STEPS = 2_000
_LEAST_GAP = 1e-16
_LEAST_FALLS = (0.1, 5.0)  # in the log of the gap, or else in those of the prices, for a path to go on
_WORTH_SCREENING = 5_000  # pairs
_EXACT = 1e-10  # an error below this is not worth another step


_PLANS = {
    # Where numbers span many powers of ten, few dampings leave both the prices and the near ties exact enough.
    Rule.NASH: [
        Plan(None),
        Plan(0.3, 1e-9),
        Plan(0.3, 1e-4),
        *(Plan(0.6, (3e-9, 1e-7, 2e-8)[seed % 3], seed) for seed in range(1, 7)),
    ],
    # Without thrift the path is far shorter, and its end often needs none.
    Rule.EQUILIBRIUM: [
        Plan(0.3),
        *(Plan(0.6, thrift=thrift) for thrift in (1e-2, 1e-4)),
        *(Plan(0.6, seed=seed, thrift=(1e-6, 1e-3, 0.0)[seed % 3]) for seed in range(1, 10)),
    ],
}
_MOST_THRIFTY_WORK = 40_000_000  # steps times pairs, spent on improving an equilibrium that is already at hand
_UNTHRIFTY = (
    "Some buyers with money left hold dearer goods than they need, so this equilibrium may not be Pareto efficient: "
    "another allocation might help some buyer and harm none"
)


class _Candidate(NamedTuple):
    error: float
    prices: Floats  # per unit
    holding: Holding


def solve_with_limits(market: Market, population: Population, tolerance: float, rule: Rule) -> Result:
    """If the equilibrium rule's paths all fail, the result is `stopped`, and is that of the rule `nash`."""
    solver = _Solver(market, population, tolerance)
    with np.errstate(all="ignore"):  # a path that overflows fails, and the next one takes over
        nash = solver.nash()
        if rule is Rule.NASH:
            return solver.result(nash, rule)
        if (found := solver.equilibrium(nash)) is not None:
            result = solver.result(found, rule)
            return result if solver.is_thrifty(found) else replace(result, warnings=(*result.warnings, _UNTHRIFTY))
        reason = "no competitive equilibrium was found, so this is the result of the rule nash"
        return replace(solver.result(nash, Rule.NASH), status=Status.STOPPED, reason=reason)


class _Solver:
    def __init__(self, market: Market, population: Population, tolerance: float) -> None:
        self._market, self._population, self._tolerance = market, population, tolerance
        self._pair_buyers, self._pair_goods = population.pairs()
        self._reserves, self._steps = market.reserves * market.supplies, 0
        self._is_spent_on = np.zeros(len(market.goods), dtype=bool)  # by a buyer that never leaves it free
        for kind in population.kinds:
            self._is_spent_on[kind.pairs()[1]] |= not kind.declines

    def nash(self) -> _Candidate:
        found = []
        bold = [Plan(None, is_bold=True)] if len(self._pair_goods) >= _WORTH_SCREENING else []
        for plan in [*bold, *_PLANS[Rule.NASH]] if self._population.kinds else ():
            found.append(self._end_of_path(Rule.NASH, plan, _MOST_STEPS))
            if found[-1].error <= self._tolerance:
                return found[-1]
        nothing = Holding(np.zeros(len(self._pair_goods)), np.zeros(len(self._market.tasks)))
        return min([self.judged(self._lowest_prices(), nothing, Rule.NASH), *found], key=_error)

    def equilibrium(self, nash: _Candidate) -> _Candidate | None:
        if (agreed := self.judged(nash.prices, nash.holding, Rule.EQUILIBRIUM)).error <= self._tolerance:
            return agreed
        unthrifty, last_step = None, np.inf
        for plan in _PLANS[Rule.EQUILIBRIUM]:
            if self._steps >= last_step:
                break
            found = self._end_of_path(Rule.EQUILIBRIUM, plan, min(_MOST_STEPS, last_step - self._steps))
            if found.error <= self._tolerance and self.is_thrifty(found):
                return found
            if found.error <= self._tolerance and unthrifty is None:
                unthrifty, last_step = found, self._steps + _MOST_THRIFTY_WORK / len(self._pair_goods)
        return unthrifty

    def judged(self, prices: Floats, holding: Holding, rule: Rule) -> _Candidate:
        claim = Claim(prices, self._pair_buyers, self._pair_goods, holding.units, holding.tasks, rule)
        return _Candidate(verify(self._market, claim, np.inf, self._population).worst_error, prices, holding)

    def is_thrifty(self, found: _Candidate) -> bool:
        """Whether each buyer holds a cheapest of its best bundles, which makes an equilibrium Pareto efficient."""
        money, held = found.prices * self._market.supplies, self._population.holdings(found.holding)
        return not any(kind.overpays(own, money).any() for kind, own in held if isinstance(kind, Limited))

    def result(self, found: _Candidate, rule: Rule) -> Result:
        holds = found.error <= self._tolerance
        missed = f"the solver's best result has an error of {found.error:.1e}, which is more than the tolerance"
        return result_of_holding(
            self._market,
            self._population,
            found.prices,
            found.holding,
            rule,
            status=Status.CONVERGED if holds else Status.STOPPED,
            reason="" if holds else missed,
            method="interior-point",
            rounds=self._steps,
            tolerance=self._tolerance,
        )

    def _end_of_path(self, rule: Rule, plan: Plan, most_steps: float) -> _Candidate:
        found: list[_Candidate] = []
        for path in self._points_near_the_end(self._path(rule, plan), most_steps):
            found = [min([*found, self._candidate(path, rule, tidy=True)], key=_error)]
            if found[0].error > self._tolerance:
                found = [min(*found, self._candidate(path, rule, tidy=False), key=_error)]
            if found[0].error <= min(_EXACT, self._tolerance):
                break
        return found[0]

    def _path(self, rule: Rule, plan: Plan) -> Path:
        kinds, least_budget = self._population.kinds, self._market.least_budget()
        even_bids = np.sum([kind.money_on_goods(np.exp(even_split(kind))) for kind in kinds], axis=0)
        # Steps are short if the goods weigh far more than the bids on them, as where few buyers want many goods.
        least_stakes = np.where(even_bids > 0, np.minimum(even_bids, least_budget), least_budget)
        least_stakes = np.where(self._is_spent_on, np.minimum(self._reserves, least_stakes), least_stakes)
        prices = self._reserves + np.maximum(even_bids, least_stakes)
        goods = Goods(self._reserves, prices, least_stakes, self._is_spent_on)
        buyers = [_terms(kind, prices, rule, plan) for kind in kinds]
        if rule is Rule.EQUILIBRIUM:
            return TurningPath(goods, buyers, plan.centring)
        return (BoldPath if plan.is_bold else ConvexPath)(goods, buyers, plan.centring)

    def _points_near_the_end(self, path: Path, most_steps: float) -> Iterator[Path]:
        """It ends with the last point, however far that is."""
        # The price of a plentiful complement may have to fall by many powers of ten before the gap can fall at all.
        progress = [np.full(2, np.inf)] * path.patience_steps
        while _LEAST_GAP < path.gap < np.inf and len(progress) < path.patience_steps + most_steps:
            log_prices = np.log(path.goods.prices[self._is_spent_on]).sum()
            progress.append(np.array([np.log(max(path.gap, path.imbalance / 100)), log_prices]))
            if not (progress[-path.patience_steps] - progress[-1] > _LEAST_FALLS).any():
                break
            if path.gap < path.first_tried_gap:
                yield path
            try:
                path.step()
            except np.linalg.LinAlgError:
                break
            self._steps += 1
        yield path

    def _candidate(self, path: Path, rule: Rule, tidy: bool) -> _Candidate:
        market, goods = self._market, path.goods
        prices = np.divide(goods.prices, market.supplies, out=np.zeros(len(market.goods)), where=market.supplies > 0)
        is_lowest = np.bincount(self._pair_goods, minlength=len(prices)) == 0
        if tidy:
            may_be_lowest = ~self._is_spent_on | (self._reserves > 0)
            is_lowest |= may_be_lowest & (goods.amounts < 1e-10 * goods.stakes)
            prices = short_decimals(prices, *TIDINESS)
        prices = np.where(is_lowest, self._lowest_prices(), prices)
        holdings = [terms.holding(prices * market.supplies, tidy) for terms in path.buyers]
        return self.judged(prices, self._population.joined_holding(holdings), rule)

    def _lowest_prices(self) -> Floats:
        return np.where(self._market.supplies > 0, self._market.reserves, 0.0)


def _error(candidate: _Candidate) -> float:
    return candidate.error


def has_terms(kind: Kind) -> bool:
    return kind.fits_program or isinstance(kind, BestResponse | Limited)


def _terms(kind: Kind, prices: Floats, rule: Rule, plan: Plan) -> BuyerTerms:
    if isinstance(kind, BestResponse):
        return BestResponseTerms(kind)
    if not isinstance(kind, Limited):
        return SpendingTerms(kind, prices, plan)
    if rule is Rule.EQUILIBRIUM:
        return EquilibriumTerms(kind, prices, plan)
    return (ScreenedTerms if plan.is_bold else NashTerms)(kind, prices, plan)
