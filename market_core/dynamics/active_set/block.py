"""A layer over momentum that leaves out of the work what cannot move. The rounds stay the same, to rounding.

Near equilibrium most bids lie on the floor, and most buyers buy one good. A segment on the floor is dead, and keeps
its bid. A buyer that is left with one live segment rests. The others make up the active set, which is all that the
layers below see. A dead segment is reactivated, before anything is reported, once it is as good as its buyer's marginal
rate. Each segment's fate depends on its own buyer alone, whoever shares the process.
"""

from typing import NamedTuple

import numpy as np

from market_core.arrays import Flags, Floats, Indices, among, count_in_groups, safe_log
from market_core.buyers.kind import Evaluation, Kind
from market_core.buyers.reports import Reports
from market_core.dynamics.active_set.reactivation import PriceAnchor, ReactivationCheck
from market_core.dynamics.active_set.single_good import SingleGoodBuyers
from market_core.dynamics.block import Phase
from market_core.dynamics.changes import Changes
from market_core.dynamics.iterate import FLOOR, Iterate
from market_core.dynamics.momentum import MomentumBlock, MomentumIterate
from market_core.measures.figures import Summary

_MARGIN = 0.02  # a segment whose log rate is this close to the marginal one would soon be reactivated
_ROUNDS_BETWEEN_DROPS = 16
_OF_NOBODY = Evaluation(Reports.filled(0, 0.0), *np.empty((4, 0)))


class ActiveSet(NamedTuple):
    """Positions within the whole block, and what looks after the rest of it."""

    segments: Indices
    pairs: Indices
    buyers: Indices
    resting: SingleGoodBuyers
    reactivation: ReactivationCheck


