"""Sparse triangular solves for many right sides at once.

SuperLU takes the right sides one by one. With them side by side in a row, the loops vectorise.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.linalg.lanes import kernel


def solve_many(factors: Any, right: sparse.sparray, out: Floats, rows: Ints) -> None:
    """Put A⁻¹·right into these rows of `out`, which must hold zeros. `factors` is splu(A)."""
    # The row of `out` for each pivot, so that the solution lands in its own order with no copy.
    place = np.empty(len(rows), dtype=np.int64)
    place[factors.perm_c] = rows
    entries = right.tocoo()
    out[place[factors.perm_r[entries.row]], entries.col] = entries.data
    for matrix, order in ((factors.L, 1), (factors.U, -1)):
        by_rows, pivots = matrix.tocsr(), np.arange(len(rows))[::order].copy()
        starts, columns = by_rows.indptr.astype(np.int64), place[by_rows.indices]
        _substitute(pivots, starts, columns, by_rows.data, place, out)


@kernel
def _substitute(
    pivots: Ints, starts: Ints, columns: Ints, values: Floats, place: Ints, out: Floats
) -> None:
    """x_i ← (x_i − Σ T_ik·x_k)/T_ii, for the rows i of a triangle T in this order."""
    for pivot in pivots:
        row, diagonal = out[place[pivot]], 1.0
        for entry in range(starts[pivot], starts[pivot + 1]):
            known, value = out[columns[entry]], values[entry]
            if columns[entry] == place[pivot]:
                diagonal = value
            else:
                for k in range(len(row)):
                    row[k] -= value * known[k]
        for k in range(len(row)):
            row[k] /= diagonal
