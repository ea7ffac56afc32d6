"""From a result to its audit: each buyer's gain over its share, and its envy."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Indices, bounds_of, owners_of, positions
from market_core.audit.appraiser import Appraiser
from market_core.audit.certificate import most_log_envy
from market_core.audit.envy import EnvySearch, Favourites
from market_core.buyers.holding import Rule
from market_core.errors import plural
from market_core.fairness import Fairness
from market_core.market import Market
from market_core.result import Result
from market_core.result_columns import Amounts
from market_core.result_in_market import holding_in, in_markets_order
from market_core.valuation import Table, Valuation

_ROUNDING = 1e-9  # in a log utility
_LOOSEST = 0.5  # a tolerance of 1 would excuse anything


def audited(market: Market, result: Result) -> Result:
    """The result with its `fairness`, and its `whole_fairness` if it has whole units."""
    # A bundle that is worth nothing has the log utility -inf, and a ratio to that is infinite or undefined.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        valuation = Valuation(market, in_markets_order(market, result, result.prices))
        shares = _log_utilities_of_shares(valuation, result)
        fairness = _fairness(valuation, result, shares, is_whole=False)
        if result.whole is None:
            return replace(result, fairness=fairness, whole_fairness=None)
        whole_fairness = _fairness(valuation, _allocating(result, result.whole), shares, is_whole=True)
        return replace(result, fairness=fairness, whole_fairness=whole_fairness)


def _log_utilities_of_shares(valuation: Valuation, result: Result) -> Floats:
    """To each buyer, of a share of every good in proportion to its budget."""
    market, appraiser = valuation.market, Appraiser(valuation)
    # What a reserve leaves unsold is nobody's to share.
    on_offer = np.where(market.reserves > 0, in_markets_order(market, result, result.sold), market.supplies)
    buyers, logs = appraiser.buyers, np.full(len(market.buyers), -np.inf)
    portions = market.budgets[buyers] / market.budgets.sum()
    logs[buyers] = appraiser.of_baskets(buyers, lambda rows, goods: portions[rows] * on_offer[goods], logs[buyers])
    return logs


def _fairness(valuation: Valuation, result: Result, shares: Floats, *, is_whole: bool) -> Fairness:
    market, appraiser = valuation.market, Appraiser(valuation, whole_tasks=is_whole)
    holding, places = holding_in(market, valuation.population, result), positions(result.buyers, market.buyers)
    held, buyers = _in_market(market, result, places), appraiser.buyers
    own = np.full(len(places), -np.inf)
    own[buyers] = appraiser.of_bundles(buyers, valuation.bundles_of(valuation.units_in(holding))[buyers])
    log_gains, margins = np.where(shares > -np.inf, own - shares, np.nan), _margins(valuation, result, is_whole)

    suspects = buyers
    if not is_whole:  # whole units are not what a buyer would choose at the prices
        bounds = most_log_envy(valuation, holding, own, np.asarray(held @ valuation.prices), Rule(result.rule))
        suspects = buyers[~(bounds <= margins)[buyers]]
    suspects = suspects[np.argsort(log_gains[suspects])]  # if the allowance runs out, it has gone on the worst off
    search = EnvySearch(appraiser, held)
    best = search.favourites(suspects, own + margins)
    reduced = search.favourites_less_one_unit(suspects, own + margins, best) if is_whole else None

    def envy_of(found: Favourites) -> Floats:
        return np.where((found.owners >= 0) | np.isnan(found.logs), np.expm1(found.logs - own), 0.0)[places]

    return Fairness(
        gains=np.where(np.abs(log_gains) <= margins, 0.0, np.expm1(log_gains))[places],
        envy=envy_of(best),
        envied=np.append(np.argsort(places), -1)[best.owners[places]],
        envy_beyond_one_unit=None if reduced is None else envy_of(reduced),
        left_out=_left_out(shares, best, reduced),
    )


def _margins(valuation: Valuation, result: Result, is_whole: bool) -> Floats:
    """For each buyer, the difference in log utility that rounding and the result's tolerance can account for."""
    # Under `nash`, the regret of a buyer with limits goes as the square of the utility that it misses.
    is_squared = valuation.population.declining & (result.rule == Rule.NASH and not is_whole)
    tolerance = min(result.tolerance, _LOOSEST)
    margins: Floats = _ROUNDING - np.log1p(-np.where(is_squared, np.sqrt(tolerance), tolerance))
    return margins


def _allocating(result: Result, whole: Amounts) -> Result:
    """The result with its whole units in place of its allocation."""
    bundles = [whole.get(buyer, {}) for buyer in result.buyers]
    return replace(
        result,
        bounds=bounds_of(np.array([len(bundle) for bundle in bundles])),
        unit_goods=positions([good for bundle in bundles for good in bundle], result.goods),
        units=np.array([units for bundle in bundles for units in bundle.values()], dtype=np.float64),
        tasks=result.whole_tasks,
    )


def _in_market(market: Market, result: Result, places: Indices) -> Table:
    """The allocation, buyers by goods, in the market's order."""
    cells = places[owners_of(result.bounds)], positions(result.goods, market.goods)[result.unit_goods]
    held = csr_array((result.units, cells), shape=(len(market.buyers), len(market.goods)))
    held.eliminate_zeros()
    return held


def _left_out(shares: Floats, best: Favourites, reduced: Favourites | None) -> str:
    unknown = {"the gain": np.isnan(shares), "the envy": np.isnan(best.logs)}
    if reduced is not None and (np.isnan(reduced.logs) & ~unknown["the envy"]).any():
        unknown["the envy beyond one unit"] = np.isnan(reduced.logs)
    parts = [f"{what} of {plural(int(whose.sum()), 'buyer')}" for what, whose in unknown.items() if whose.any()]
    return f"To stay quick, the audit left out {' and '.join(parts)}." if parts else ""
