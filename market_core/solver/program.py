"""The paper's convex program over the segments that are still in doubt.

Near equilibrium most segments are plainly empty or plainly full, and most buyers have just one left, which takes the
rest of their money. Holding all those still leaves a far smaller program of the same form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from market_core.arrays import Flags, Floats, Groups, Indices, count_in_groups, safe_log, totals
from market_core.segments import Segments

SUM_ERROR = 4e-15  # the relative error of a short sum


@dataclass(frozen=True, eq=False)
class Program:
    segments: Segments  # the open ones, on renumbered goods, with what is left of each budget
    held_money: Floats  # on each of its goods, from segments that are not open
    # Its place in the whole market.
    places: Indices
    goods: Indices
    held_places: Indices
    held_bids: Floats

    @classmethod
    def of(cls, whole: Segments, is_open: Flags, is_full: Flags) -> Self:
        """Segments that are neither open nor full are held empty. Each buyer needs an open segment."""
        places = np.flatnonzero(is_open)
        by_buyer = Groups(count_in_groups(whole.by_buyer.bounds, places))
        sizes, caps, left, full = by_buyer.sizes, whole.caps[places], whole.budgets, np.flatnonzero(is_full)
        if len(full):
            left = left - whole.by_buyer.sum(np.where(is_full, whole.caps, 0.0))

        slack = SUM_ERROR * whole.budgets
        left = np.where(left > slack, left, 0.0)
        has_choice = (sizes > 1) & (left > 0) & (by_buyer.sum(caps) > left + slack)
        stays, limits = by_buyer.spread(has_choice), by_buyer.spread(left)
        held_places = np.concatenate((full, places[~stays]))
        held_bids = np.concatenate((whole.caps[full], np.minimum(caps, limits)[~stays]))
        held_money = totals(whole.goods[held_places], held_bids, whole.good_count + 1)

        places, caps = places[stays], np.where(caps < limits, caps, np.inf)[stays]
        wanted = whole.goods[places]
        in_play = np.bincount(wanted, minlength=whole.good_count + 1) > 0
        in_play[-1] = True  # kept money stays last
        goods = np.flatnonzero(in_play[:-1])
        segments = Segments(
            good_count=len(goods),
            buyers=whole.buyers[has_choice],
            budgets=left[has_choice],
            entropy_weights=whole.entropy_weights[has_choice],
            by_buyer=Groups(sizes[has_choice]),
            goods=(np.cumsum(in_play) - 1)[wanted],
            log_values=whole.log_values[places],
            caps=caps,
        )
        return cls(segments, held_money[goods], places, goods, held_places, held_bids)

    def whole_bids(self, whole: Segments, bids: Floats) -> Floats:
        """A bid on every segment of the market, given those on the open ones."""
        complete = np.zeros(len(whole.goods))
        complete[self.held_places], complete[self.places] = self.held_bids, bids
        return complete

    def whole_log_prices(self, whole: Segments, log_prices: Floats) -> Floats:
        """A log price for every good of the market, given those of the goods in play."""
        complete = safe_log(totals(whole.goods[self.held_places], self.held_bids, whole.good_count + 1)[:-1])
        complete[self.goods] = log_prices
        return complete

    @property
    def owners(self) -> Indices:
        return self.segments.by_buyer.owners

    @cached_property
    def entropy_weights(self) -> Floats:
        """The weight of b·log b in φ, for each segment."""
        return self.segments.by_buyer.spread(self.segments.entropy_weights)


def on_segments(segments: Segments, per_good: Floats, for_kept_money: float = 0.0) -> Floats:
    return np.append(per_good, for_kept_money).take(segments.goods)


def advantages(segments: Segments, log_prices: Floats) -> tuple[Floats, Floats]:
    """How far each segment's log rate is above its buyer's marginal one, and those marginal log rates."""
    log_rates = segments.log_values - on_segments(segments, log_prices)
    log_marginal = segments.log_marginal_rates(log_rates)
    log_rates -= segments.by_buyer.spread(log_marginal)
    return log_rates, log_marginal
