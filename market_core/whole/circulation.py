"""The fractions of an allocation as a flow, whose edges can all be rounded down or up together.

The flow runs from a source, along a chain of nodes for each buyer, through the goods to a sink, and back. One edge
carries each option's fraction, one each good's total, and a buyer's chain carries the totals of its best option, its
best two, and so on. Whole flows near a fractional one always exist. Because of the chain, they also keep each buyer's
utility within the value of one unit (Budish, Che, Kojima and Milgrom).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from market_core.arrays import Floats, Groups, Indices, run_starts
from market_core.whole.shares import Shares

BITS = 40  # a fraction is a whole number of parts, so that no sum has an error
ONE = 1 << BITS


@dataclass(frozen=True, eq=False)
class Circulation:
    floors: Floats  # the whole part of each option's units
    options: Indices  # those with a fraction. They are the first edges
    # One entry an edge.
    tails: Indices
    heads: Indices
    parts: Indices  # of its fraction, out of ONE

    @classmethod
    def of(cls, shares: Shares) -> Self:
        valuation, good_count = shares.valuation, len(shares.market.goods)
        floors = _floors_that_fit(shares)
        options = np.flatnonzero(shares.units > floors)
        options = options[np.lexsort((-valuation.values[options], valuation.buyers[options]))]
        buyers, goods = valuation.buyers[options], _counted_goods(shares)[options]
        parts = ((shares.units - floors)[options] * ONE).astype(np.intp).clip(max=ONE - 1)
        parts = _trimmed(parts, buyers, shares.market.max_units - valuation.per_buyer(floors))
        parts = _trimmed(parts, goods, np.append(np.floor(shares.spare(floors)), np.inf))

        # Each option but a buyer's best has a link of the chain, which feeds it and the better ones.
        is_best, sink, source = run_starts(buyers), good_count, good_count + 1
        links = source + np.cumsum(~is_best)
        feeders = np.where(np.append(is_best, True)[1:], source, links + 1)
        of_goods = np.zeros(good_count + 1, dtype=np.intp)
        np.add.at(of_goods, goods, parts)
        edges = (
            (np.where(is_best, feeders, links), goods, parts),
            (feeders[~is_best], links[~is_best], _running_totals(Groups.starting_at(is_best), parts)[~is_best]),
            (np.arange(good_count), np.full(good_count, sink), of_goods[:-1]),
            ([sink], [source], [parts.sum()]),
        )
        tails, heads, flows = map(np.concatenate, zip(*edges, strict=True))
        return cls(floors, options, tails, heads, flows % ONE)

    def inflows(self, flows: Indices) -> Indices:
        """For each node, less its outflows."""
        inflows = np.zeros(self.heads.max() + 1, dtype=np.intp)
        np.add.at(inflows, self.heads, flows)
        np.subtract.at(inflows, self.tails, flows)
        return inflows

    def units(self, ups: Indices) -> Floats:
        """Of each option, when the edges with a 1 here are rounded up."""
        units = self.floors.copy()
        units[self.options] += ups[: len(self.options)]
        return units

    def rounded(self, rng: np.random.Generator, times: int = 1) -> Indices:
        """So many times the fractions, each rounded down or up at random. The mean is exact, and the flow is kept.

        It clears one binary digit at a time, from the last. An even number of a node's edges have that digit, so they
        form cycles, and a coin decides which way round each cycle the digit's worth of flow is pushed.
        """
        flows, edge_count = self.parts * times, len(self.parts)
        ends = np.argsort(np.concatenate((self.tails, self.heads)), kind="stable")  # node by node
        edges, signs = ends % edge_count, np.where(ends < edge_count, -1, 1)
        places = np.empty(len(ends), dtype=np.intp)
        places[ends] = np.arange(len(ends))
        far_ends = places[(ends + edge_count) % len(ends)]
        for digit in (1 << bit for bit in range(BITS)):
            if len(odd := np.flatnonzero((flows & digit).astype(bool)[edges])):
                places[odd] = np.arange(len(odd))
                exits = odd[_random_exits(places[far_ends[odd]], rng)]
                flows[edges[exits]] += digit * signs[exits]
        return flows >> BITS


def _random_exits(far_ends: Indices, rng: np.random.Generator) -> Indices:
    """The end at which each edge is left. A walk that arrives at end 2k of some edge goes on from end 2k + 1."""
    count = len(far_ends)
    walks = csr_array((np.ones(count), far_ends[np.arange(count) ^ 1], np.arange(count + 1)), shape=(count, count))
    walk_count, labels = connected_components(walks, connection="strong")  # each cycle is walked in both directions
    coins = rng.permutation(walk_count)[labels]
    return np.flatnonzero(coins > coins[far_ends])


def _floors_that_fit(shares: Shares) -> Floats:
    """A share that was tidied up to a whole number may, very rarely, need more of a good than there is."""
    floors = np.floor(shares.units)
    while (short := shares.spare(floors) < 0).any():
        floors[np.argmax((shares.valuation.needs @ short) * floors)] -= 1
    return floors


def _counted_goods(shares: Shares) -> Indices:
    """For each option, the dearest good of which it needs just one unit, or else the sink."""
    needs, good_count = shares.valuation.needs, len(shares.market.goods)
    by_price = np.append(np.argsort(-shares.valuation.prices), good_count)
    ranks = np.where(needs.data == 1, np.argsort(by_price)[needs.indices], good_count)
    return by_price[np.minimum.reduceat(ranks, needs.indptr[:-1])]


def _trimmed(parts: Indices, groups: Indices, rooms: Floats) -> Indices:
    """Each group's fractions, scaled down to its room if they pass it."""
    sums = np.zeros(len(rooms), dtype=np.intp)
    np.add.at(sums, groups, parts)
    is_over = (sums > np.minimum(rooms, len(parts)).astype(np.intp) * ONE)[groups]
    kept = rooms[groups[is_over]] * ONE / sums[groups[is_over]] * (1 - 1e-15)
    trimmed = parts.copy()
    trimmed[is_over] = (parts[is_over] * kept).astype(np.intp)
    return trimmed


def _running_totals(groups: Groups, parts: Indices) -> Indices:
    sums = np.cumsum(parts)
    running: Indices = sums - groups.spread((sums - parts)[groups.starts])
    return running
