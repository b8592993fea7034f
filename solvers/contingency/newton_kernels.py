"""Newton's method with step halving, for eight outages at a time.

A step is halved until it reduces the squared mismatch. The equations have kinks where units meet
their limits, and there no step may do so; a short one is then taken anyway, a few times. While
every lane converges fast and no bus switches, the last Jacobian's factors serve again.
"""

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.aftermath import Injectors, Service
from gridbound.solvers.contingency import step_kernels
from gridbound.solvers.contingency.lane_state import Grid, LaneState, Outcomes, Queue
from gridbound.solvers.contingency.unit_kernels import DELTA, HELD, HOLDS, MISSING, SET_POINT
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.linalg.lanes import WIDTH, kernel, splat, store, subroutine
from gridbound.solvers.powerflow.kernels import LaneArrays, OrderedNetwork

SHORTEST_STEP = 1 / 16  # of Newton's; short enough to stay near, and long enough to pass a kink
MOST_FORCED_STEPS = 6  # an outage that needs more is stuck at a mismatch that is no solution
FAST = 10.0  # a mismatch that shrank by this factor is worth another step with the old factors
LARGEST, TOTAL = range(2)  # the rows of `LaneState.norms`
LENGTH, SIGN = range(2)  # the rows of `LaneState.length`


@kernel
def newton(
    net: OrderedNetwork,
    plan: Elimination,
    grid: Grid,
    units: Injectors,
    service: Service,
    queue: Queue,
    work: LaneArrays,
    state: LaneState,
    tolerance: float,
    max_iterations: int,
    found: Outcomes,
) -> None:
    """Fill in what is `found` for each outage."""
    norms, last_total = state.norms[0], np.empty(WIDTH)
    is_busy, forced = np.empty(WIDTH, np.bool_), np.empty(WIDTH, np.int64)
    for first in range(0, len(queue.order), WIDTH):
        _begin(net, grid, service, queue, first, work, state)
        is_busy[:], forced[:], last_total[:] = True, 0, 0.0
        sign = splat(0.0, 0.0)
        step_kernels.find_mismatch(net, grid, units, queue, work, state)
        for iteration in range(max_iterations + 1):
            for lane in range(WIDTH):
                is_over = iteration == max_iterations or forced[lane] > MOST_FORCED_STEPS
                if is_busy[lane] and (is_over or not norms[LARGEST, lane] >= tolerance**2):
                    _finish(net, work, state, lane, found)
                    is_busy[lane] = False
            if not is_busy.any():
                break
            if _needs_new_factors(state, is_busy, last_total):
                sign = step_kernels.factorise(net, plan, grid, queue, work, state)
            step_kernels.find_step(plan, grid, work, state)
            store(state.length, 0, (splat(1.0, 0.0), sign))
            for lane in range(WIDTH):
                last_total[lane] = norms[TOTAL, lane]
            while True:
                step_kernels.try_step(work, state)
                step_kernels.find_mismatch(net, grid, units, queue, work, state)
                if not _halve(state, is_busy, last_total):
                    break
            for lane in range(WIDTH):
                if norms[TOTAL, lane] >= last_total[lane]:
                    forced[lane] += 1


@subroutine
def _needs_new_factors(state: LaneState, is_busy: Bools, last_total: Floats) -> bool:
    for lane in range(WIDTH):
        if not is_busy[lane]:
            continue
        if not state.norms[0, TOTAL, lane] * FAST**2 < last_total[lane]:
            return True
        for plant in range(len(state.regulator)):
            if state.regulator[plant, HOLDS, lane] != state.regulator[plant, HELD, lane]:
                return True
    return False


@subroutine
def _halve(state: LaneState, is_busy: Bools, last_total: Floats) -> bool:
    """Each step that did not reduce the mismatch. Returns whether there was one."""
    is_halved = False
    for lane in range(WIDTH):
        is_worse = not state.norms[0, TOTAL, lane] < last_total[lane]
        if is_busy[lane] and is_worse and state.length[0, LENGTH, lane] > SHORTEST_STEP:
            state.length[0, LENGTH, lane] /= 2
            is_halved = True
    return is_halved


@subroutine
def _begin(
    net: OrderedNetwork,
    grid: Grid,
    service: Service,
    queue: Queue,
    first: int,
    work: LaneArrays,
    state: LaneState,
) -> None:
    """Put the outages from `first` on into lanes. Lanes beyond the last repeat it."""
    zero = splat(0.0, 0.0)
    for lane in range(WIDTH):
        state.outage[lane] = queue.order[min(first + lane, len(queue.order) - 1)]
    store(state.length, 0, (zero, zero))
    for island in range(len(state.imbalance)):
        store(state.imbalance, island, (zero, zero, zero, zero))
    for i, bus in enumerate(net.order):
        store(work.voltage, i, (zero + grid.start[i].real, zero + grid.start[i].imag))
        store(state.role, i, (zero, zero))
        for lane, outage in enumerate(state.outage):
            state.role[i, 0, lane] = service.bus_on[outage, bus]
    for plant, i in enumerate(grid.plants):
        store(state.regulator, plant, (zero, zero, zero, zero))
        for lane, outage in enumerate(state.outage):
            state.role[i, 1, lane] = service.is_reference[outage, net.order[i]]
            for unit in range(grid.injector_starts[plant], grid.injector_starts[plant + 1]):
                column = grid.injectors[unit]
                state.duty[unit, 0, lane] = service.injector_on[outage, column]
                state.duty[unit, 1, lane] = service.share[outage, column]
                if service.injector_on[outage, column]:
                    state.regulator[plant, SET_POINT, lane] = service.vm_set[outage, column]


@subroutine
def _finish(
    net: OrderedNetwork, work: LaneArrays, state: LaneState, lane: int, found: Outcomes
) -> None:
    outage, least = state.outage[lane], np.inf
    for i, bus in enumerate(net.order):
        voltage = step_kernels.voltage_at(work, i, lane)
        found.voltage[outage, bus] = voltage
        least = min(least, voltage.real**2 + voltage.imag**2)
    for island in range(len(state.imbalance)):
        found.imbalance[outage, island] = state.imbalance[island, DELTA, lane]
        found.missing[outage, island] = state.imbalance[island, MISSING, lane]
    found.mismatch[outage] = np.sqrt(state.norms[0, LARGEST, lane])
    found.vm_min[outage], found.orientation[outage] = np.sqrt(least), state.length[0, SIGN, lane]
