"""The linear system of a Newton step, with one unknown a good."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse import csc_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market_core.arrays import Floats
from market_core.solver.limits.terms import Slope

_MOST_DENSE_GOODS = 4_000
_DENSE_SHARE = 0.05  # of a matrix's cells that are filled, beyond which dense products are faster
_RIDGE = 1e-15  # where prices are not unique, rounding would choose among them wildly


class Factors(NamedTuple):
    solve: Callable[[Floats], Floats]
    sign: int  # of the determinant


def factor(slopes: Sequence[Slope]) -> Factors:
    """Solves with the sum of the slopes. Raises LinAlgError where that is singular."""
    diagonal = np.sum([slope.diagonal for slope in slopes], axis=0)
    left, right = (vstack([pair[side] for slope in slopes for pair in slope.products], "csr") for side in (0, 1))
    is_dense = left.nnz > _DENSE_SHARE * left.shape[0] * left.shape[1]
    matrix = left.toarray().T @ right.toarray() if is_dense else left.T @ right
    sizes = diagonal + np.abs(matrix.diagonal())
    scales, diagonal = 1 / np.sqrt(sizes), diagonal + _RIDGE * sizes
    if not np.isfinite(scales * diagonal).all():
        raise np.linalg.LinAlgError("the path has overflowed")
    if is_dense or len(diagonal) <= _MOST_DENSE_GOODS:
        dense = matrix if is_dense else matrix.toarray()
        dense[np.diag_indices_from(dense)] += diagonal
        dense *= scales
        dense *= scales[:, None]
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):  # its steps will not be finite
            factors = lu_factor(dense, overwrite_a=True, check_finite=False)
        flips = np.count_nonzero(factors[0].diagonal() < 0) + np.count_nonzero(factors[1] != np.arange(len(scales)))
        return Factors(
            lambda excess: scales * lu_solve(factors, scales * excess, check_finite=False), (-1) ** int(flips)
        )
    scaled = diags_array(scales) @ (matrix + diags_array(diagonal)) @ diags_array(scales)
    try:
        sparse_factors = splu(csc_array(scaled), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    # A permutation is odd if its length and its number of cycles differ by an odd number.
    swaps = csc_array((np.ones(len(scales)), (sparse_factors.perm_r, sparse_factors.perm_c)))
    flips = np.count_nonzero(sparse_factors.U.diagonal() < 0) + len(scales) - connected_components(swaps)[0]
    return Factors(lambda excess: scales * sparse_factors.solve(scales * excess), (-1) ** int(flips))
