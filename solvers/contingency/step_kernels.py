"""The mismatch and Newton's step, with another outage in each of eight lanes.

All lanes share the intact network's admittances and its order of elimination. Each takes the terms
of its lost branches off the powers and off the Jacobian J of `powerflow.kernels`. A huge number on
the diagonal holds the angle of each reference r, and both unknowns of a bus that is cut off, so
lanes can differ in those too.

With a distributed slack the step solves J·x = b + k·Δ and x_r = 0, for the missing power b and the
shares k. Two solves with the stiffened Jacobian, u from b and w from k, give

    x = u − w·(u_r / w_r)                                                               (1)
"""

from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.aftermath import Injectors
from gridbound.solvers.contingency.lane_state import HUGE_STIFFNESS, Grid, LaneState, Queue
from gridbound.solvers.contingency.unit_kernels import respond
from gridbound.solvers.linalg import block_lu
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.linalg.lanes import (
    larger,
    pair,
    quad,
    signed,
    splat,
    store,
    subroutine,
)
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.kernels import LaneArrays, OrderedNetwork

NOT_ZERO = 1e-300  # w_r of an island that is lost altogether, and so has no reference


@subroutine
def find_mismatch(
    net: OrderedNetwork,
    grid: Grid,
    units: Injectors,
    queue: Queue,
    work: LaneArrays,
    state: LaneState,
) -> None:
    """Put the missing power b in `vector`, and its norms in `norms`."""
    kernels.power(net, work)
    _take_off_branches(grid, queue, work, state, np.bool_(False))  # a literal would compile twice
    largest = total = zero = splat(0.0, 0.0)
    for island in range(len(state.imbalance)):
        store(state.imbalance, island, (quad(state.imbalance, island)[0], zero, zero, zero))
    for i in range(len(net.order)):
        (p, q), (p_set, q_set) = pair(work.power, i), pair(work.injection, i)
        is_on, _ = pair(state.role, i)
        p, q = is_on * (p_set - p), is_on * (q_set - q)
        store(work.vector, i, (p, q))
        if grid.is_distributed:
            delta, missing, slope, wanted = quad(state.imbalance, grid.island[i])
            store(state.imbalance, grid.island[i], (delta, missing, slope, wanted - p))
    respond(grid, units, work, state)
    for i in range(len(net.order)):
        p, q = pair(work.vector, i)
        largest, total = larger(largest, larger(p * p, q * q)), total + (p * p + q * q)
    store(state.norms, 0, (largest, total))


@subroutine
def factorise(
    net: OrderedNetwork,
    plan: Elimination,
    grid: Grid,
    queue: Queue,
    work: LaneArrays,
    state: LaneState,
) -> Any:
    """The stiffened Jacobian, and w in `gamma`. Returns its sign, with that of each w_r."""
    kernels.build_jacobian(net, work)
    _take_off_branches(grid, queue, work, state, np.bool_(True))
    for i in range(len(net.order)):
        (a, b, c, d), (is_on, is_reference) = quad(work.lu, i), pair(state.role, i)
        frozen = (1.0 - is_on) * HUGE_STIFFNESS
        store(work.lu, i, (a + frozen + is_reference * HUGE_STIFFNESS, b, c, d + frozen))
    for plant, i in enumerate(grid.plants):
        (a, b, c, d), (vm_set, holds, _, factor) = quad(work.lu, i), quad(state.regulator, plant)
        store(work.lu, i, (a, b, c, d + holds * HUGE_STIFFNESS))
        store(state.regulator, plant, (vm_set, holds, holds, factor))
    sign = block_lu.factorise(plan, work.lu)
    if grid.is_distributed:
        for i in range(len(net.order)):
            store(work.gamma, i, pair(work.share, i))
        block_lu.solve(plan, work.lu, work.gamma)
        _at_references(grid, state, work.gamma, work.sums)
        for island in range(len(state.imbalance)):
            sign = signed(sign, pair(work.sums, island)[0])
    return sign


@subroutine
def find_step(plan: Elimination, grid: Grid, work: LaneArrays, state: LaneState) -> None:
    """Accept these voltages, and put the step from them in `step`, by the last factors."""
    for i in range(len(state.step)):
        store(state.step, i, pair(work.vector, i))
        store(state.accepted, i, pair(work.voltage, i))
    for plant, i in enumerate(grid.plants):
        p, q = pair(state.step, i)
        store(state.step, i, (p, q * quad(state.regulator, plant)[3]))
    block_lu.solve(plan, work.lu, state.step)
    if not grid.is_distributed:
        return
    _at_references(grid, state, state.step, work.vector)
    for island in range(len(state.imbalance)):
        (u_r, _), (w_r, _) = pair(work.vector, island), pair(work.sums, island)
        store(work.sums, island, (w_r, u_r / (w_r + NOT_ZERO)))
    for i in range(len(state.step)):
        (u, v), (w, z) = pair(state.step, i), pair(work.gamma, i)
        _, ratio = pair(work.sums, grid.island[i])
        store(state.step, i, (u - w * ratio, v - z * ratio))


@subroutine
def try_step(work: LaneArrays, state: LaneState) -> None:
    """Set the voltages at each lane's `length` along its step."""
    length, _ = pair(state.length, 0)
    for i in range(len(state.step)):
        angle, stretch = pair(state.step, i)
        store(work.vector, i, (length * angle, length * stretch))
        store(work.voltage, i, pair(state.accepted, i))
    kernels.advance(work)


@subroutine
def _at_references(grid: Grid, state: LaneState, by_bus: Floats, by_island: Floats) -> None:
    """The angle's entry at each island's reference."""
    zero = splat(0.0, 0.0)
    for island in range(len(state.imbalance)):
        store(by_island, island, (zero, zero))
    for i in grid.plants:
        entry = pair(state.role, i)[1] * pair(by_bus, i)[0]
        store(by_island, grid.island[i], (pair(by_island, grid.island[i])[0] + entry, zero))


@subroutine
def _take_off_branches(
    grid: Grid, queue: Queue, work: LaneArrays, state: LaneState, of_jacobian: bool
) -> None:
    """Subtract the terms p + jq = V_i·conj(y_ik·V_k) of each lane's lost branches."""
    for lane, outage in enumerate(state.outage):
        for entry in range(queue.starts[outage], queue.starts[outage + 1]):
            branch = queue.branches[entry]
            for near in range(2):
                for far in range(2):
                    i, k = grid.ends[branch, near], grid.ends[branch, far]
                    current = grid.pi[branch, near, far] * voltage_at(work, k, lane)
                    term = voltage_at(work, i, lane) * current.conjugate()
                    if of_jacobian:
                        slot = grid.blocks[branch, near, far]
                        work.lu[slot, 0, lane] -= term.imag
                        work.lu[slot, 1, lane] -= term.real
                        work.lu[slot, 2, lane] += term.real
                        work.lu[slot, 3, lane] -= term.imag
                    else:
                        work.power[i, 0, lane] -= term.real
                        work.power[i, 1, lane] -= term.imag


@subroutine
def voltage_at(work: LaneArrays, i: int, lane: int) -> complex:
    return complex(work.voltage[i, 0, lane], work.voltage[i, 1, lane])
