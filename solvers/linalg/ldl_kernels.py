"""Compiled LDLᵀ factorisation of a symmetric matrix: first single unknowns, then blocks of four.

Condensing. A single unknown k is eliminated from its later neighbours i and j:

    a_ij ← a_ij − a_ik·a_jk ÷ a_kk

The blocks. What is left is a sparse matrix of 4×4 tiles. Each column j takes in the earlier columns
k that reach it. Then a change of basis M_j, found with pivoting, makes its own tile diagonal:

    A_ij ← A_ij − Σ B_ik·D_k⁻¹·B_jkᵀ          M_jᵀ·A_jj·M_j = D_j          B_ij = A_ij·M_j

By Sylvester's law, the a_kk and the D_j have the signs of the matrix's eigenvalues. A_jj⁻¹ is never
formed: near an optimum a tile has entries of 1e10, and its inverse would square their rounding.

All is done in place, in the layout of `ldl_pattern.py`. The head of a column ends up holding
1 ÷ a_kk, or M_j; `weights` holds each D_j⁻¹. A zero pivot fills the factors with NaN.
"""

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.linalg.lanes import kernel, subroutine
from gridbound.solvers.linalg.ldl_pattern import Columns, RowEntries
from gridbound.solvers.linalg.tiles import (
    AREA,
    SIDE,
    diagonal,
    part,
    prefetch,
    put,
    tile,
    transposed,
)

# Of the largest entry off the diagonal. Bunch and Parlett's value, which bounds the growth best.
LEAST_PIVOT = 0.64
ONE = np.uint64(1)  # adding a plain 1 would make an index signed, and numba would test its sign
# A tile is asked for this early, in updates or in columns k: about as long as memory takes.
AHEAD, LINKS_AHEAD = np.uint64(128), 4


@kernel
def add_at(values: Floats, slots: Ints, entries: Floats) -> None:
    for entry in range(len(slots)):
        values[slots[entry]] += entries[entry]


@kernel
def condense(singles: Columns, targets: Ints, values: Floats, weights: Floats) -> None:
    """`targets` has the slot of each a_ij in turn. `weights` gets each 1 ÷ a_kk."""
    starts, update, last = singles.starts, np.uint64(0), np.uint64(len(targets) - 1)
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        weights[k] = values[head] = weight = 1 / values[head]
        i = j = head + ONE
        while i < end:  # over the pairs i ≤ j; two nested loops this short take twice as long
            prefetch(values, targets[min(update + AHEAD, last)])
            values[targets[update]] -= values[i] * weight * values[j]
            update, j = update + ONE, j + ONE
            if j == end:
                i = j = i + ONE


@kernel
def factorise_columns(
    blocks: Columns,
    by_row: RowEntries,
    chosen: Ints,
    tiles: Floats,
    weights: Floats,
    slot_of_row: Ints,
    scratch: Floats,
) -> None:
    """The `chosen` columns, once those that reach them are done. It writes to no other column."""
    starts, rows = blocks
    for j in chosen:
        head, end = starts[j], starts[j + 1]
        for entry in range(head, end):
            slot_of_row[rows[entry]] = entry
        for link in range(by_row.starts[j], by_row.starts[j + 1]):
            k, first = by_row.columns[link], by_row.entries[link]
            prefetch(tiles, AREA * by_row.entries[min(link + LINKS_AHEAD, len(by_row.entries) - 1)])
            right = diagonal(part(weights, k)) @ transposed(tile(tiles, first))  # D_k⁻¹·B_jkᵀ
            for entry in range(first, starts[k + 1]):
                slot = slot_of_row[rows[entry]]
                put(tiles, slot, tile(tiles, slot) - tile(tiles, entry) @ right)
        _diagonalise(tiles[AREA * head :], weights[SIDE * j :], scratch)
        basis = tile(tiles, head)
        for entry in range(head + 1, end):
            put(tiles, entry, tile(tiles, entry) @ basis)


@subroutine
def _diagonalise(m: Floats, weights: Floats, a: Floats) -> None:
    """Replace the lower triangle of A, in `m`, by M. It is Lagrange's completing of squares."""
    for i in range(SIDE):
        weights[i] = 0.0
        for j in range(SIDE):
            a[SIDE * i + j] = m[SIDE * max(i, j) + min(i, j)]
    for i in range(AREA):
        m[i] = 0.0
    for i in range(SIDE):
        m[SIDE * i + i] = 1.0

    for _ in range(SIDE):  # take multiples of basis vector p from the others, until none meets it
        p = _pivot(a, m)
        weights[p] = weight = 1 / a[SIDE * p + p]
        row = a[p], a[SIDE + p], a[2 * SIDE + p], a[3 * SIDE + p]
        basis = m[p], m[SIDE + p], m[2 * SIDE + p], m[3 * SIDE + p]
        for q in range(SIDE):
            ratio = row[q] * weight
            for i in range(SIDE):
                a[SIDE * q + i] -= ratio * row[i]
                m[SIDE * i + q] -= ratio * basis[i]
        for i in range(SIDE):
            a[SIDE * p + i] = a[SIDE * i + p] = 0.0
            m[SIDE * i + p] = basis[i]


