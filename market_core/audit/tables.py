"""Small operations on the rows of sparse tables."""

import numpy as np
from scipy.sparse import csr_array

from market_core.arrays import Floats, Groups, Indices
from market_core.valuation import Table


def row_sizes(table: Table) -> Indices:
    return np.diff(table.indptr).astype(np.intp)


def filled_rows(table: Table) -> tuple[Indices, Groups]:
    """The rows that have any cells, and their cells as groups."""
    sizes = row_sizes(table)
    return np.flatnonzero(sizes), Groups(sizes[sizes > 0])


def first_highest(groups: Groups, numbers: Floats) -> Indices:
    """Where each group's highest number first occurs."""
    highest = np.flatnonzero(numbers == groups.spread(groups.max(numbers)))
    return highest[np.searchsorted(highest, groups.starts)]


def refilled(table: Table, numbers: Floats) -> Table:
    """A table with the same cells, and these numbers in them."""
    return csr_array((numbers, table.indices.copy(), table.indptr.copy()), shape=table.shape)
