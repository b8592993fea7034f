"""Newton's method with step halving, with another outage in each of eight lanes.

All lanes share the intact network's admittances and its order of elimination. Each takes the terms
of its lost branches off the powers and off the Jacobian J of `powerflow.kernels`. A huge number on
the diagonal holds the angle of each reference r, and both unknowns of a bus that is cut off, so
lanes can differ in those too.

With a distributed slack the step solves J·x = b + k·Δ and x_r = 0, for the missing power b and the
shares k. Two solves with the stiffened Jacobian, u from b and w from k, give

    x = u − w·(u_r / w_r)                                                               (1)

A lane whose outage is solved, or given up, takes the next one at once.
"""

from typing import Any

import numpy as np

from gridbound.cases.network.aftermath import Injectors, Service
from gridbound.solvers.contingency.lane_state import (
    HUGE_STIFFNESS,
    IDLE,
    Grid,
    LaneState,
    LostBranches,
    Outcomes,
)
from gridbound.solvers.contingency.unit_kernels import respond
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
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.kernels import LaneArrays, OrderedNetwork
from gridbound.solvers.powerflow.limited_kernels import KAPPA

LARGEST, TOTAL = range(2)  # the pair of `LaneState.norms`
NOT_ZERO = 1e-300  # w_r of an island that is lost altogether, which has no reference


@kernel
def newton(
    net: OrderedNetwork,
    plan: Elimination,
    grid: Grid,
    units: Injectors,
    service: Service,
    lost: LostBranches,
    work: LaneArrays,
    state: LaneState,
    tolerance: float,
    max_iterations: int,
    shortest_step: float,
    found: Outcomes,
) -> None:
    """Fill in what is `found` for each outage."""
    norms, length = state.norms[0], state.length[0, 0]
    last_total, steps, waiting = np.empty(WIDTH), np.zeros(WIDTH, np.int64), 0
    while True:
        for lane in range(WIDTH):
            if state.outage[lane] == IDLE and waiting < len(found.mismatch):
                _begin(net, grid, service, state, lane, waiting)
                last_total[lane], steps[lane], waiting = np.inf, 0, waiting + 1
        if state.outage.max() == IDLE:
            return
        _try_step(work, state)
        _find_mismatch(net, grid, units, service, lost, work, state)
        is_ready = True
        for lane in range(WIDTH):
            if state.outage[lane] == IDLE:
                continue
            is_solved = norms[LARGEST, lane] < tolerance**2
            if (
                not is_solved
                and norms[TOTAL, lane] >= last_total[lane]
                and length[lane] > shortest_step
            ):
                length[lane] /= 2
                is_ready = False
            elif is_solved or steps[lane] == max_iterations or not np.isfinite(norms[TOTAL, lane]):
                _finish(net, work, state, lane, found)
                is_ready = is_ready and waiting == len(found.mismatch)
        if is_ready and state.outage.max() != IDLE:
            _find_step(net, plan, grid, lost, work, state, found)
            for lane in range(WIDTH):
                last_total[lane], length[lane] = norms[TOTAL, lane], 1.0
                steps[lane] += 1


@subroutine
def _begin(
    net: OrderedNetwork, grid: Grid, service: Service, state: LaneState, lane: int, outage: int
) -> None:
    state.outage[lane], state.length[0, 0, lane] = outage, 0.0
    for island in range(len(state.imbalance)):
        state.imbalance[island, 0, lane] = state.imbalance[island, 1, lane] = 0.0
    for i in range(len(net.order)):
        bus = net.order[i]
        is_on, is_reference = service.bus_on[outage, bus], service.is_reference[outage, bus]
        state.accepted[i, 0, lane] = grid.start[bus].real
        state.accepted[i, 1, lane] = grid.start[bus].imag
        state.step[i, 0, lane] = state.step[i, 1, lane] = 0.0
        state.role[i, 0, lane], state.role[i, 1, lane] = is_on, is_reference
        state.stiffness[i, 0, lane] = HUGE_STIFFNESS if is_reference or not is_on else 0.0
        state.stiffness[i, 1, lane] = 0.0 if is_on else HUGE_STIFFNESS


@subroutine
def _finish(
    net: OrderedNetwork, work: LaneArrays, state: LaneState, lane: int, found: Outcomes
) -> None:
    outage, state.outage[lane] = state.outage[lane], IDLE
    for i in range(len(net.order)):
        voltage = complex(work.voltage[i, 0, lane], work.voltage[i, 1, lane])
        found.voltage[outage, net.order[i]] = voltage
    for island in range(len(state.imbalance)):
        found.imbalance[outage, island] = state.imbalance[island, 0, lane]
        found.missing[outage, island] = state.imbalance[island, 1, lane]
    found.mismatch[outage] = np.sqrt(state.norms[0, LARGEST, lane])


@subroutine
def _try_step(work: LaneArrays, state: LaneState) -> None:
    length, _ = pair(state.length, 0)
    for i in range(len(state.step)):
        angle, stretch = pair(state.step, i)
        store(work.vector, i, (length * angle, length * stretch))
        store(work.voltage, i, pair(state.accepted, i))
    kernels.advance(work)


