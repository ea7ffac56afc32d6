"""A market's buyers, sorted into their kinds, and the way back to the market's own order."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from market_core.arrays import Flags, Floats, Indices, bounds_of, pair_keys, run_starts
from market_core.buyers import KINDS
from market_core.buyers.holding import Holding, Rule
from market_core.buyers.kind import Context, Kind
from market_core.buyers.reports import Reports
from market_core.market_arrays import MarketArrays
from market_core.segments import Prices, Segments


class Population:
    """`kinds` holds the buyers that can spend. The others are idle."""

    def __init__(self, market: MarketArrays, context: Context | None = None) -> None:
        self._market, context = market, context or Context(least_budget=market.least_budget())
        self.kinds: list[Kind] = []
        self.declining = np.zeros(len(market.buyers), dtype=bool)  # the buyers that may decline what they bought
        idle, idle_reports, unclaimed = [], [], np.ones(len(market.buyers), dtype=bool)
        self._fits_program = True
        for kind in KINDS:
            if (members := unclaimed & kind.members(market)).any():
                unclaimed &= ~members
                self.declining |= members & kind.declines
                self._fits_program &= kind.fits_program
                if len((buyers := kind.of(market, members, context)).buyers):
                    self.kinds.append(buyers)
                members[buyers.buyers] = False
                idle.append(np.flatnonzero(members))
                idle_reports.append(kind.idle_reports(market.budgets[members]))
        self.idle, self.idle_reports = _joined(idle), Reports.joined(idle_reports)

    @property
    def is_the_papers(self) -> bool:
        """Whether the paper's convex program describes this market, and so its bounds hold."""
        return self._fits_program and not self._market.reserves.any()

    @cached_property
    def segments(self) -> Segments:
        """Those of every kind together, in the market's order."""
        return Segments.joined(self.kinds, len(self._market.goods))

    def pairs(self) -> tuple[Indices, Indices]:
        """The buyer and the good of each pair that can carry a bid, ordered by buyer and then by good.

        A buyer has no use for some of them if it lacks a complement, or a task cannot run. No kind has those.
        """
        if self._is_in_order:
            return self.segments.pairs()
        tradable = self._market.tradable()
        buyers, goods = self._market.segment_buyers[tradable], self._market.segment_goods[tradable]
        return buyers[firsts := run_starts(buyers, goods)], goods[firsts]

    @cached_property
    def pair_count(self) -> int:
        return self.segments.pair_count if self._is_in_order else len(self.pairs()[0])

    @cached_property
    def pair_places(self) -> Indices | None:
        """Where the kinds' pairs, one kind after another, are among `pairs`. None if they are all there, in order."""
        if self._is_in_order:
            return None
        places = self.find_pairs(*(_joined([kind.pairs()[side] for kind in self.kinds]) for side in (0, 1)))[0]
        return None if np.array_equal(places, np.arange(self.pair_count)) else places

    def find_pairs(self, buyers: Indices, goods: Indices) -> tuple[Indices, Flags]:
        """Where each of these is among `pairs`, and whether it is there at all."""
        good_count = len(self._market.goods)
        keys, sought = pair_keys(*self.pairs(), good_count), pair_keys(buyers, goods, good_count)
        places = np.searchsorted(keys, sought)
        return places, np.append(keys, -1)[places] == sought

    def split(self, amounts: Floats, parts: Sequence[Segments]) -> list[Floats]:
        """Each part's own share of an amount for each pair. The parts are the kinds, or their blocks in order."""
        in_order = amounts if self.pair_places is None else amounts[self.pair_places]
        return np.split(in_order, bounds_of(np.array([part.pair_count for part in parts]))[1:])[:-1]

    def join(self, parts: Sequence[Floats]) -> Floats:
        """Undo `split`. A pair that no kind has gets 0."""
        amounts = np.zeros(self.pair_count)
        amounts[slice(None) if self.pair_places is None else self.pair_places] = np.concatenate([np.empty(0), *parts])
        return amounts

    def evaluate(self, pair_bids: Floats, money: Floats) -> Reports:
        """Every buyer's report, when it holds these bids and each good this money."""
        prices, held = Prices(money), zip(self.kinds, self.split(pair_bids, self.kinds), strict=True)
        return self.for_every_buyer([kind.evaluate(kind.segment_bids(bids), prices).reports for kind, bids in held])

    def holding(self, pair_bids: Floats, money: Floats) -> Holding | None:
        """What `Bidders.holding` would give for these bids."""
        prices, held = Prices(money), zip(self.kinds, self.split(pair_bids, self.kinds), strict=True)
        return self.taken(
            self.kinds, (kind.holding(kind.segment_bids(bids), prices) for kind, bids in held if kind.declines)
        )

    def taken(self, parts: Sequence[Kind], declining: Iterator[Holding]) -> Holding | None:
        """From the holdings of the parts that decline. The others take any amount. None if no buyer declines."""
        if not self.declining.any():
            return None
        unlimited = (Holding(np.full(part.pair_count, np.inf), np.empty(0)) for part in parts if not part.declines)
        return self.joined_holding([next(declining if part.declines else unlimited) for part in parts])

    def assess(self, holding: Holding, money: Floats, rule: Rule) -> Reports:
        """Every buyer's report, when it holds these units and each good's supply costs this money."""
        return self.for_every_buyer([kind.assess(own, money, rule) for kind, own in self.holdings(holding)])

    def holdings(self, holding: Holding) -> Iterator[tuple[Kind, Holding]]:
        for kind, units in zip(self.kinds, self.split(holding.units, self.kinds), strict=True):
            yield kind, holding._replace(units=units)

    def joined_holding(self, parts: Sequence[Holding]) -> Holding:
        """From those of the kinds, or of their blocks in order."""
        tasks = sum((part.tasks for part in parts if len(part.tasks)), np.zeros(len(self._market.tasks)))
        return Holding(self.join([part.units for part in parts]), tasks)

    def for_every_buyer(self, parts: Sequence[Reports]) -> Reports:
        """From the reports of the kinds, or of their blocks in order."""
        if len(self.kinds) == 1 and not len(self.idle):
            return Reports.joined(parts)
        rows = np.empty((len(Reports._fields), len(self._market.buyers)))
        owners = _joined([*(kind.buyers for kind in self.kinds), self.idle])
        rows[:, owners] = Reports.joined([*parts, self.idle_reports])
        return Reports(*rows)

    @property
    def _is_in_order(self) -> bool:
        return self._fits_program and len(self.kinds) <= 1


def _joined(positions: Sequence[Indices]) -> Indices:
    return np.concatenate([np.empty(0, dtype=np.intp), *positions])
