"""Linear systems that share one sparsity pattern."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Ints

LARGEST_DENSE = 130  # up to this size one call of LAPACK for all beats a sparse call for each


def solve_stack(rows: Ints, columns: Ints, values: Any, right: Any) -> Any:
    """values[k] fills matrix k, each place once, and right[k] its right sides; NaN if singular."""
    count, size = right.shape[:2]
    if size <= LARGEST_DENSE:
        dense = np.zeros((count, size, size), dtype=values.dtype)
        dense[:, rows, columns] = values
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(dense, right)
    solutions = np.full(right.shape, np.nan, dtype=values.dtype)
    for k in np.flatnonzero(np.isfinite(values).all(axis=1)):
        with suppress(RuntimeError):
            matrix = sparse.csc_array((values[k], (rows, columns)), shape=(size, size))
            solutions[k] = splu(matrix).solve(right[k].astype(values.dtype))
    return solutions
