"""Spanning forests of the graph whose nodes are buyers and goods, and whose edges are segments."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from market_core.arrays import Floats, Indices, bounds_of, run_starts, totals


def heaviest_forest(tails: Indices, heads: Indices, weights: Floats, node_count: int) -> Indices:
    """The edges of a maximum spanning forest. Edges are ordered by tail and then by head, and may repeat."""
    order = np.argsort(-weights)
    ranks = np.empty(len(order))
    ranks[order] = np.arange(1, len(order) + 1)  # a rank names its edge in SciPy's answer
    firsts = np.flatnonzero(run_starts(tails, heads))
    if len(firsts) < len(ranks):
        ranks, tails, heads = np.minimum.reduceat(ranks, firsts), tails[firsts], heads[firsts]
    forest = minimum_spanning_tree(_graph(tails, heads, ranks, node_count), overwrite=True)
    return np.sort(order[forest.data.astype(np.intp) - 1])


class Forest:
    """Trees rooted at their largest nodes. Sums along them double their reach each step, so depth costs little."""

    def __init__(self, tails: Indices, heads: Indices, sizes: Floats) -> None:
        self._tails, self._heads, self._sizes = tails, heads, sizes
        count = len(sizes)
        self.tree_count, trees = connected_components(_graph(tails, heads, np.ones(len(tails)), count), directed=False)
        self.trees: Indices = trees.astype(np.intp)
        largest = np.full(self.tree_count, -np.inf)
        np.maximum.at(largest, self.trees, sizes)
        candidates = np.flatnonzero(sizes == largest[self.trees])
        roots = np.empty(self.tree_count, dtype=np.intp)
        roots[self.trees[candidates]] = candidates

        # An extra node above all the roots lets one search find every parent. It is its own parent.
        above = np.full(self.tree_count, count)
        joined = _graph(np.append(tails, above), np.append(heads, roots), np.ones(count), count + 1)
        parents = breadth_first_order(joined, count, directed=False)[1].astype(np.intp)
        parents[count] = count
        points_down = parents[heads] == tails
        self._children, self._signs = np.where(points_down, heads, tails), np.where(points_down, 1.0, -1.0)
        self._ancestors = []  # 1, 2, 4, ... generations up
        while (parents != count).any():
            self._ancestors.append(parents)
            parents = parents[parents]

    def levels(self, rises: Floats) -> Floats:
        """A number for each node, 0 at the roots, such that each edge's head is its rise above its tail."""
        levels = np.zeros(len(self._sizes) + 1)
        levels[self._children] = self._signs * rises
        for ancestors in self._ancestors:
            levels += levels[ancestors]
        return levels[:-1]

    def flows(self, needs: Floats) -> Floats:
        """The flow from tail to head along each edge that brings each node what it needs.

        A second pass mends the rounding of the first, which could swamp a small node between large ones. What a
        tree's needs fail to balance by is shared among its nodes by size.
        """
        flows, count = self._carried(needs), len(needs)
        missed = needs - (totals(self._heads, flows, count) - totals(self._tails, flows, count))
        shares = totals(self.trees, missed, self.tree_count) / totals(self.trees, self._sizes, self.tree_count)
        flows += self._carried(missed - shares[self.trees] * self._sizes)
        return flows

    def _carried(self, needs: Floats) -> Floats:
        below = np.append(needs, 0.0)
        for ancestors in self._ancestors:
            below += totals(ancestors, below, len(below))
        carried: Floats = self._signs * below[self._children]
        return carried


def _graph(tails: Indices, heads: Indices, weights: Floats, node_count: int) -> "csr_array[np.float64]":
    starts = bounds_of(np.bincount(tails, minlength=node_count)).astype(np.int32)
    return csr_array((weights, heads.astype(np.int32), starts), shape=(node_count, node_count))
