"""One step of proportional response, plain or with momentum.

With z the log bids, g the response step and `cap` the sharing out of the budget:

    x' = cap(z + s * g)        z' = cap(x' + k / (k + 3) * (x' - x))        k' = k + 1

The paper's algorithm is k = 0 and a stride s = 1 throughout. A buyer halves its k when its last move went against g.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import TINY, Flags, Floats, safe_log
from market_core.capping import share_out
from market_core.demand import Demand
from market_core.measures import Appraisal

# A bid of zero would stay zero for ever, so none falls below this share of its stake. The stake
# follows the price down, so the floor cannot swamp a good that is honestly cheap.
FLOOR = 1e-18
_REVIVED_SHARE = 1e-6
_JITTER = 1e-13  # a bid that moves by less than this share is only being rounded
# A buyer cannot see how many others move with it. So each overshoot makes it more cautious, until it strides no more.
_FIRST_CAUTION, _CAUTION_GROWTH, _MOST_CAUTION = 2.0, 1.05, 1e12
_ROUNDS_A_STRIDE = 4  # the longest stride grows by one in this many rounds without an overshoot
_SAFE_RISE, _HEADROOM_A_ROUND = 0.05, 0.1


class Position(NamedTuple):
    # One entry a segment.
    bids: Floats
    log_response: Floats  # x
    previous_bids: Floats
    # One entry a buyer.
    streak: Floats  # k
    caution: Floats
    placed: Flags  # whether it has bids to respond from


def even_split(demand: Demand) -> Position:
    return _at_rest(np.exp(share_out(demand, np.zeros(len(demand.goods)))), np.ones(len(demand.buyers), dtype=bool))


def taken_up(demand: Demand, pair_bids: Floats) -> Position:
    """The position of buyers that know only their totals on each good."""
    by_buyer, bids = demand.by_buyer, demand.segment_bids(pair_bids)
    # Bids that it could not have made, under other values or another budget, are no place to respond from.
    placed = np.isclose(by_buyer.sum(bids), demand.spendable, rtol=1e-9, atol=0)
    placed &= ~by_buyer.any(bids > demand.caps * (1 + 1e-9))
    unfit = (pair_bids == 0) | (pair_bids > demand.pair_bids(bids) * (1 + 1e-9))
    placed[np.searchsorted(demand.buyers, demand.pairs()[0][unfit])] = False
    return _at_rest(bids, placed)


def respond(demand: Demand, now: Position, appraisal: Appraisal, with_momentum: bool) -> Position:
    by_buyer, floor, start = demand.by_buyer, appraisal.stake * FLOOR + TINY, now.bids
    if not demand.segments_are_pairs:
        # Bids that were taken up leave segments empty. From the floor they would take long to revive.
        start = np.where(start > 0, start, by_buyer.spread(demand.budgets) * _REVIVED_SHARE)
    if demand.has_caps:
        np.minimum(floor, demand.caps, out=floor)
    log_floor, log_start = np.log(floor), np.log(np.maximum(start, floor))
    if not with_momentum:
        log_bids = np.maximum(share_out(demand, log_start + appraisal.step), log_floor)
        return Position(np.exp(log_bids), log_bids, now.bids, now.streak * 0, now.caution, now.placed)

    moves = now.bids - now.previous_bids
    overshot = by_buyer.sum(appraisal.step * moves * (np.abs(moves) > _JITTER * now.bids)) < 0
    streak = np.where(overshot, now.streak / 2, now.streak)
    caution = np.where(overshot, np.minimum(now.caution * _CAUTION_GROWTH, _MOST_CAUTION), now.caution)
    step, fastest_rise = _strides(demand, now.bids, appraisal, streak, caution)
    log_response = np.maximum(share_out(demand, log_start + step), log_floor)
    momentum = by_buyer.spread(streak / (streak + 3)) * (log_response - now.log_response)
    log_bids = np.maximum(share_out(demand, log_response + np.minimum(momentum, fastest_rise)), log_floor)
    return Position(np.exp(log_bids), log_response, now.bids, streak + 1, caution, now.placed)


def _strides(
    demand: Demand, bids: Floats, appraisal: Appraisal, streak: Floats, caution: Floats
) -> tuple[Floats, Floats]:
    """The steps, each lengthened as far as its bid is too small to move its price, and how fast each log bid may rise.

    Steps are measured from their mean, so that what one segment gives up, the others take. A reviving bid must slow
    down before it tells on its price. Or it drives that price far too high, which revives others, in an avalanche.
    """
    by_buyer, shares = demand.by_buyer, bids / appraisal.money
    least_damping = _ROUNDS_A_STRIDE / (streak + _ROUNDS_A_STRIDE)
    if demand.has_ces:
        least_damping = np.maximum(least_damping, 1 - demand.rho)  # a longer stride would pass the best bids
    least_damping = by_buyer.spread(least_damping)
    damping = np.minimum(np.maximum(shares * by_buyer.spread(caution), least_damping), 1.0)
    weights = bids / damping
    if demand.has_caps:
        weights *= np.maximum(1 - bids / demand.caps, 0.0)  # a full segment can take no more
    step = appraisal.step - by_buyer.spread(by_buyer.sum(weights * appraisal.step) / (by_buyer.sum(weights) + TINY))
    log_headroom = np.log(np.maximum(step / (shares + TINY), 1.0))  # to the bid that would use up the advantage
    fastest_rise = _SAFE_RISE + least_damping + _HEADROOM_A_ROUND * log_headroom
    return np.minimum(step / damping, np.maximum(step, fastest_rise)), fastest_rise


def choose(demand: Demand, buyers: Flags, theirs: Position, others: Position) -> Position:
    segments = demand.by_buyer.spread(buyers)
    return Position(*map(np.where, (segments,) * 3 + (buyers,) * 3, theirs, others))


def _at_rest(bids: Floats, placed: Flags) -> Position:
    return Position(bids, safe_log(bids), bids, np.zeros(len(placed)), np.full(len(placed), _FIRST_CAUTION), placed)