class ActiveSetBlock(MomentumBlock):
    _active: ActiveSet | None  # None while everything is
    # For the whole block while `_active` is set, and stale where it is active.
    _every_bid: Floats
    _streak_less_rounds: Floats  # a resting buyer never overshoots, so its streak grows with the rounds
    _caution: Floats

    def __init__(self, buyers: Kind, anchor: PriceAnchor) -> None:
        self._whole, self._anchor = buyers, anchor
        super().__init__(buyers)

    def commit(self, counted: Flags | None) -> None:
        self._rounds += 1
        super().commit(counted)

    def reports(self) -> Reports:
        if (active := self._while_some_rest()) is None:
            return self._reports
        rows = active.resting.reports(self._log_marginal_rates)
        rows[:, active.buyers] = self._reports
        return Reports(*rows)

    def summaries(self) -> list[Summary]:
        active = self._while_some_rest()
        return super().summaries() + ([] if active is None else [active.resting.summary(self._log_marginal_rates)])

    def _evaluate(self) -> None:
        self._evaluate_the_active()
        if self._active and len(tempting := self._active.reactivation.tempting(self._prices, self._log_marginal_rates)):
            self._set_live(tempting, True)
        if self._rounds % _ROUNDS_BETWEEN_DROPS == 0:
            self._drop_the_dead()

    def _evaluate_the_active(self) -> None:
        if len(self._buyers.buyers):
            super()._evaluate()
        else:
            self._evaluation, self._reports, self._phase = _OF_NOBODY, _OF_NOBODY.reports, Phase.EVALUATED
        self._log_marginal_rates = self._evaluation.log_marginal_rates  # of the whole block
        if (active := self._while_some_rest()) is not None:
            self._log_marginal_rates = active.resting.log_rates(self._prices)
            self._log_marginal_rates[active.buyers] = self._evaluation.log_marginal_rates

    def _respond(self) -> MomentumIterate:
        return super()._respond() if len(self._buyers.buyers) else self._standing

    def _drop_the_dead(self) -> None:
        """Kept money is never dropped."""
        buyers, now, evaluation = self._buyers, self._standing, self._evaluation
        dead = (now.bids < 10 * FLOOR * evaluation.stake) & (evaluation.step < -_MARGIN)
        dead &= (buyers.goods < buyers.good_count) & buyers.by_buyer.spread(now.has_bids)
        if dead.any() or (buyers.rests_on_one_good and (now.has_bids & (buyers.by_buyer.sizes == 1)).any()):
            self._set_live(self._places()[0][dead], False)

    def _set_live(self, segments: Indices, is_live: bool) -> None:
        whole, has_bids = self._whole, self._store_the_active()
        self._live[segments] = is_live
        live = np.flatnonzero(self._live)
        live_counts = count_in_groups(whole.by_buyer.bounds, live)
        rests = has_bids & (live_counts == 1) & whole.rests_on_one_good
        segments, buyers = live[np.repeat(~rests, live_counts)], np.flatnonzero(~rests)
        self._stand_at(self._iterate_on(segments, buyers, has_bids))
        resting = SingleGoodBuyers(whole, rests, live[np.cumsum(live_counts) - 1])
        reactivation = ReactivationCheck(whole, ~self._live, self._anchor)
        self._active = ActiveSet(segments, whole.pairs_of(segments), buyers, resting, reactivation)
        self._buyers = whole.only(buyers, live_counts[buyers], segments)
        self._evaluate_the_active()

    def _store_the_active(self) -> Flags:
        """Bring the whole block's arrays up to date. Gives whether each of its buyers has bids."""
        now, (segments, buyers), count = self._standing, self._places(), len(self._whole.buyers)
        if self._active is None:
            self._every_bid, self._streak_less_rounds, self._caution = np.empty(len(segments)), *np.empty((2, count))
        self._every_bid[segments], self._caution[buyers] = now.bids, now.caution
        self._streak_less_rounds[buyers] = now.streak - self._rounds
        has_bids = np.ones(count, dtype=bool)
        has_bids[buyers] = now.has_bids
        return has_bids

    def _iterate_on(self, segments: Indices, buyers: Indices, has_bids: Flags) -> MomentumIterate:
        """What was active keeps its momentum. The rest starts from rest, with the bid that it had."""
        before, (segments_before, buyers_before), bids = self._standing, self._places(), self._every_bid[segments]
        streak = self._streak_less_rounds + self._rounds
        streak[buyers_before] = before.streak
        iterate = MomentumIterate(
            bids, has_bids[buyers], safe_log(bids), bids.copy(), streak[buyers], self._caution[buyers]
        )
        count = len(self._live)
        stays, stayed = among(segments_before, segments, count), among(segments, segments_before, count)
        iterate.log_response[stayed] = before.log_response[stays]
        iterate.previous_bids[stayed] = before.previous_bids[stays]
        return iterate

    def _change_method(self) -> None:
        if self._active is not None:  # plain rounds end the streaks of resting buyers too
            self._streak_less_rounds.fill(-self._rounds)
        super()._change_method()

    def _start_afresh(self) -> None:
        if self._active is not None:  # the standing bids remain for any buyer whose new ones do not count
            has_bids = self._store_the_active()
            self._stand_at(self._iterate_on(np.arange(len(self._live)), np.arange(len(has_bids)), has_bids))
        self._activate_everything()
        super()._start_afresh()

    def _take_up(self, pair_bids: Floats) -> None:
        self._activate_everything()
        super()._take_up(pair_bids)

    def _activate_everything(self) -> None:
        self._buyers, self._active, self._rounds = self._whole, None, 0
        self._live = np.ones(len(self._whole.goods), dtype=bool)

    def _pair_bids(self, iterate: Iterate) -> Floats:
        """The array is good until the next call."""
        if self._active is None:
            return super()._pair_bids(iterate)
        self._every_bid[self._active.segments] = iterate.bids
        return self._whole.pair_bids(self._every_bid)

    def _changes(self) -> Changes:
        if self._active is None:
            return super()._changes()
        proposed, pairs = self._proposed, self._active.pairs
        return Changes(proposed.bids if self._whole.segments_are_pairs else self._pair_bids(proposed)[pairs], pairs)

    def _while_some_rest(self) -> ActiveSet | None:
        return self._active if len(self._buyers.buyers) < len(self._whole.buyers) else None

    def _places(self) -> tuple[Indices, Indices]:
        """Of the active segments and buyers, within the whole block."""
        if self._active is None:
            return np.arange(len(self._whole.goods)), np.arange(len(self._whole.buyers))
        return self._active.segments, self._active.buyers
