"""Compiled Newton iterations and adjoint solves, for eight scenarios at a time.

Each bus has the equations (P, Q) and the unknowns (θ, ln V), which makes the Jacobian a matrix of
2×2 blocks with the pattern of the admittance matrix. An equation that a bus lacks is replaced by
"this unknown does not move".
"""

from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.solvers.linalg import block_lu
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.linalg.lanes import (
    WIDTH,
    kernel,
    larger,
    pair,
    quad,
    signed,
    splat,
    store,
    subroutine,
)


class Grid(NamedTuple):
    """The network in elimination order; the admittance matrix by rows."""

    order: Ints
    row_starts: Ints
    columns: Ints
    conductance: Floats
    susceptance: Floats
    slots: Ints
    fill: Ints
    has_p: Floats  # 1 where the angle is unknown, else 0
    has_q: Floats
    references: Ints  # only for a distributed slack, as are the next two
    group: Ints
    share: Floats


class Work(NamedTuple):
    lu: Floats
    voltage: Floats
    target: Floats
    power: Floats
    vector: Floats
    weights: Floats  # γ: the power that the slack is spared by each injection
    sums: Floats
    summary: Floats


@subroutine
def _gather(order: Ints, rows: Complexes, first: int, lanes: Floats) -> None:
    """Lanes beyond the last row repeat it."""
    for lane in range(WIDTH):
        row = rows[min(first + lane, len(rows) - 1)]
        for i in range(len(order)):
            lanes[i, 0, lane], lanes[i, 1, lane] = row[order[i]].real, row[order[i]].imag


@subroutine
def _scatter(order: Ints, lanes: Floats, first: int, rows: Complexes) -> None:
    for lane in range(min(WIDTH, len(rows) - first)):
        row = rows[first + lane]
        for i in range(len(order)):
            row[order[i]] = complex(lanes[i, 0, lane], lanes[i, 1, lane])


@subroutine
def _power(grid: Grid, work: Work) -> None:
    for i in range(len(grid.order)):
        real = imaginary = splat(0.0, 0.0)
        for entry in range(grid.row_starts[i], grid.row_starts[i + 1]):
            g, b = grid.conductance[entry], grid.susceptance[entry]
            e, f = pair(work.voltage, grid.columns[entry])
            real, imaginary = real + g * e - b * f, imaginary + g * f + b * e
        e, f = pair(work.voltage, i)
        store(work.power, i, (e * real + f * imaginary, f * real - e * imaginary))


@subroutine
def _mismatch(grid: Grid, work: Work) -> Any:
    """Put the missing power in `vector`. Returns its largest square once the slack has acted."""
    zero = splat(0.0, 0.0)
    for i in range(len(grid.order)):
        (p, q), (p_target, q_target) = pair(work.power, i), pair(work.target, i)
        store(work.vector, i, (p_target - p, (q_target - q) * grid.has_q[i]))
    worst = zero
    if len(grid.references):
        for number in range(len(grid.references)):
            store(work.sums, number, (zero, zero))
        for i in range(len(grid.order)):
            total, _ = pair(work.sums, grid.group[i])
            store(
                work.sums,
                grid.group[i],
                (total + pair(work.vector, i)[0] * (grid.share[i] > 0), zero),
            )
        for i in range(len(grid.order)):
            p, q = pair(work.vector, i)
            p -= grid.share[i] * pair(work.sums, grid.group[i])[0]
            worst = larger(worst, larger(p * p, q * q))
    else:
        for i in range(len(grid.order)):
            p, q = pair(work.vector, i)
            worst = larger(worst, larger(p * p * grid.has_p[i], q * q))
    return worst


@subroutine
def _linearise(grid: Grid, plan: Elimination, work: Work) -> Any:
    """Build and factorise the Jacobian. Returns its sign, which flips at voltage collapse."""
    zero = splat(0.0, 0.0)
    for slot in grid.fill:
        store(work.lu, slot, (zero, zero, zero, zero))
    for i in range(len(grid.order)):
        e, f = pair(work.voltage, i)
        has_p, has_q = grid.has_p[i], grid.has_q[i]
        for entry in range(grid.row_starts[i], grid.row_starts[i + 1]):
            p, q = _term(
                e,
                f,
                grid.conductance[entry],
                grid.susceptance[entry],
                pair(work.voltage, grid.columns[entry]),
            )
            store(work.lu, grid.slots[entry], (q * has_p, p * has_p, zero - p * has_q, q * has_q))
        (a, b, c, d), (p, q) = quad(work.lu, i), pair(work.power, i)
        a, d = a - q * has_p + (1.0 - has_p), d + q * has_q + (1.0 - has_q)
        store(work.lu, i, (a, b + p * has_p, c + p * has_q, d))
    sign = block_lu.factorise(plan, work.lu)
    if len(grid.references):
        _slack_weights(grid, plan, work)
    return sign


@subroutine
def _term(e: Any, f: Any, g: float, b: float, far: Any) -> Any:
    """V_i·conj(Y_ik·V_k)."""
    real, imaginary = g * far[0] - b * far[1], g * far[1] + b * far[0]
    return e * real + f * imaginary, f * real - e * imaginary


