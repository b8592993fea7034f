"""Where the factor of a sparse symmetric matrix has its entries, and where each is stored.

The parent of column k in the elimination tree is its first row below the diagonal. Row i of the
factor has an entry in each column on the paths up that tree from the matrix's own entries of row i
(Davis, Direct Methods for Sparse Linear Systems, chapter 4).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Ints
from gridbound.solvers.linalg.lanes import kernel, subroutine
from gridbound.solvers.linalg.tiles import AREA, SIDE

INDEX = np.uint32  # unsigned indices spare the kernels numba's test for negative ones


class Columns(NamedTuple):
    """Column k has the entries starts[k] to starts[k + 1]. The first, its head, is the diagonal."""

    starts: Ints
    rows: Ints


class RowEntries(NamedTuple):
    """The same entries row by row, without the heads: the column of each, and its number."""

    starts: Ints
    columns: Ints
    entries: Ints


class FactorLayout(NamedTuple):
    """One array holds the entries of the `singles`, and from `first_tile` those of the `blocks`.

    The unknowns are numbered with the singles first, and then block by block. `rank` is the column
    of each block.
    """

    singles: Columns
    blocks: Columns
    rank: Ints
    first_tile: int


def filled(lower: sparse.csr_array) -> Columns:
    """The factor's columns, from as many columns of the matrix's lower triangle."""
    count, pattern = lower.shape[1], (lower.indptr.astype(INDEX), lower.indices.astype(INDEX))
    lengths = np.zeros(count, INDEX)
    _walk(*pattern, *np.full((2, count), -1), lengths, np.empty(0, INDEX))
    starts = np.r_[0, np.cumsum(lengths)].astype(INDEX)
    rows = np.empty(starts[-1], INDEX)
    _walk(*pattern, *np.full((2, count), -1), starts[:-1].copy(), rows)
    return Columns(starts, rows)


@kernel
def _walk(starts: Ints, columns: Ints, parent: Ints, last: Ints, ends: Ints, rows: Ints) -> None:
    """Append each row to its columns, whose `ends` move on. With no `rows`, that counts them."""
    for i in range(len(starts) - 1):
        if i < len(ends):
            _append(i, i, last, ends, rows)
        for entry in range(starts[i], starts[i + 1]):
            k = np.int64(columns[entry])
            while k < len(ends) and last[k] != i:
                _append(i, k, last, ends, rows)
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]


@subroutine
def _append(i: int, k: int, last: Ints, ends: Ints, rows: Ints) -> None:
    if len(rows):
        rows[ends[k]] = i
    last[k] = i
    ends[k] += 1


def by_rows(columns: Columns) -> RowEntries:
    starts, rows = columns
    shape = (len(starts) - 1,) * 2
    numbered = sparse.csc_array((np.arange(len(rows)), rows, starts), shape=shape)
    below = sparse.tril(numbered, -1, format="csr")
    return RowEntries(*(array.astype(INDEX) for array in (below.indptr, below.indices, below.data)))


@kernel
def find_entries(layout: FactorLayout, rows: Ints, columns: Ints, slots: Ints) -> None:
    """The slots of these entries of the matrix."""
    for entry in range(len(slots)):
        slots[entry] = _slot(layout, rows[entry], columns[entry])


@kernel
def find_targets(layout: FactorLayout, slots: Ints) -> None:
    """The slot of a_ij, for each pair of rows i ≤ j below the head of each single."""
    (starts, rows), update = layout.singles, 0
    for k in range(len(starts) - 1):
        for entry in range(starts[k] + 1, starts[k + 1]):
            for other in range(entry, starts[k + 1]):
                slots[update] = _slot(layout, rows[entry], rows[other])
                update += 1


@subroutine
def _slot(layout: FactorLayout, i: int, j: int) -> int:
    count = len(layout.singles.starts) - 1
    if min(i, j) < count:
        return _entry(layout.singles, max(i, j), min(i, j))
    i = SIDE * layout.rank[(i - count) // SIDE] + (i - count) % SIDE
    j = SIDE * layout.rank[(j - count) // SIDE] + (j - count) % SIDE
    row, column = max(i, j), min(i, j)
    entry = _entry(layout.blocks, row // SIDE, column // SIDE)
    return layout.first_tile + AREA * entry + SIDE * (row % SIDE) + column % SIDE


@subroutine
def _entry(columns: Columns, row: int, column: int) -> int:
    entry = np.int64(columns.starts[column])
    while columns.rows[entry] != row:
        entry += 1
    return int(entry)
