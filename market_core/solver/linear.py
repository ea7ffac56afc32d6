"""The linear system of a Newton step, with one unknown a buyer and one a good.

With D the segments' conductances, buyers by goods, and p the prices, its matrix is

    [ diag(Σ_j D)   D               ]
    [ Dᵀ            diag(Σ_i D + p) ]

Kept money adds only to its buyer's diagonal.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from market_core.arrays import Floats, totals
from market_core.solver.forest import heaviest_forest
from market_core.solver.program import Program

# From the right sides of the buyers and of the goods, and the relative imbalance allowed, to their unknowns.
Solve = Callable[[Floats, Floats, float], tuple[Floats, Floats]]

_DENSE_SIDE = 500
_DENSE_CELLS = 40_000
_CYCLES = 600
_MOST_CG_STEPS = 400
_RIDGE = 1e-15  # keeps a pivot positive where rounding would swallow the price beside huge conductances
STATS = []


class NewtonSystem:
    def __init__(self, program: Program) -> None:
        demand = program.demand
        self._budgets = demand.budgets
        self._shape = (len(demand.budgets), demand.good_count)
        is_real = demand.goods < demand.good_count
        self._real = np.flatnonzero(is_real) if not is_real.all() else slice(None)
        self._kept = np.flatnonzero(~is_real)
        self._keepers = program.owners[self._kept]
        self._buyers, self._goods = program.owners[self._real], demand.goods[self._real]
        self._bounds = np.searchsorted(self._buyers, np.arange(self._shape[0] + 1))

    def factor(self, conductances: Floats, prices: Floats) -> Solve:
        (buyer_count, good_count), links = self._shape, conductances[self._real]
        kept = totals(self._keepers, conductances[self._kept], buyer_count)
        if buyer_count * good_count <= max(_DENSE_CELLS, 8 * len(links)):
            cells = self._buyers * good_count + self._goods
            matrix = totals(cells, links, buyer_count * good_count).reshape(self._shape)
        else:
            matrix = csr_array((links, self._goods, self._bounds), shape=self._shape)
            if min(self._shape) > _DENSE_SIDE:
                return self._iterative(matrix, links, kept, prices)
        if good_count <= buyer_count:
            return _by_elimination(matrix, kept, prices)
        solve = _by_elimination(matrix.T, prices, kept)
        return lambda buyers, goods, accuracy: solve(goods, buyers, accuracy)[::-1]

    def _iterative(self, matrix, links: Floats, kept: Floats, prices: Floats) -> Solve:
        buyer_count, good_count = self._shape
        count = buyer_count + good_count
        transposed = matrix.T
        buyer_diagonal = totals(self._buyers, links, buyer_count) + kept
        good_diagonal = totals(self._goods, links, good_count) + prices
        tails, heads = self._buyers, self._goods + buyer_count
        diagonal = np.concatenate((buyer_diagonal, good_diagonal))

        chosen = np.zeros(len(links), dtype=bool)
        chosen[heaviest_forest(tails, heads, links, count)] = True
        rest = np.flatnonzero(~chosen)
        if len(rest) > _CYCLES:
            strength = links[rest] / np.minimum(self._budgets[tails[rest]], prices[self._goods[rest]])
            rest = rest[np.argpartition(-strength, _CYCLES)[:_CYCLES]]
        chosen[rest] = True
        nodes = np.arange(count)
        t, h, w = tails[chosen], heads[chosen], links[chosen]
        sparse = csc_array(
            (
                np.concatenate((w, w, diagonal * (1 + _RIDGE))),
                (np.concatenate((t, h, nodes)), np.concatenate((h, t, nodes))),
            ),
            shape=(count, count),
        )
        try:
            factors = splu(
                sparse, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        sizes = np.concatenate((self._budgets, prices))
        last = np.zeros(count)

        def times(x: Floats) -> Floats:
            return diagonal * x + np.concatenate((matrix @ x[buyer_count:], transposed @ x[:buyer_count]))

        def solve(buyers: Floats, goods: Floats, accuracy: float) -> tuple[Floats, Floats]:
            residual = np.concatenate((buyers, goods))
            x, direction, previous = np.zeros(count), np.zeros(count), 1.0
            for k in range(_MOST_CG_STEPS):
                guess = factors.solve(residual)
                energy = residual @ guess
                direction = guess + energy / previous * direction
                image = times(direction)
                length = energy / (direction @ image)
                x += length * direction
                residual -= length * image
                previous = energy
                if not np.abs(residual / sizes).max() > accuracy * ACC[0]:
                    break
            STATS.append(k + 1)
            return x[:buyer_count], x[buyer_count:]

        return solve


ACC = [1.0]


def _by_elimination(matrix, row_extra: Floats, column_extra: Floats) -> Solve:
    """Eliminate the rows' unknowns, and factor the dense Schur complement on the columns."""
    row_diagonal = matrix.sum(axis=1) + row_extra
    transposed = matrix.T
    shares = matrix * (1 / row_diagonal)[:, None]
    coupling = transposed @ shares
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
