"""Order a sparse matrix with a symmetric pattern once, and plan its LU factorisation.

Eliminating pivot k links all its later neighbours to each other. It is enough to pass them on to
the first of them, k's parent in the elimination tree, which passes them on in its turn.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Ints


class Elimination(NamedTuple):
    """Pivot k has the entries starts[k] to starts[k + 1], in the later rows `rows`.

    The factors keep pivot k in slot k, and entry e in slots n + 2e (of L) and n + 2e + 1 (of U).
    `updates` has the slot that each product of an L and a U entry of one pivot goes to.
    """

    starts: Ints
    rows: Ints
    updates: Ints


def fill_reducing_order(pattern: sparse.csr_array) -> Ints:
    """The rows in minimum-degree order."""
    # SciPy has that order only within SuperLU, so factorise a matrix that needs no pivoting.
    links = sparse.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr))
    dominant = (sparse.diags_array(links.sum(axis=0) + 2) - links).tocsc()
    factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def plan_elimination(pattern: sparse.csr_array) -> Elimination:
    """For a matrix that is already in its order."""
    size = pattern.shape[0]
    upper = sparse.triu(pattern, 1, format="csr")
    later = [set(row.tolist()) for row in np.split(upper.indices, upper.indptr[1:-1])]
    columns = []
    for neighbours in later:
        column = sorted(neighbours)
        columns.append(column)
        if column:
            later[column[0]].update(column[1:])
    counts = np.array([len(column) for column in columns])
    starts = np.r_[0, np.cumsum(counts)]
    rows = np.array([row for column in columns for row in column], dtype=np.int64)

    # One update for each pair of an L and a U entry of the same pivot.
    pivot = np.repeat(np.arange(size), counts**2)
    within = np.arange(len(pivot)) - np.r_[0, np.cumsum(counts**2)][pivot]
    lower_entry, upper_entry = starts[pivot] + np.divmod(within, counts[pivot])
    plan = Elimination(starts.astype(np.uint32), rows.astype(np.uint32), np.empty(0, np.uint32))
    return plan._replace(updates=slots(plan, rows[lower_entry], rows[upper_entry]))


def slot_count(plan: Elimination) -> int:
    return len(plan.starts) - 1 + 2 * len(plan.rows)


def slots(plan: Elimination, rows: Ints, columns: Ints) -> Ints:
    """Where the factors keep these entries of the matrix."""
    size = len(plan.starts) - 1
    keys = np.repeat(np.arange(size), np.diff(plan.starts)) * size + plan.rows
    wanted = np.minimum(rows, columns).astype(np.int64) * size + np.maximum(rows, columns)
    in_lower = size + 2 * np.searchsorted(keys, wanted)
    found = np.select([rows > columns, rows < columns], [in_lower, in_lower + 1], rows)
    return found.astype(np.uint32)
