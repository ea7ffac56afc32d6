"""All that `verify` says of a result from anywhere: is it an equilibrium, do its whole units hold, and is it fair?"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market_core.audit import audited
from market_core.buyers.holding import Condition
from market_core.buyers.population import Population
from market_core.market import Market
from market_core.measures.verification import Claim, Failure, Verdict, holding_of, verify
from market_core.result import Result, Status
from market_core.result_in_market import result_of_holding
from market_core.valuation import Valuation
from market_core.whole.request import rounded_down
from market_core.whole.verification import (
    WholeClaims,
    broken_promises,
    broken_roundings,
    envy_beyond_one_unit,
    units_in,
)


class Review(NamedTuple):
    verdict: Verdict
    broken_promises: list[Failure] | None  # None if there are no whole units, or no usable shares to compare them with
    audited: Result | None  # only an equilibrium is audited


def review_of(market: Market, claim: Claim, whole_claims: WholeClaims, tolerance: float) -> Review:
    if whole_claims.carries_over and whole_claims.whole is not None:
        review = review_of(market, claim, WholeClaims(None, False, []), tolerance)
        with np.errstate(all="ignore"):
            return review._replace(broken_promises=list(broken_roundings(market, claim, whole_claims.whole)))
    market = rounded_down(market) if whole_claims else market
    verdict = verify(market, claim, tolerance, population := Population(market))
    if any(failure.condition is Condition.NUMBERS for failure in verdict.failures):
        return Review(verdict, None, None)
    valuation = Valuation(market, claim.prices, population)
    with np.errstate(all="ignore"):  # anyone's numbers may overflow
        broken = list(broken_promises(valuation, claim, whole_claims, tolerance)) if whole_claims else None
    if verdict.failures:
        return Review(verdict, broken, None)
    result = _result_of(valuation, claim, tolerance)
    if whole_claims.whole is not None and not broken:
        goods, tasks = valuation.by_name(units_in(valuation, whole_claims.whole))
        result = replace(result, whole=goods, whole_tasks=tasks, lottery=0 if whole_claims.is_drawn else None)
    result = audited(market, result)
    return Review(verdict, broken if broken is None else [*broken, *envy_beyond_one_unit(valuation, result)], result)


def _result_of(valuation: Valuation, claim: Claim, tolerance: float) -> Result:
    market, population = valuation.market, valuation.population
    holding = holding_of(market, population, claim)[0]
    return result_of_holding(
        market,
        population,
        claim.prices,
        holding,
        claim.rule,
        status=Status.CONVERGED,
        method="",
        rounds=0,
        tolerance=tolerance,
    )
