"""The entries of a sparse matrix's inverse that lie on its own pattern (Takahashi's recurrence).

If A = L·D·Lᵀ, its inverse Z has Z·L = L⁻ᵀ·D⁻¹, which is upper triangular. So, with sums over the
rows k > j of L's column j,

    Z_ij = −Σ Z_ik·L_kj   for i > j          Z_jj = 1/D_j − Σ Z_kj·L_kj

Taken from the last column to the first, and for i in L's pattern, these need no entry outside it.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.linalg.lanes import kernel

# Sums of sparse matrices drop their zeros, and the factor must have room for the whole pattern.
PLACEHOLDER = 1e-300


def selected_inverse(
    matrix: sparse.csr_array, pattern: sparse.csr_array
) -> tuple[sparse.csr_array, Callable[[Floats], Floats]]:
    """For a positive definite matrix within the pattern.

    Also returns a solver for whole columns.
    """
    upper = sparse.triu(matrix + PLACEHOLDER * pattern)
    factors = qdldl.Solver(sparse.csc_matrix(upper), upper=True)
    lower, pivots, order = factors.factors()
    if not (pivots > 0).all():
        raise RuntimeError("the matrix is not positive definite")
    lower = sparse.csc_array(lower)
    below, diagonal = _recur(
        lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data, pivots
    )
    half = sparse.csc_array((below, lower.indices, lower.indptr), shape=lower.shape)
    back = np.argsort(order)
    whole = sparse.csr_array(half + half.T + sparse.diags_array(diagonal))[back][:, back]
    return whole.multiply(pattern).tocsr(), factors.solve


@kernel
def _recur(starts: Ints, rows: Ints, lower: Floats, pivots: Floats) -> tuple[Floats, Floats]:
    """Z below the diagonal, in the pattern of L, and on it. `place` finds a row in column j."""
    below, diagonal, place = np.zeros(len(rows)), 1 / pivots, np.full(len(pivots), -1)
    for j in range(len(pivots) - 1, -1, -1):
        for entry in range(starts[j], starts[j + 1]):
            place[rows[entry]] = entry
        for entry in range(starts[j], starts[j + 1]):
            k = rows[entry]
            below[entry] -= diagonal[k] * lower[entry]
            for known in range(starts[k], starts[k + 1]):
                other = place[rows[known]]
                if other >= 0:  # Z is symmetric, so this entry serves two sums
                    below[other] -= below[known] * lower[entry]
                    below[entry] -= below[known] * lower[other]
        for entry in range(starts[j], starts[j + 1]):
            diagonal[j] -= lower[entry] * below[entry]
            place[rows[entry]] = -1
    return below, diagonal
