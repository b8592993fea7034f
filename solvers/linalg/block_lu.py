"""Compiled LU factorisation of sparse matrices of 2×2 blocks, one matrix in each lane.

For each pivot k, and its later neighbours i and j:

    L_ik = A_ik·A_kk⁻¹          U_kj = A_kj          A_ij ← A_ij − L_ik·U_kj

L has identities on its diagonal, and U the pivots. A block is four numbers, row by row, in the slot
that `Elimination` gives it. The order of the pivots is fixed. A lane that meets a singular one
fills with NaN, and the caller must turn to a pivoting solver.
"""

from typing import Any

from gridbound.cases.arrays import Floats
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.linalg.lanes import pair, quad, signed, splat, store, subroutine


@subroutine
def factorise(plan: Elimination, lu: Floats) -> Any:
    """In place, leaving each pivot inverted. Returns the sign of each lane's determinant."""
    starts, _, updates = plan
    size = len(starts) - 1
    sign, update = splat(1.0, 0.0), 0
    for k in range(size):
        a, b, c, d = quad(lu, k)  # A_kk
        determinant = a * d - b * c
        sign = signed(sign, determinant)
        scale = 1.0 / determinant
        a, b, c, d = d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale
        store(lu, k, (a, b, c, d))
        for entry in range(starts[k], starts[k + 1]):
            w, x, y, z = quad(lu, size + 2 * entry)
            w, x, y, z = w * a + x * c, w * b + x * d, y * a + z * c, y * b + z * d
            store(lu, size + 2 * entry, (w, x, y, z))  # L_ik
            for other in range(starts[k], starts[k + 1]):
                e, f, g, h = quad(lu, size + 2 * other + 1)  # U_kj
                p, q, r, s = quad(lu, updates[update])  # A_ij
                p, q = p - w * e - x * g, q - w * f - x * h
                r, s = r - y * e - z * g, s - y * f - z * h
                store(lu, updates[update], (p, q, r, s))
                update += 1
    return sign


@subroutine
def solve(plan: Elimination, lu: Floats, vector: Floats) -> None:
    """Replace the vector by A⁻¹ times it: forward through L, then back through U."""
    starts, rows, _ = plan
    size = len(starts) - 1
    for k in range(size):
        x, y = pair(vector, k)
        for entry in range(starts[k], starts[k + 1]):
            a, b, c, d = quad(lu, size + 2 * entry)
            p, q = pair(vector, rows[entry])
            store(vector, rows[entry], (p - a * x - b * y, q - c * x - d * y))
    for k in range(size - 1, -1, -1):
        x, y = pair(vector, k)
        for entry in range(starts[k], starts[k + 1]):
            a, b, c, d = quad(lu, size + 2 * entry + 1)
            p, q = pair(vector, rows[entry])
            x, y = x - a * p - b * q, y - c * p - d * q
        a, b, c, d = quad(lu, k)
        store(vector, k, (a * x + b * y, c * x + d * y))


@subroutine
def solve_transposed(plan: Elimination, lu: Floats, vector: Floats) -> None:
    """Replace the vector by A⁻ᵀ times it: forward through Uᵀ, then back through Lᵀ."""
    starts, rows, _ = plan
    size = len(starts) - 1
    for k in range(size):
        x, y = pair(vector, k)
        a, b, c, d = quad(lu, k)
        x, y = a * x + c * y, b * x + d * y
        store(vector, k, (x, y))
        for entry in range(starts[k], starts[k + 1]):
            a, b, c, d = quad(lu, size + 2 * entry + 1)
            p, q = pair(vector, rows[entry])
            store(vector, rows[entry], (p - a * x - c * y, q - b * x - d * y))
    for k in range(size - 1, -1, -1):
        x, y = pair(vector, k)
        for entry in range(starts[k], starts[k + 1]):
            a, b, c, d = quad(lu, size + 2 * entry)
            p, q = pair(vector, rows[entry])
            x, y = x - a * p - c * q, y - b * p - d * q
        store(vector, k, (x, y))
