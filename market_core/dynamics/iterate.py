"""Where some buyers' bids stand: the state that one round hands to the next."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from market_core.arrays import TINY, Flags, Floats
from market_core.buyers.kind import Kind
from market_core.segments import Segments

# A bid of zero would stay zero for ever, so none falls below this share of its stake. The stake
# follows the price down, so the floor cannot swamp a good that is honestly cheap.
FLOOR = 1e-18
_REVIVED_SHARE = 1e-6


@dataclass(eq=False, slots=True)
class Iterate:
    bids: Floats  # one entry a segment
    has_bids: Flags  # one entry a buyer: whether it has bids to respond from

    @classmethod
    def at_rest(cls, buyers: Kind, bids: Floats, has_bids: Flags) -> Self:
        return cls(bids, has_bids)

    @classmethod
    def opening(cls, buyers: Kind) -> Self:
        return cls.at_rest(buyers, np.exp(buyers.opening_bids()), np.ones(len(buyers.buyers), dtype=bool))

    @classmethod
    def taken_up(cls, segments: Kind, pair_bids: Floats) -> Self:
        """That of buyers who know only their totals on each good."""
        by_buyer, bids = segments.by_buyer, segments.segment_bids(pair_bids)
        # Bids that it could not have made, under other values or another budget, are no place to respond from.
        spent = by_buyer.sum(bids)
        has_bids = (spent >= segments.least_spending * (1 - 1e-9)) & (spent <= segments.spendable * (1 + 1e-9))
        has_bids &= ~by_buyer.any(bids > segments.caps * (1 + 1e-9))
        unfit = (pair_bids == 0) | (pair_bids > segments.pair_bids(bids) * (1 + 1e-9))
        has_bids[np.searchsorted(segments.buyers, segments.pairs()[0][unfit])] = False
        return cls.at_rest(segments, bids, has_bids)

    def log_start_and_floor(self, segments: Segments, stake: Floats) -> tuple[Floats, Floats]:
        """The log bids to respond from, and the least that each may become."""
        floor, start = stake * FLOOR + TINY, self.bids
        if not segments.segments_are_pairs:
            # Bids that were taken up leave segments empty. From the floor they would take long to revive.
            start = np.where(start > 0, start, segments.by_buyer.spread(segments.budgets) * _REVIVED_SHARE)
        if segments.has_caps:
            np.minimum(floor, segments.caps, out=floor)
        return np.log(np.maximum(start, floor)), np.log(floor)

    def where(self, buyers: Kind, chosen: Flags, otherwise: Self) -> Self:
        """This for the chosen buyers, and the other for the rest."""
        by_length = {len(chosen): chosen} | {
            int(groups.bounds[-1]): groups.spread(chosen) for groups in buyers.groupings
        }
        both = ((getattr(self, field.name), getattr(otherwise, field.name)) for field in fields(self))
        return type(self)(*(np.where(by_length[len(own)], own, other) for own, other in both))