@subroutine
def _slack_weights(grid: Grid, plan: Elimination, work: Work) -> None:
    """γ with γᵀJ = 0 over all P and Q equations, and 1 for the P of each reference."""
    zero = splat(0.0, 0.0)
    for i in range(len(grid.order)):
        store(work.weights, i, (zero, zero))
    for i in grid.references:
        e, f = pair(work.voltage, i)
        for entry in range(grid.row_starts[i], grid.row_starts[i + 1]):
            k = grid.columns[entry]
            p, q = _term(
                e, f, grid.conductance[entry], grid.susceptance[entry], pair(work.voltage, k)
            )
            store(work.weights, k, (zero - q, zero - p))
    block_lu.solve_transposed(plan, work.lu, work.weights)
    _mask(grid, work.weights)
    for i in grid.references:
        store(work.weights, i, (zero + 1.0, zero))


@subroutine
def _mask(grid: Grid, vector: Floats) -> None:
    for i in range(len(grid.order)):
        p, q = pair(vector, i)
        store(vector, i, (p * grid.has_p[i], q * grid.has_q[i]))


@subroutine
def _share_imbalance(grid: Grid, work: Work, adjoint: bool) -> None:
    """With shares k: x −= k·(γᵀx)/(γᵀk), or for the adjoint x −= γ·(kᵀx)/(γᵀk); by island."""
    zero = splat(0.0, 0.0)
    for number in range(len(grid.references)):
        store(work.sums, number, (zero, zero))
    for i in range(len(grid.order)):
        (p, q), (for_p, for_q) = pair(work.vector, i), pair(work.weights, i)
        above, below = pair(work.sums, grid.group[i])
        above += p * grid.share[i] if adjoint else p * for_p + q * for_q
        store(work.sums, grid.group[i], (above, below + for_p * grid.share[i]))
    for number in range(len(grid.references)):
        above, below = pair(work.sums, number)
        store(work.sums, number, (above / below, below))
    for i in range(len(grid.order)):
        (p, q), (for_p, for_q) = pair(work.vector, i), pair(work.weights, i)
        amount, _ = pair(work.sums, grid.group[i])
        if adjoint:
            store(work.vector, i, (p - for_p * amount, q - for_q * amount))
        else:
            store(work.vector, i, (p - grid.share[i] * amount, q))


@subroutine
def _advance(work: Work) -> Any:
    """V ← V·(1 + Δln V)·exp(jΔθ). Returns the largest square of the step."""
    longest = splat(0.0, 0.0)
    for i in range(len(work.voltage)):
        angle, stretch = pair(work.vector, i)
        longest = larger(longest, angle * angle + stretch * stretch)
        # A Padé form of exp(jΔθ): no sine, and a magnitude of exactly 1, which keeps set points.
        a, b = 1.0 - angle * angle * 0.1, angle * (0.5 - angle * angle * (1 / 120))
        scale = (1.0 + stretch) / (a * a + b * b)
        cos, sin = (a * a - b * b) * scale, 2.0 * a * b * scale
        e, f = pair(work.voltage, i)
        store(work.voltage, i, (e * cos - f * sin, e * sin + f * cos))
    return longest


@kernel
def newton(
    grid: Grid,
    plan: Elimination,
    work: Work,
    injections: Complexes,
    voltages: Complexes,
    tolerance: float,
    max_iterations: int,
    orientation: Floats,
    solved: Bools,
) -> None:
    """Solve each row of `voltages` in place.

    `orientation` becomes the sign of the last Jacobian, or 0 if none was needed. A row is not
    `solved` unless every step was shorter than the last, for it may then have changed branch.
    """
    summary, previous = work.summary[0], np.empty(WIDTH)
    for first in range(0, len(voltages), WIDTH):
        _gather(grid.order, injections, first, work.target)
        _gather(grid.order, voltages, first, work.voltage)
        sign = step = splat(0.0, 0.0)
        for iteration in range(max_iterations + 1):
            _power(grid, work)
            worst = _mismatch(grid, work)
            store(work.summary, 0, (worst, step, sign, sign))
            unfinished = False
            for lane in range(WIDTH):
                length = summary[1, lane]
                if iteration < 2:
                    previous[lane] = length
                elif previous[lane] >= 0:
                    previous[lane] = length if length < max(previous[lane], 1e-14) else -1.0
                if not summary[0, lane] < tolerance**2 and previous[lane] >= 0:
                    unfinished = True
            if not unfinished or iteration == max_iterations:
                break
            sign = _linearise(grid, plan, work)
            if len(grid.references):
                _share_imbalance(grid, work, np.bool_(False))
                for number in range(len(grid.references)):
                    sign = signed(sign, pair(work.sums, number)[1])
            _mask(grid, work.vector)
            block_lu.solve(plan, work.lu, work.vector)
            step = _advance(work)
        _scatter(grid.order, work.voltage, first, voltages)
        for lane in range(min(WIDTH, len(voltages) - first)):
            solved[first + lane] = summary[0, lane] < tolerance**2 and previous[lane] >= 0
            orientation[first + lane] = summary[2, lane]


@kernel
def adjoint(
    grid: Grid, plan: Elimination, work: Work, voltages: Complexes, seeds: Complexes
) -> None:
    """Turn each row of ∂z/∂θ + j·∂z/∂ln V into dz/dP + j·dz/dQ: one transposed solve.

    A single row of voltages serves all the seeds, with one factorisation.
    """
    for first in range(0, len(seeds), WIDTH):
        if first < len(voltages):
            _gather(grid.order, voltages, first, work.voltage)
            _power(grid, work)
            _linearise(grid, plan, work)
        _gather(grid.order, seeds, first, work.vector)
        block_lu.solve_transposed(plan, work.lu, work.vector)
        _mask(grid, work.vector)
        if len(grid.references):
            _share_imbalance(grid, work, np.bool_(True))
        _scatter(grid.order, work.vector, first, seeds)
