"""From a point near the optimum to the optimum itself, with true zeros.

Guess which segments are empty, full and partly filled ("tight"). A spanning forest of the tight ones fixes the ratios
of prices within each tree, the tree's money fixes their scale, and then the bids along its edges follow. Where the
outcome contradicts the guess, mend the guess and try again. CES bids are smooth, so they stay as they are.
"""

import numpy as np

from market_core.arrays import TINY, Flags, Floats, Indices, safe_log, short_decimals, totals
from market_core.solver.forest import Forest, heaviest_forest
from market_core.solver.interior import Point
from market_core.solver.program import SUM_ERROR, Program, on_segments

_TIE = 2e-13  # log rates this close are equal, but for rounding along a tree
_MOST_GUESSES = 6


def exact_bids(program: Program, point: Point, tie: float = _TIE) -> Floats | None:
    """The optimal bids, or None if the point is not yet near enough to tell."""
    segments, by_buyer = program.segments, program.segments.by_buyer
    smooth = program.entropy_weights > 0
    # A degenerate segment, with bid and slack both vanishing, has a ratio near 1 and is best taken as closed.
    tight = (np.maximum(point.emptiness, point.fullness) < 0.1) & ~smooth
    bids = np.where(tight, point.bids, np.where(point.fullness > point.emptiness, segments.caps, 0.0))
    if segments.has_entropy:
        # A slack of s means that the barrier holds a CES bid exp(s/w) times too high.
        propped_up = (point.slacks > 20 * program.entropy_weights) & (point.emptiness > 1e3)
        smooth_bids = np.where(propped_up, 0.0, point.bids)
        bids = np.where(smooth, smooth_bids * by_buyer.spread(segments.budgets / by_buyer.sum(smooth_bids)), bids)
    weights, prices = point.conductances.copy(), np.exp(point.log_prices)
    shortfall = by_buyer.spread(point.log_marginals) + on_segments(segments, point.log_prices) - segments.log_values

    mistakes = len(bids)
    for _ in range(_MOST_GUESSES):
        nearness = -np.abs(shortfall)
        tight |= ~smooth & by_buyer.spread(~by_buyer.any(tight)) & (nearness == by_buyer.spread(by_buyer.max(nearness)))
        edges = np.flatnonzero(tight)
        tails, heads = program.owners[edges], segments.goods[edges] + len(by_buyer)
        edges = edges[heaviest_forest(tails, heads, weights[edges], len(by_buyer) + segments.good_count + 1)]
        bids[edges] = 0.0
        shortfall, flows = _settle(program, edges, bids, prices)

        stakes = np.minimum(segments.budgets[program.owners[edges]], on_segments(segments, prices, np.inf)[edges])
        caps, dust = segments.caps[edges], 10 * SUM_ERROR * stakes
        bids[edges] = np.where(flows < dust, 0.0, np.where(flows > caps * (1 - SUM_ERROR), caps, flows))
        overflowing = edges[(flows < -dust) | (flows > caps + dust)]
        too_good, too_bad = misplaced(-shortfall, bids, segments.caps, tie)
        wrong = (too_good | too_bad) & ~smooth
        mistakes, before = len(overflowing) + int(np.count_nonzero(wrong)), mistakes
        if not mistakes:
            return bids
        if mistakes > before + 2:
            break
        bids[wrong & tight & too_bad] = 0.0
        weights[wrong & (~tight | too_good)] = weights.max() * 2
        tight = np.where(wrong, ~tight | too_good, tight)
        tight[overflowing] = False
    return None


def misplaced(advantage: Floats, bids: Floats, caps: Floats, tie: float = _TIE) -> tuple[Flags, Flags]:
    """The segments that should have more money, and those that should have less."""
    return (advantage > tie) & (bids < caps), (advantage < -tie) & (bids > 0)


def _settle(program: Program, edges: Indices, other_bids: Floats, rough_prices: Floats) -> tuple[Floats, Floats]:
    """How far each segment's log rate is below the marginal one, and the bids on the edges of this forest."""
    segments, buyer_count = program.segments, len(program.segments.budgets)
    tails, heads = program.owners[edges], segments.goods[edges] + buyer_count
    left = segments.budgets - segments.by_buyer.sum(other_bids)
    left[np.abs(left) < SUM_ERROR * segments.budgets] = 0.0
    # Kept money is the largest node of all, since it takes any amount.
    forest = Forest(tails, heads, np.concatenate((np.maximum(left, TINY), rough_prices, [1e200])))
    # Misspend multiplies the least advantage by all the room under a cap. Where that room dwarfs the good's price,
    # rounding must fall on the other side, so the good is made a hair dearer.
    caps = segments.caps[edges]
    is_roomy = np.isfinite(caps) & (caps > 1e3 * on_segments(segments, rough_prices, np.inf)[edges])
    # A good's level is its log price, and a buyer's is minus its marginal log rate.
    levels = forest.levels(segments.log_values[edges] + is_roomy * _TIE / 4)

    paid = program.held_money + segments.money_on_goods(other_bids)
    good_trees, good_levels = forest.trees[buyer_count:-1], levels[buyer_count:-1]
    money = totals(forest.trees[:-1], np.concatenate((left, paid)), forest.tree_count)
    top = np.full(forest.tree_count, -np.inf)
    np.maximum.at(top, good_trees, good_levels)
    top[np.isinf(top)] = 0.0
    shares = np.exp(good_levels - top[good_trees])
    scales = np.maximum(money, TINY) / np.maximum(totals(good_trees, shares, forest.tree_count), 1.0)
    scales[forest.trees[-1]] = np.exp(top[forest.trees[-1]])  # kept money has the price 1
    prices = short_decimals(shares * scales[good_trees], 9, SUM_ERROR)  # logarithms turn 2 into 1.9999999999999998
    levels += (safe_log(scales) - top)[forest.trees]

    flows = forest.flows(np.concatenate((-left, prices - paid, [0.0])))
    return levels.take(segments.goods + buyer_count) - levels.take(program.owners) - segments.log_values, flows
