"""Leaves out of the work what cannot move. Near equilibrium most bids lie on the floor, and most buyers buy one good.

A segment on the floor goes dormant and keeps its bid. So does a linear buyer that is left with one live segment.
Both wake, before anything is reported, once a dormant segment is as good as its buyer's marginal rate.
Each segment's fate depends on its own buyer alone, whoever shares the process.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices, safe_log
from market_core.demand import Demand
from market_core.lookout import Lookout
from market_core.measures import Appraisal, Prices, Reports, appraise, reports_on_one_good
from market_core.step import FLOOR, Position

_MARGIN = 0.02  # a segment whose log rate is this close to the marginal one would soon wake again
_NOTHING = np.empty(0)


class _Sleepers(NamedTuple):
    """What is kept while anything is dormant. Its arrays cover the whole demand, and are stale where that is awake."""

    awake_segments: Indices
    awake_buyers: Indices
    lookout: Lookout
    bids: Floats
    # One entry a buyer.
    streak_less_rounds: Floats  # a dormant buyer never overshoots, so its streak grows with the rounds
    caution: Floats
    good: Indices  # of its one live segment
    log_value: Floats


class Dormancy:
    """Positions passed in and out are over `awake`, and so are an appraisal's entries for segments."""

    def __init__(self, whole: Demand) -> None:
        self.whole = self.awake = whole
        self.rounds = 0  # its owner counts them
        self._live = np.ones(len(whole.goods), dtype=bool)
        self._may_sleep = (whole.rho == 1) & ~whole.capped & ~whole.keeps_money
        self._sleepers: _Sleepers | None = None

    def every_bid(self, position: Position) -> Floats:
        """The array is good until the next call."""
        if (sleepers := self._sleepers) is None:
            return position.bids
        sleepers.bids[sleepers.awake_segments] = position.bids
        return sleepers.bids

    def appraise(self, position: Position, prices: Prices) -> Appraisal:
        whole, awake, sleepers = self.whole, self.awake, self._sleepers
        if sleepers is None or len(awake.buyers) == len(whole.buyers):
            return appraise(awake, position.bids, position.log_bids, prices)
        log_rates = sleepers.log_value - prices.logs[sleepers.good]
        reports = reports_on_one_good(whole, log_rates)
        if not len(awake.buyers):
            return Appraisal(Reports(*reports), _NOTHING, _NOTHING, _NOTHING, log_rates)
        appraisal = appraise(awake, position.bids, position.log_bids, prices)
        reports[:, sleepers.awake_buyers] = appraisal.reports
        log_rates[sleepers.awake_buyers] = appraisal.log_marginal_rates
        return appraisal._replace(reports=Reports(*reports), log_marginal_rates=log_rates)

    def wake_all(self, position: Position) -> Position:
        if self._sleepers is not None:
            position = self._rearrange(position, np.ones_like(self._live), np.zeros_like(self._may_sleep))
            self.awake, self._sleepers = self.whole, None
        return position

    def wake_the_tempting(self, position: Position, appraisal: Appraisal, prices: Prices) -> Position | None:
        """None if nothing changed."""
        if self._sleepers is None:
            return None
        if not len(tempting := self._sleepers.lookout.tempting(prices, appraisal.log_marginal_rates)):
            return None
        live = self._live.copy()
        live[tempting] = True
        return self._rearrange(position, live, self._may_sleep)

    def drop_the_dead(self, position: Position, appraisal: Appraisal) -> Position | None:
        """None if nothing changed. Kept money stays, and so does every segment of a CES buyer."""
        awake, (segments, buyers) = self.awake, self._places()
        dead = (position.bids < 10 * FLOOR * appraisal.stake) & (appraisal.step < -_MARGIN)
        dead &= (awake.goods < awake.good_count) & awake.by_buyer.spread(position.placed & (awake.rho == 1))
        if not (dead.any() or (self._may_sleep[buyers] & position.placed & (awake.by_buyer.sizes == 1)).any()):
            return None
        live = self._live.copy()
        live[segments[dead]] = False
        return self._rearrange(position, live, self._may_sleep)

    def _places(self) -> tuple[Indices, Indices]:
        """Of the awake segments and buyers, within the whole."""
        if self._sleepers is None:
            return np.arange(len(self.whole.goods)), np.arange(len(self.whole.buyers))
        return self._sleepers.awake_segments, self._sleepers.awake_buyers

    def _rearrange(self, position: Position, live: Flags, may_sleep: Flags) -> Position:
        """A segment wakes at rest, with the bid that it had."""
        whole, count, (segments_before, buyers_before) = self.whole, len(may_sleep), self._places()
        streak, caution, placed = np.empty(count), np.empty(count), np.ones(count, dtype=bool)
        if self._sleepers is not None:
            streak, caution = self._sleepers.streak_less_rounds + self.rounds, self._sleepers.caution
        streak[buyers_before], caution[buyers_before] = position.streak, position.caution
        placed[buyers_before] = position.placed
        every_bid = self.every_bid(position).copy()

        live_segments, live_counts = np.flatnonzero(live), whole.by_buyer.count(live)
        asleep = may_sleep & placed & (live_counts == 1)
        segments, buyers = live_segments[np.repeat(~asleep, live_counts)], np.flatnonzero(~asleep)
        lasts = live_segments[np.cumsum(live_counts) - 1]
        self._live, self.awake = live, whole.only(buyers, live_counts[buyers], segments)
        self._sleepers = _Sleepers(
            segments,
            buyers,
            Lookout(whole, ~live),
            every_bid,
            streak - self.rounds,
            caution,
            whole.goods[lasts],
            whole.log_values[lasts],
        )

        bids = every_bid[segments]
        log_bids = safe_log(bids)
        moved = Position(bids, log_bids, log_bids.copy(), bids.copy(), streak[buyers], caution[buyers], placed[buyers])
        stays, stayed = _among(segments_before, segments, len(live)), _among(segments, segments_before, len(live))
        moved.log_bids[stayed] = position.log_bids[stays]
        moved.log_response[stayed] = position.log_response[stays]
        moved.previous_bids[stayed] = position.previous_bids[stays]
        return moved


def _among(these: Indices, those: Indices, count: int) -> Flags:
    marked = np.zeros(count, dtype=bool)
    marked[those] = True
    return marked[these]
