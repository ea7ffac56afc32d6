"""Leaves out of the work what cannot move. Near equilibrium most bids lie on the floor, and most buyers buy one good.

A segment on the floor goes dormant and keeps its bid. A linear buyer that is left with one live segment sleeps.
Both wake, before anything is reported, once a dormant segment is as good as its buyer's marginal rate.
Each segment's fate depends on its own buyer alone, whoever shares the process.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices, among, safe_log
from market_core.changes import Changes
from market_core.demand import Demand
from market_core.figures import Summary
from market_core.lookout import Lookout
from market_core.measures import Appraisal, Prices, Reports, appraise
from market_core.sleepers import Sleepers
from market_core.step import FLOOR, Position

_MARGIN = 0.02  # a segment whose log rate is this close to the marginal one would soon wake again
_NOTHING = np.empty(0)
_OF_NOBODY = Appraisal(Reports.filled(0, 0.0), _NOTHING, _NOTHING, _NOTHING, _NOTHING)


class _Split(NamedTuple):
    """How the whole demand divides, while any of it is left out."""

    awake_segments: Indices
    awake_pairs: Indices
    awake_buyers: Indices
    sleepers: Sleepers
    lookout: Lookout
    # For the whole demand, and stale where it is awake.
    bids: Floats
    streak_less_rounds: Floats  # a sleeper never overshoots, so its streak grows with the rounds
    caution: Floats


class Dormancy:
    """Positions and appraisals are over `awake`, except that marginal rates are those of every buyer."""

    def __init__(self, whole: Demand) -> None:
        self.whole = self.awake = whole
        self.rounds = 0  # its owner counts them
        self._live = np.ones(len(whole.goods), dtype=bool)
        self._may_sleep = (whole.rho == 1) & ~whole.capped & ~whole.keeps_money
        self._split: _Split | None = None

    def pair_bids(self, position: Position) -> Floats:
        """The array is good until the next call."""
        return self.whole.pair_bids(self._every_bid(position))

    def changes(self, position: Position) -> Changes:
        """The bids on the pairs that are awake."""
        if self._split is None:
            return Changes(self.pair_bids(position))
        pairs = self._split.awake_pairs
        return Changes(position.bids if self.whole.segments_are_pairs else self.pair_bids(position)[pairs], pairs)

    def appraise(self, position: Position, prices: Prices) -> Appraisal:
        anyone = len(self.awake.buyers) > 0
        appraisal = appraise(self.awake, position.bids, prices) if anyone else _OF_NOBODY
        if (split := self._with_sleepers()) is None:
            return appraisal
        log_rates = split.sleepers.log_rates(prices)
        log_rates[split.awake_buyers] = appraisal.log_marginal_rates
        return appraisal._replace(log_marginal_rates=log_rates)

    def reports(self, of_the_awake: Reports, log_marginal_rates: Floats) -> Reports:
        if (split := self._with_sleepers()) is None:
            return of_the_awake
        rows = split.sleepers.reports(log_marginal_rates)
        if len(split.awake_buyers):
            rows[:, split.awake_buyers] = of_the_awake
        return Reports(*rows)

    def summaries(self, of_the_awake: Reports, log_marginal_rates: Floats) -> list[Summary]:
        split, summary = self._with_sleepers(), Summary.of(of_the_awake, self.awake.budgets)
        return [summary] if split is None else [summary, split.sleepers.summary(log_marginal_rates)]

    def end_streaks(self) -> None:
        """Plain rounds end the sleepers' streaks, as they do those of the buyers that are awake."""
        if self._split is not None:
            self._split.streak_less_rounds.fill(-self.rounds)

    def wake_all(self, position: Position) -> Position:
        if self._split is not None:
            position = self._rearrange(position, np.ones_like(self._live), np.zeros_like(self._may_sleep))
            self.awake, self._split = self.whole, None
        return position

    def wake_the_tempting(self, position: Position, appraisal: Appraisal, prices: Prices) -> Position | None:
        """None if nothing changed."""
        if self._split is None:
            return None
        if not len(tempting := self._split.lookout.tempting(prices, appraisal.log_marginal_rates)):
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

    def _with_sleepers(self) -> _Split | None:
        return self._split if len(self.awake.buyers) < len(self.whole.buyers) else None

    def _every_bid(self, position: Position) -> Floats:
        if self._split is None:
            return position.bids
        self._split.bids[self._split.awake_segments] = position.bids
        return self._split.bids

    def _places(self) -> tuple[Indices, Indices]:
        """Of the awake segments and buyers, within the whole."""
        if self._split is None:
            return np.arange(len(self.whole.goods)), np.arange(len(self.whole.buyers))
        return self._split.awake_segments, self._split.awake_buyers

    def _rearrange(self, position: Position, live: Flags, may_sleep: Flags) -> Position:
        """A segment wakes at rest, with the bid that it had."""
        whole, before, (segments_before, buyers_before) = self.whole, self._split, self._places()
        if before is None:
            every_bid, streak_less_rounds, caution = position.bids.copy(), *np.zeros((2, len(may_sleep)))
        else:
            every_bid, streak_less_rounds, caution = (
                self._every_bid(position),
                before.streak_less_rounds,
                before.caution,
            )
        streak = streak_less_rounds + self.rounds
        streak[buyers_before], caution[buyers_before] = position.streak, position.caution
        streak_less_rounds[buyers_before] = position.streak - self.rounds
        placed = np.ones(len(may_sleep), dtype=bool)
        placed[buyers_before] = position.placed

        live_segments = np.flatnonzero(live)
        live_counts = whole.by_buyer.count(live_segments)
        asleep = may_sleep & placed & (live_counts == 1)
        segments, buyers = live_segments[np.repeat(~asleep, live_counts)], np.flatnonzero(~asleep)
        sleepers = Sleepers(whole, asleep, live_segments[np.cumsum(live_counts) - 1])
        pairs, lookout = whole.pairs_of(segments), Lookout(whole, ~live)
        self._split = _Split(segments, pairs, buyers, sleepers, lookout, every_bid, streak_less_rounds, caution)
        self._live, self.awake = live, whole.only(buyers, live_counts[buyers], segments)

        bids = every_bid[segments]
        moved = Position(bids, safe_log(bids), bids.copy(), streak[buyers], caution[buyers], placed[buyers])
        stays, stayed = among(segments_before, segments, len(live)), among(segments, segments_before, len(live))
        moved.log_response[stayed] = position.log_response[stays]
        moved.previous_bids[stayed] = position.previous_bids[stays]
        return moved