@subroutine
def _pivot(a: Floats, m: Floats) -> int:
    """The largest of the diagonal. If that is too small, a change of basis first makes one."""
    on = off = 0
    largest_on = largest_off = 0.0
    for entry in range(AREA):
        size = abs(a[entry])
        if entry % (SIDE + 1) == 0:  # on the diagonal
            on = entry if size > largest_on else on
            largest_on = max(largest_on, size)
        elif entry % SIDE < entry // SIDE:
            off = entry if size > largest_off else off
            largest_off = max(largest_off, size)
    if largest_on >= LEAST_PIVOT * largest_off:
        return on // SIDE
    row, column = off // SIDE, off % SIDE
    # Adding ± one basis vector to the other gives the pivot a_rr + a_cc ± 2·a_rc.
    sign = 1.0 if a[off] * (a[SIDE * row + row] + a[SIDE * column + column]) > 0 else -1.0
    for i in range(SIDE):
        a[SIDE * row + i] += sign * a[SIDE * column + i]
    for i in range(SIDE):
        a[SIDE * i + row] += sign * a[SIDE * i + column]
        m[SIDE * i + row] += sign * m[SIDE * i + column]
    return row


@kernel
def inertia(weights: Floats) -> tuple[int, int]:
    """A pivot that is zero or NaN counts as neither positive nor negative."""
    positive = negative = 0
    for k in range(len(weights)):
        weight = weights[k]
        finite = weight if abs(weight) < np.inf else 0.0
        positive += 1 if finite > 0 else 0
        negative += 1 if finite < 0 else 0
    return positive, negative


@kernel
def forward_singles(singles: Columns, values: Floats, x: Floats) -> None:
    """x_i ← x_i − a_ik·x_k ÷ a_kk."""
    starts, rows = singles
    for k in range(len(starts) - 1):
        head = starts[k]
        share = x[rows[head]] * values[head]
        for entry in range(head + ONE, starts[k + 1]):
            x[rows[entry]] -= values[entry] * share


@kernel
def solve_blocks(blocks: Columns, tiles: Floats, weights: Floats, x: Floats) -> None:
    """Forward y_k = D_k⁻¹·M_kᵀ·(x_k − Σ B_kj·y_j), and back x_k = M_k·(y_k − D_k⁻¹·Σ B_ikᵀ·x_i)."""
    starts, rows = blocks
    for k in range(len(starts) - 1):
        own = transposed(tile(tiles, starts[k])) @ part(x, k)
        put(x, k, own)
        y = diagonal(part(weights, k)) @ own
        for entry in range(starts[k] + 1, starts[k + 1]):
            put(x, rows[entry], part(x, rows[entry]) - tile(tiles, entry) @ y)
    for k in range(len(starts) - 2, -1, -1):
        own = part(x, k)
        for entry in range(starts[k] + 1, starts[k + 1]):
            own = own - transposed(tile(tiles, entry)) @ part(x, rows[entry])
        put(x, k, tile(tiles, starts[k]) @ (diagonal(part(weights, k)) @ own))


@kernel
def back_singles(singles: Columns, values: Floats, x: Floats) -> None:
    """x_k ← (x_k − Σ a_ik·x_i) ÷ a_kk."""
    starts, rows = singles
    for k in range(len(starts) - 2, -1, -1):
        head = starts[k]
        own = x[rows[head]]
        for entry in range(head + ONE, starts[k + 1]):
            own -= values[entry] * x[rows[entry]]
        x[rows[head]] = own * values[head]


@kernel
def add_product(
    first: int, starts: Ints, columns: Ints, entries: Floats, x: Floats, product: Floats
) -> None:
    """Add A·x, for the symmetric A whose lower triangle has these rows from row `first` on."""
    for row in range(len(starts) - 1):
        i = np.uint64(first + row)
        own, total = x[i], 0.0
        for entry in range(starts[row], starts[row + 1]):
            j = columns[entry]
            total += entries[entry] * x[j]
            if j != i:
                product[j] += entries[entry] * own
        product[i] += total
