"""The linear system of a Newton step, with one unknown a good. Its matrix is the sum of the terms' slopes."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf
from scipy.sparse import block_array, csc_array, diags_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from market_core.arrays import Floats
from market_core.solver.limits.terms import Slope

_FEW_GOODS, _MOST_DENSE_GOODS = 300, 4_000
_GOODS_A_ROW = 10
_DENSE_SHARE = 0.05  # of a matrix's cells that are filled, beyond which dense products are faster
_RIDGE = 1e-15  # where prices are not unique, rounding would choose among them wildly
_STEPS_A_GOOD = 0.015  # of conjugate gradients, beyond which it is cheaper to factor the matrix
_ROUGH = 1e-2  # the residual that conjugate gradients leave. The next Newton step makes up for it

Solve = Callable[[Floats], Floats]


class PriceSystem:
    """Its methods raise LinAlgError where it is singular."""

    def __init__(self, slopes: Sequence[Slope], is_symmetric: bool, may_iterate: bool) -> None:
        self._products = [pair for slope in slopes for pair in slope.products]
        self._is_symmetric = is_symmetric
        diagonal: Floats = np.sum([slope.diagonal for slope in slopes], axis=0)
        # The two matrices of a product have the same cells.
        parts = [np.bincount(left.indices, left.data * right.data, len(diagonal)) for left, right in self._products]
        self._sizes = diagonal + sum(map(np.abs, parts))  # before they cancel, which is what rounding follows
        self._diagonal = diagonal + _RIDGE * self._sizes
        self._whole_diagonal = np.maximum(self._diagonal + sum(parts), _RIDGE * self._sizes)
        # Far from the end of a path the diagonal dominates, and a few products with the matrix solve it.
        self.iterates = may_iterate and is_symmetric and len(diagonal) > _FEW_GOODS

    def solve(self, excess: Floats) -> Floats:
        if self.iterates:
            count = len(excess)
            matrix: Any = LinearOperator((count, count), self._times, dtype=np.float64)
            jacobi: Any = diags_array(1 / self._whole_diagonal)
            moves, failed = cg(matrix, excess, rtol=_ROUGH, maxiter=int(_STEPS_A_GOOD * count), M=jacobi)
            if not failed:
                return np.asarray(moves, dtype=np.float64)
            self.iterates = False
        return self._factors[0](excess)

    @property
    def sign(self) -> int:
        """Of the determinant."""
        return self._factors[1]

    def _times(self, moves: Any) -> Any:
        return self._diagonal * moves + sum(left.T @ (right @ moves) for left, right in self._products)

    @cached_property
    def _factors(self) -> tuple[Solve, int]:
        scales = 1 / np.sqrt(self._sizes)
        if not np.isfinite(scales * self._diagonal).all():
            raise np.linalg.LinAlgError("the path has overflowed")
        left, right = (vstack([pair[side] for pair in self._products], "csr") for side in (0, 1))
        for side in left, right:
            side.data = side.data * scales[side.indices]
        diagonal = self._diagonal / self._sizes
        if len(diagonal) > max(_FEW_GOODS, _GOODS_A_ROW * left.shape[0]):
            solve, flips = _bordered_factors(diagonal, left, right)
        elif left.nnz > _DENSE_SHARE * left.shape[0] * left.shape[1]:
            dense = left.toarray().T @ right.toarray() + np.diag(diagonal)
            solve, flips = _dense_factors(lambda: dense.copy("F"), self._is_symmetric)
        elif len(diagonal) <= _MOST_DENSE_GOODS:
            matrix: Any = left.T @ right + diags_array(diagonal)
            solve, flips = _dense_factors(lambda: matrix.toarray("F"), self._is_symmetric)
        else:
            solve, flips = _sparse_factors(left.T @ right + diags_array(diagonal))
        return lambda excess: scales * solve(scales * excess), -1 if flips % 2 else 1


def _dense_factors(new_matrix: Callable[[], Floats], is_symmetric: bool) -> tuple[Solve, int]:
    """And how often the determinant's sign flips in them. They take the matrix's place, to save copying it."""
    if is_symmetric:
        lower, failed = dpotrf(new_matrix(), lower=True, clean=False, overwrite_a=True)
        if not failed:
            return lambda excess: dtrsv(lower, dtrsv(lower, excess, lower=True), lower=True, trans=True), 0
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):  # its steps will not be finite
        factors, pivots = lu_factor(new_matrix(), overwrite_a=True, check_finite=False)
    flips = np.count_nonzero(factors.diagonal() < 0) + np.count_nonzero(pivots != np.arange(len(pivots)))
    return lambda excess: lu_solve((factors, pivots), excess, check_finite=False), int(flips)


def _bordered_factors(diagonal: Floats, left: Any, right: Any) -> tuple[Solve, int]:
    """For few buyers and many goods. Their product would be dense, so each row gets an unknown of its own instead."""
    rows = left.shape[0]
    solve, flips = _sparse_factors(block_array([[diags_array(diagonal), left.T], [right, -eye_array(rows)]]))
    return lambda excess: solve(np.append(excess, np.zeros(rows)))[:-rows], flips + rows


def _sparse_factors(matrix: Any) -> tuple[Solve, int]:
    try:
        factors = splu(csc_array(matrix), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    # A permutation takes as many swaps as its length less its number of cycles.
    cycles = connected_components(csc_array((np.ones(matrix.shape[0]), (factors.perm_r, factors.perm_c))))[0]
    return factors.solve, int(np.count_nonzero(factors.U.diagonal() < 0) + matrix.shape[0] - cycles)
