"""Spanning forests of the graph whose nodes are buyers and goods, and whose edges are segments."""

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve_triangular

from market_core.arrays import Floats, Indices, bounds_of, run_starts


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
    """Trees rooted at their largest nodes, which are the ones best able to absorb rounding."""

    def __init__(self, tails: Indices, heads: Indices, sizes: Floats) -> None:
        count = len(sizes)
        graph = _graph(tails, heads, np.ones(len(tails)), count)
        self.tree_count, self.trees = connected_components(graph, directed=False)
        largest = np.full(self.tree_count, -np.inf)
        np.maximum.at(largest, self.trees, sizes)
        candidates = np.flatnonzero(sizes == largest[self.trees])
        self.roots = np.empty(self.tree_count, dtype=np.intp)
        self.roots[self.trees[candidates]] = candidates

        # One search from an extra node above all the roots lists every parent before its children.
        above = np.full(self.tree_count, count)
        joined = _graph(np.append(tails, above), np.append(heads, self.roots), np.ones(count), count + 1)
        order, parents = breadth_first_order(joined, count, directed=False)
        self._order, self._places = order[1:], np.empty(count + 1, dtype=np.intp)
        self._places[order] = np.arange(-1, count)
        self.children = np.where(parents[tails] == heads, tails, heads)  # the lower end of each edge

        own = np.arange(count)
        parent_places = self._places[parents[self._order]]
        real = np.column_stack((parent_places >= 0, np.ones(count, dtype=bool)))
        rows = np.column_stack((parent_places, own))[real].astype(np.int32)
        starts = bounds_of(real.sum(axis=1)).astype(np.int32)
        self._steps = csc_array((np.tile([-1.0, 1.0], (count, 1))[real], rows, starts), shape=(count, count))

    def path_sums(self, per_node: Floats) -> Floats:
        """For each node, the sum over itself and its ancestors."""
        sums = spsolve_triangular(self._steps.T, per_node[self._order], lower=True, unit_diagonal=True)
        return np.asarray(sums[self._places[:-1]], dtype=np.float64)

    def subtree_sums(self, per_node: Floats) -> Floats:
        """For each node, the sum over itself and its descendants."""
        sums = spsolve_triangular(self._steps, per_node[self._order], lower=False, unit_diagonal=True)
        return np.asarray(sums[self._places[:-1]], dtype=np.float64)


def _graph(tails: Indices, heads: Indices, weights: Floats, node_count: int) -> "csr_array[np.float64]":
    starts = bounds_of(np.bincount(tails, minlength=node_count)).astype(np.int32)
    return csr_array((weights, heads.astype(np.int32), starts), shape=(node_count, node_count))
