"""The linear system of a Newton step, with one unknown a buyer and one a good.

With D the segments' conductances, buyers by goods, and p the prices, its matrix is

    [ diag(Σ_j D)   D               ]
    [ Dᵀ            diag(Σ_i D + p) ]

Kept money adds only to its buyer's diagonal. Where buyers or goods are few, the many are eliminated and the rest is
dense. Otherwise conjugate gradients run, preconditioned by the heaviest spanning forest and a few more edges.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from market_core.arrays import Floats, Indices, totals
from market_core.solver.forest import heaviest_forest
from market_core.solver.program import Program

# From the right sides of the buyers and of the goods, and the relative imbalance allowed, to their unknowns.
Solve = Callable[[Floats, Floats, float], tuple[Floats, Floats]]
_Matrix: TypeAlias = "Floats | csr_array[np.float64] | csc_array[np.float64]"

_DENSE_SIDE = 150
_DENSE_CELLS = 20_000
_FIRST_CYCLES, _MOST_CYCLES = 100, 6400  # each edge beyond the forest closes a cycle, and cycles fill the factors
_SLOW_STEPS, _MOST_STEPS = 30, 200
_RIDGE = 1e-15  # keeps a pivot positive where rounding would swallow the price beside huge conductances


class NewtonSystem:
    def __init__(self, program: Program) -> None:
        segments = program.segments
        self._budgets = segments.budgets
        self._shape = (len(segments.budgets), segments.good_count)
        is_real = segments.goods < segments.good_count
        self._real, self._kept = np.flatnonzero(is_real), np.flatnonzero(~is_real)
        self._keepers = program.owners[self._kept]
        self._buyers, self._goods = program.owners[self._real], segments.goods[self._real]
        self._bounds = np.searchsorted(self._buyers, np.arange(self._shape[0] + 1))
        self._cycles = _FIRST_CYCLES

    def factor(self, conductances: Floats, prices: Floats) -> Solve:
        """Raises LinAlgError where rounding has made the matrix singular."""
        (buyer_count, good_count), links = self._shape, conductances[self._real]
        kept = totals(self._keepers, conductances[self._kept], buyer_count)
        matrix: _Matrix
        if buyer_count * good_count <= max(_DENSE_CELLS, 8 * len(links)):
            cells = self._buyers * good_count + self._goods
            matrix = totals(cells, links, buyer_count * good_count).reshape(self._shape)
        else:
            matrix = csr_array((links, self._goods, self._bounds), shape=self._shape)
            if min(self._shape) > _DENSE_SIDE:
                return self._by_conjugate_gradients(matrix, links, kept, prices)
        if good_count <= buyer_count:
            return _by_elimination(matrix, kept, prices)
        solve = _by_elimination(matrix.T, prices, kept)
        return lambda buyers, goods, accuracy: solve(goods, buyers, accuracy)[::-1]

    def _by_conjugate_gradients(self, matrix: _Matrix, links: Floats, kept: Floats, prices: Floats) -> Solve:
        split, transposed = self._shape[0], matrix.T
        sizes = np.concatenate((self._budgets, prices))
        diagonal = np.concatenate(
            (totals(self._buyers, links, split) + kept, totals(self._goods, links, len(prices)) + prices)
        )
        precondition = _sparsified(self._buyers, self._goods + split, links, diagonal, sizes, self._cycles)

        def solve(buyers: Floats, goods: Floats, accuracy: float) -> tuple[Floats, Floats]:
            residual, allowed = np.concatenate((buyers, goods)), accuracy * sizes
            unknowns, direction, previous_energy = np.zeros(len(sizes)), np.zeros(len(sizes)), 1.0
            for steps in range(_MOST_STEPS):
                guess = precondition(residual)
                energy = float((residual * guess).sum())
                if not energy > 0:
                    break
                direction = guess + energy / previous_energy * direction
                image = diagonal * direction
                image[:split] += np.asarray(matrix @ direction[split:])
                image[split:] += np.asarray(transposed @ direction[:split])
                length, previous_energy = energy / (direction * image).sum(), energy
                unknowns += length * direction
                residual -= length * image
                # Row by row: a test on the norm would let a poor buyer's budget break.
                if not (np.abs(residual) > allowed).any():
                    break
                if steps == _SLOW_STEPS:
                    self._cycles = min(2 * self._cycles, _MOST_CYCLES)
            return unknowns[:split], unknowns[split:]

        return solve


def _sparsified(
    tails: Indices, heads: Indices, links: Floats, diagonal: Floats, sizes: Floats, cycles: int
) -> Callable[[Floats], Floats]:
    """Solves with the whole diagonal, but off it only the heaviest forest and a few of the strongest other edges."""
    forest = heaviest_forest(tails, heads, links, len(sizes))
    others = np.delete(np.arange(len(links)), forest)
    if len(others) > cycles:
        weakness = np.minimum(sizes[tails[others]], sizes[heads[others]]) / links[others]
        others = others[np.argpartition(weakness, cycles)[:cycles]]
    edges, nodes = np.concatenate((forest, others)), np.arange(len(sizes))
    entries = np.concatenate((links[edges], links[edges], diagonal * (1 + _RIDGE)))
    rows, columns = (
        np.concatenate((one[edges], other[edges], nodes)) for one, other in ((tails, heads), (heads, tails))
    )
    matrix = csc_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape=(len(nodes), len(nodes)))
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return factors.solve


def _by_elimination(matrix: _Matrix, row_extra: Floats, column_extra: Floats) -> Solve:
    """Eliminate the rows' unknowns, and factor the dense Schur complement on the columns."""
    row_diagonal = matrix.sum(axis=1) + row_extra
    transposed = matrix.T
    coupling = transposed @ (matrix * (1 / row_diagonal)[:, None])
    schur = -(coupling if isinstance(coupling, np.ndarray) else coupling.toarray())
    # The diagonal is a sum of positive terms here; the textbook difference would cancel.
    np.fill_diagonal(schur, 0.0)
    diagonal = column_extra + transposed @ (row_extra / row_diagonal) - schur.sum(axis=1)
    np.fill_diagonal(schur, diagonal * (1 + _RIDGE))
    factor, failed = dpotrf(schur.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def solve(rows: Floats, columns: Floats, accuracy: float) -> tuple[Floats, Floats]:
        on_columns, _ = dpotrs(factor, columns - transposed @ (rows / row_diagonal), lower=True)
        return (rows - matrix @ on_columns) / row_diagonal, on_columns

    return solve
