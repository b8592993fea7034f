"""The factors of [[H, Jᵀ], [J, 0]] plus a diagonal, by QDLDL: entry by entry, with no pivoting."""

import numpy as np
import qdldl
from scipy import sparse

from gridbound.cases.arrays import Floats


class ScalarLdl:
    def __init__(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        size = hessian.shape[0] + jacobian.shape[0]
        # The upper triangle's columns are the rows of H, then of J, each closed by its diagonal.
        starts = np.r_[hessian.indptr, hessian.nnz + np.cumsum(np.diff(jacobian.indptr) + 1)]
        self._diagonal = starts[1:] - 1
        of_jacobian = np.arange(starts[-1]) >= hessian.nnz
        of_jacobian[self._diagonal] = False
        self._of_jacobian = np.flatnonzero(of_jacobian)
        rows = np.empty(starts[-1], dtype=np.int64)
        rows[: hessian.nnz], rows[self._of_jacobian] = hessian.indices, jacobian.indices
        rows[self._diagonal] = np.arange(size)
        self._upper = sparse.csc_matrix((np.zeros(len(rows)), rows, starts), shape=(size, size))
        self._lower = self._upper.T
        self._factors: qdldl.Solver | None = None

    def factorise(self, hessian: Floats, jacobian: Floats, added: Floats) -> tuple[int, int]:
        """How many eigenvalues are positive, and how many negative."""
        entries = self._upper.data
        entries[self._diagonal] = 0
        entries[: len(hessian)], entries[self._of_jacobian] = hessian, jacobian
        entries[self._diagonal] += added
        try:
            if self._factors is None:
                self._factors = qdldl.Solver(self._upper, upper=True)
            else:
                self._factors.update(self._upper, upper=True)
        except (RuntimeError, ValueError):  # a zero pivot
            return 0, 0
        pivots = self._factors.factors()[1]
        return int(np.count_nonzero(pivots > 0)), int(np.count_nonzero(pivots < 0))

    def solve(self, right: Floats) -> Floats:
        assert self._factors is not None
        return self._factors.solve(right)

    def times(self, vector: Floats) -> Floats:
        """The product with the matrix that was factorised. Each triangle holds its diagonal."""
        diagonal = self._upper.data[self._diagonal]
        return self._upper @ vector + self._lower @ vector - diagonal * vector
