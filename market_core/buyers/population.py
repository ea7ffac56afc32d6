"""A market's buyers, sorted into their kinds, and the way back to the market's own order."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of, pair_keys
from market_core.buyers import KINDS
from market_core.buyers.kind import Kind
from market_core.buyers.reports import Reports
from market_core.market_arrays import MarketArrays
from market_core.segments import Prices, Segments


class Population:
    """`kinds` holds the buyers that can spend. The others are idle."""

    def __init__(self, market: MarketArrays) -> None:
        self._market = market
        self.kinds: list[Kind] = []
        idle, idle_reports, unclaimed = [], [], np.ones(len(market.buyers), dtype=bool)
        for kind in KINDS:
            if (members := unclaimed & kind.members(market)).any():
                unclaimed &= ~members
                if len((buyers := kind.of(market, members)).buyers):
                    self.kinds.append(buyers)
                members[buyers.buyers] = False
                idle.append(np.flatnonzero(members))
                idle_reports.append(kind.idle_reports(market.budgets[members]))
        self.idle, self.idle_reports = _joined(idle), Reports.joined(idle_reports)

    @cached_property
    def segments(self) -> Segments:
        """Those of every kind together, in the market's order."""
        return Segments.joined(self.kinds, len(self._market.goods))

    @cached_property
    def pair_places(self) -> Indices | None:
        """Where the kinds' pairs, one kind after another, are among `pairs`. None if they are in order already."""
        if len(self.kinds) <= 1:
            return None
        owners = np.concatenate([kind.pairs()[0] for kind in self.kinds])
        return np.argsort(np.argsort(owners, kind="stable"), kind="stable")

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer and the good of each pair that can carry a bid, ordered by buyer and then by good."""
        if self.pair_places is None:
            return self.segments.pairs()
        pairs = np.empty((2, len(self.pair_places)), dtype=np.intp)
        pairs[:, self.pair_places] = np.hstack([kind.pairs() for kind in self.kinds])
        return pairs[0], pairs[1]

    def find_pairs(self, buyers: Indices, goods: Indices) -> tuple[Indices, Flags]:
        """Where each of these is among `pairs`, and whether it is there at all."""
        good_count = len(self._market.goods)
        keys, sought = pair_keys(*self.pairs(), good_count), pair_keys(buyers, goods, good_count)
        places = np.searchsorted(keys, sought)
        return places, np.append(keys, -1)[places] == sought

    def split(self, pair_bids: Floats, parts: Sequence[Segments]) -> list[Floats]:
        """Each part's own bids. The parts are the kinds, or blocks of them in the same order."""
        in_order = pair_bids if self.pair_places is None else pair_bids[self.pair_places]
        return np.split(in_order, bounds_of(np.array([part.pair_count for part in parts]))[1:])[:-1]

    def evaluate(self, pair_bids: Floats, money: Floats) -> Reports:
        """Every buyer's report, when it holds these bids and each good this money."""
        prices, held = Prices(money), zip(self.kinds, self.split(pair_bids, self.kinds), strict=True)
        return self.for_every_buyer([kind.evaluate(kind.segment_bids(bids), prices).reports for kind, bids in held])

    def for_every_buyer(self, parts: Sequence[Reports]) -> Reports:
        """From the reports of the kinds, or of blocks of them in the same order."""
        if len(self.kinds) == 1 and not len(self.idle):
            return Reports.joined(parts)
        rows = np.empty((len(Reports._fields), len(self._market.buyers)))
        rows[:, _joined([*(kind.buyers for kind in self.kinds), self.idle])] = Reports.joined(
            [*parts, self.idle_reports]
        )
        return Reports(*rows)


def _joined(positions: Sequence[Indices]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.intp), *positions])