@subroutine
def _find_mismatch(
    net: OrderedNetwork,
    grid: Grid,
    units: Injectors,
    service: Service,
    lost: LostBranches,
    work: LaneArrays,
    state: LaneState,
) -> None:
    """Put the missing power b in `vector`, and its norms in `norms`."""
    kernels.power(net, work)
    _take_off_branches(grid, lost, work, state, np.bool_(False))  # a literal would compile twice
    largest = total = zero = splat(0.0, 0.0)
    for island in range(len(state.imbalance)):
        store(work.sums, island, (zero, zero))
    for i in range(len(net.order)):
        (p, q), (p_set, q_set) = pair(work.power, i), pair(work.injection, i)
        is_on, _ = pair(state.role, i)
        p, q = is_on * (p_set - p), is_on * (q_set - q)
        store(work.vector, i, (p, q))
        store(work.sums, grid.island[i], (pair(work.sums, grid.island[i])[0] + p, zero))
    for lane in range(WIDTH):
        if state.outage[lane] != IDLE:
            respond(grid, units, service, work, state, lane)
    for i in range(len(net.order)):
        p, q = pair(work.vector, i)
        largest, total = larger(largest, larger(p * p, q * q)), total + (p * p + q * q)
    store(state.norms, 0, (largest, total))


@subroutine
def _take_off_branches(
    grid: Grid, lost: LostBranches, work: LaneArrays, state: LaneState, of_jacobian: bool
) -> None:
    """Subtract the terms p + jq = V_i·conj(y_ik·V_k) of each lane's lost branches."""
    for lane in range(WIDTH):
        outage = state.outage[lane]
        if outage == IDLE:
            continue
        for entry in range(lost.starts[outage], lost.starts[outage + 1]):
            branch = lost.rows[entry]
            for near in range(2):
                for far in range(2):
                    i, k = grid.ends[branch, near], grid.ends[branch, far]
                    current = grid.pi[branch, near, far] * _voltage(work, k, lane)
                    term = _voltage(work, i, lane) * current.conjugate()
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
def _voltage(work: LaneArrays, i: int, lane: int) -> complex:
    return complex(work.voltage[i, 0, lane], work.voltage[i, 1, lane])


@subroutine
def _find_step(
    net: OrderedNetwork,
    plan: Elimination,
    grid: Grid,
    lost: LostBranches,
    work: LaneArrays,
    state: LaneState,
    found: Outcomes,
) -> None:
    """Accept these voltages, and put Newton's step from them in `step`."""
    kernels.build_jacobian(net, work)
    _take_off_branches(grid, lost, work, state, np.bool_(True))
    for i in range(len(net.order)):
        (a, b, c, d), (on_angle, on_voltage) = quad(work.lu, i), pair(state.stiffness, i)
        store(work.lu, i, (a + on_angle, b, c, d + on_voltage))
        store(state.step, i, pair(work.vector, i))
        store(state.accepted, i, pair(work.voltage, i))
    for i in grid.plants:
        for lane in range(WIDTH):
            if state.stiffness[i, 1, lane]:
                state.step[i, 1, lane] *= HUGE_STIFFNESS / (KAPPA * abs(_voltage(work, i, lane)))
    sign = block_lu.factorise(plan, work.lu)
    block_lu.solve(plan, work.lu, state.step)
    if grid.is_distributed:
        sign = _share_imbalance(plan, grid, work, state, sign)
    store(work.sums, 0, (sign, sign))
    for lane in range(WIDTH):
        if state.outage[lane] != IDLE:
            found.orientation[state.outage[lane]] = work.sums[0, 0, lane]


@subroutine
def _share_imbalance(
    plan: Elimination, grid: Grid, work: LaneArrays, state: LaneState, sign: Any
) -> Any:
    """Equation (1). Returns the sign of the factors, with that of each w_r."""
    zero = splat(0.0, 0.0)
    for i in range(len(state.step)):
        store(work.gamma, i, pair(work.share, i))
    block_lu.solve(plan, work.lu, work.gamma)
    for island in range(len(state.imbalance)):
        store(work.sums, island, (zero, zero + NOT_ZERO))
    for i in grid.plants:
        (u_r, w_r), (_, is_reference) = pair(work.sums, grid.island[i]), pair(state.role, i)
        u_r += is_reference * pair(state.step, i)[0]
        w_r += is_reference * pair(work.gamma, i)[0]
        store(work.sums, grid.island[i], (u_r, w_r))
    for island in range(len(state.imbalance)):
        u_r, w_r = pair(work.sums, island)
        sign = signed(sign, w_r)
        store(work.sums, island, (u_r / w_r, w_r))
    for i in range(len(state.step)):
        (u, v), (w, z) = pair(state.step, i), pair(work.gamma, i)
        ratio, _ = pair(work.sums, grid.island[i])
        store(state.step, i, (u - w * ratio, v - z * ratio))
    return sign
