"""Whole units for one result after another. What rounding takes from a buyer now, it gives back later.

Every amount, every buyer's total and every good's total is rounded down or up. Of all such roundings, the one is taken
that leaves the least sum of squared remainders. It needs no values, so a coordinator can do it.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from market_core.arrays import Floats, totals
from market_core.linear_program import LinearProgram
from market_core.pair_table import PairTable
from market_core.result_columns import ResultColumns

_ALL_BUT_WHOLE = 1e-6


def rounded_with_remainders(result: ResultColumns, supplies: Floats, remainders: PairTable) -> tuple[Floats, PairTable]:
    """A whole number for each of the result's `units`, and the remainders to give with the next result."""
    sold = totals(result.unit_goods, result.units, len(supplies))
    shares = result.units * shrinkage(sold, supplies)[result.unit_goods]
    table = PairTable.of(result, shares)
    whole = _best_rounding(table, remainders.amounts_at(table)[:, 0])
    return whole, remainders + PairTable.of(result, shares - whole)


def shrinkage(sold: Floats, supplies: Floats) -> Floats:
    """The factor by which each good's shares shrink, since only the whole part of a supply can be handed out."""
    return np.divide(np.floor(supplies), sold, out=np.ones(len(sold)), where=sold > np.floor(supplies))


def _best_rounding(table: PairTable, remainders: Floats) -> Floats:
    shares, count = table.amounts[:, 0], len(table.amounts)
    # The totals that each pair counts in: its buyer's, and its good's.
    places = np.column_stack((table.pair_buyers, len(table.buyers) + table.pair_goods)).ravel()
    shape = count, len(table.buyers) + len(table.goods)
    in_totals = csr_array((np.ones(2 * count), places, 2 * np.arange(count + 1)), shape=shape)
    # The shares miss the bounds by less than one unit in all, so a rounding within them exists (Hoffman's theorem).
    slack = min(_ALL_BUT_WHOLE, 0.5 / (sum(shape) + 1))
    whole = np.floor(shares + slack)
    if len(undecided := np.flatnonzero(np.ceil(shares - slack) > whole)):
        left = totals(places, np.repeat(shares - whole, 2), shape[1])
        program = LinearProgram(
            worths=(remainders + shares - whole)[undecided] - 0.5,
            most=np.ones(len(undecided)),
            uses=hstack((in_totals[undecided], -in_totals[undecided])),
            ceilings=np.append(np.ceil(left - slack), -np.floor(left + slack)),
        )
        optimum = program.optimum()
        assert optimum is not None
        whole[undecided] += np.round(optimum.amounts)  # a flow's corners are whole
    return whole
