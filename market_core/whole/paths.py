"""Augmenting paths, which change a rounding or a matching as little as they can."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from market_core.arrays import Indices, pair_keys, ranks_in_runs, run_starts


def carrying_edges(tails: Indices, heads: Indices, excess: Indices) -> Indices:
    """The edges that carry as much as possible from the nodes with a positive excess to those with a negative one.

    Each edge can carry one unit. Short paths are used first, and of parallel edges the earlier.
    """
    source, sink, nodes = len(excess), len(excess) + 1, np.flatnonzero(excess)
    if not (len(nodes) and len(tails)):
        return np.empty(0, dtype=np.intp)
    gives = excess[nodes] > 0
    cells = np.append(tails, np.where(gives, source, nodes)), np.append(heads, np.where(gives, nodes, sink))
    capacities = np.append(np.ones(len(tails)), np.abs(excess[nodes])).astype(np.int32)
    flows = maximum_flow(csr_array((capacities, cells), shape=(sink + 1, sink + 1)), source, sink).flow[tails, heads]
    used = np.flatnonzero(flows > 0)
    keys = pair_keys(tails[used], heads[used], len(excess))
    order = np.argsort(keys, kind="stable")
    used = used[order]
    carrying: Indices = used[ranks_in_runs(run_starts(keys[order])) < flows[used]]
    return carrying
