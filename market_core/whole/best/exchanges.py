"""Let many buyers change their bundles at once. An integer program picks one of a few candidates for each.

Where buyers only swap single units, that program is all but a flow, and its linear relaxation is all but whole.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from market_core.arrays import Floats, Indices
from market_core.linear_program import LinearProgram, Optimum
from market_core.whole.best.candidates import Candidates, Neighbourhood
from market_core.whole.best.objective import Objective
from market_core.whole.shares import Shares

_BATCH = 2_000  # buyers. A program's time grows with about the square of its size
_WHOLE_MARKET = 20_000  # buyers that are still worth one program, if it is all but a flow
_TURNS = 25_000  # passes times buyers. Beyond this, a pass follows only one that served more buyers
_MOST_PASSES = 30
_INTEGER_CANDIDATES, _MOST_NODES = 600, 200
_LEAST_GAIN = 1e-6  # in a buyer's log utility, on average


class Exchange(NamedTuple):
    units: Floats
    gain: float
    scarcities: Floats  # what one more unit of each good would have gained


def with_exchanges(objective: Objective, units: Floats) -> Floats:
    """It ends once no candidates help, whether they are picked by the market's prices or by the latest scarcities."""
    valuation, neighbourhood, rng = objective.valuation, Neighbourhood(objective), np.random.default_rng(0)
    prices = market_prices = valuation.prices / objective.money_unit
    count = len(valuation.by_buyer)
    for passes in range(1, _MOST_PASSES + 1):
        gain, served = 0.0, objective.is_served(units).sum()
        for batch in _batches(objective.shares, rng):
            held = Candidates(valuation.bundles_of(units)[batch], batch)
            exchange = _best_exchange(objective, units, neighbourhood.around(held, prices), len(batch))
            units, gain = exchange.units, gain + exchange.gain
        is_stuck = gain <= _LEAST_GAIN * count and prices is not market_prices
        if is_stuck or ((passes + 1) * count > _TURNS and objective.is_served(units).sum() == served):
            break
        prices = exchange.scarcities if prices is market_prices and len(batch) == count else market_prices
    return units


def _batches(shares: Shares, rng: np.random.Generator) -> list[Indices]:
    """Buyers that have shares of the same good tend to be together."""
    valuation = shares.valuation
    labels = valuation.by_buyer.max(rng.random(len(valuation.prices))[valuation.first_goods] * (shares.units > 0))
    buyers = valuation.buyers[valuation.by_buyer.starts][np.argsort(labels, kind="stable")]
    if len(buyers) <= _WHOLE_MARKET and valuation.is_one_unit.all():
        return [buyers]
    return np.array_split(buyers, -(-len(buyers) // _BATCH))


def _best_exchange(objective: Objective, units: Floats, candidates: Candidates, count: int) -> Exchange:
    """The first `count` candidates are the bundles that the buyers hold."""
    rows = np.empty(len(objective.weights), dtype=np.intp)
    rows[candidates.buyers[:count]] = np.arange(count)
    owners, welfare = rows[candidates.buyers[count:]], objective.welfare(*candidates)
    is_served, welfare = ~np.isnan(welfare), np.nan_to_num(welfare)
    welfare += is_served * (1 + count * np.ptp(np.append(welfare, 0.0)))  # more than all the others could gain

    # A variable says whether a buyer changes to a candidate, so no change at all is always possible.
    gains, changes = welfare[count:] - welfare[owners], candidates.bundles[count:] - candidates.bundles[owners]
    spare = objective.shares.spare(units)
    choices = csr_array((np.ones(len(owners)), owners, np.arange(len(owners) + 1)), shape=(len(owners), count))
    uses = csr_array(hstack((changes @ objective.valuation.needs, choices)))
    program = LinearProgram(gains, np.full(len(gains), np.inf), uses, np.append(spare, np.ones(count)))
    if not (gains > 0).any() or (relaxed := program.optimum()) is None:
        return Exchange(units, 0.0, np.zeros(len(spare)))
    chosen = _whole_choices(program, relaxed)
    changed, gain, scarcities = units + chosen @ changes, float(chosen @ gains), relaxed.row_prices[: len(spare)]
    if gain > 1e-12 and (objective.shares.spare(changed) >= 0).all():
        return Exchange(changed, gain, scarcities)
    return Exchange(units, 0.0, scarcities)


def _whole_choices(program: LinearProgram, relaxed: Optimum) -> Floats:
    """The search is among the candidates that the relaxation chose, and those that it came nearest to choosing."""
    if np.abs(np.round(relaxed.amounts) - relaxed.amounts).max() < 1e-9:
        return np.round(relaxed.amounts)
    losses = program.uses @ relaxed.row_prices - program.worths - relaxed.amounts
    kept = np.argsort(losses, kind="stable")[: np.count_nonzero(relaxed.amounts) + _INTEGER_CANDIDATES]
    chosen, narrowed = np.zeros(len(losses)), (program.worths[kept], np.ones(len(kept)), program.uses[kept])
    if (found := LinearProgram(*narrowed, program.ceilings).whole_optimum(_MOST_NODES)) is not None:
        chosen[kept] = found.amounts
    return chosen
