"""The response of the units that each lane's outage leaves, by the law of `network.regulation`.

Ideal units are those with infinite limits. With a constant κ > 0, the three states of a bus that
holds a voltage are one equation,

    Q = clip(Q + κ·(Vset − V), Qmin, Qmax)                                              (1)

Inside the clip it says V = Vset. There a huge number is added to ∂Q/∂ln V, which leaves nothing of
that row but the step of V. Each island's Δ is the one at which its units give all the P that its
buses miss. The shares k in the Jacobian are those of the units that are off their limits, with a Q
part where a bus rests on a capability curve.
"""

import numpy as np

from gridbound.cases.network.aftermath import Injectors, Service
from gridbound.solvers.contingency.lane_state import HUGE_STIFFNESS, Grid, LaneState
from gridbound.solvers.linalg.lanes import subroutine
from gridbound.solvers.powerflow.kernels import LaneArrays
from gridbound.solvers.powerflow.limited_kernels import (
    FAR_PU,
    KAPPA,
    MAX_BISECTIONS,
    unit_reactive_range,
)

IMBALANCE_PU = 1e-10  # above the rounding of a large island's total, and far below the tolerance


@subroutine
def respond(
    grid: Grid, units: Injectors, service: Service, work: LaneArrays, state: LaneState, lane: int
) -> None:
    """Add the units' outputs to the missing power b. `sums` has each island's total of its P."""
    if grid.is_distributed:
        for island in range(len(state.imbalance)):
            _find_imbalance(grid, units, service, state, lane, island, -work.sums[island, 0, lane])
    for plant in range(len(grid.plants)):
        _respond_at(grid, units, service, work, state, lane, plant)


@subroutine
def _find_imbalance(
    grid: Grid,
    units: Injectors,
    service: Service,
    state: LaneState,
    lane: int,
    island: int,
    wanted: float,
) -> None:
    """Δ at which the island's injectors give the P that is wanted, by Newton within a bracket."""
    is_on, share = service.injector_on[state.outage[lane]], service.share[state.outage[lane]]
    delta, low, high = state.imbalance[island, 0, lane], -FAR_PU, FAR_PU
    missing = slope = 0.0
    for _ in range(MAX_BISECTIONS):
        missing, slope = wanted, 0.0
        for unit in range(grid.island_starts[island], grid.island_starts[island + 1]):
            if is_on[unit]:
                asked = units.p_set[unit] + share[unit] * delta
                missing -= min(max(asked, units.p_min[unit]), units.p_max[unit])
                if units.p_min[unit] < asked < units.p_max[unit]:
                    slope += share[unit]
        if missing > 0:
            low = delta
        else:
            high = delta
        if not abs(missing) > IMBALANCE_PU or high - low < IMBALANCE_PU:
            break
        if slope > 0 and low < delta + missing / slope < high:
            delta += missing / slope
        else:
            delta = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    state.imbalance[island, 0, lane], state.imbalance[island, 1, lane] = delta, missing
    state.is_stuck[island, lane] = slope == 0


@subroutine
def _respond_at(
    grid: Grid,
    units: Injectors,
    service: Service,
    work: LaneArrays,
    state: LaneState,
    lane: int,
    plant: int,
) -> None:
    """One bus's outputs, and their slopes by Δ. What is missing goes beyond the limits."""
    i, outage = grid.plants[plant], state.outage[lane]
    first, end = grid.injector_starts[plant], grid.injector_starts[plant + 1]
    delta, missing = (
        state.imbalance[grid.island[i], 0, lane],
        state.imbalance[grid.island[i], 1, lane],
    )
    if not grid.is_distributed:
        delta = -work.vector[i, 0, lane]
        for unit in range(first, end):
            if service.injector_on[outage, unit]:
                delta -= units.p_set[unit]

    low = high = q_set = vm_set = k_p = low_by_delta = high_by_delta = 0.0
    for unit in range(first, end):
        if not service.injector_on[outage, unit]:
            continue
        share, vm_set = service.share[outage, unit], service.vm_set[outage, unit]
        asked = units.p_set[unit] + share * delta
        p = min(max(asked, units.p_min[unit]), units.p_max[unit])
        work.vector[i, 0, lane] += p + share * missing
        own_low, own_high, low_slope, high_slope = unit_reactive_range(units, unit, p)
        low, high, q_set = low + own_low, high + own_high, q_set + units.q_set[unit]
        if units.p_min[unit] < asked < units.p_max[unit]:
            k_p += share
            low_by_delta += low_slope * share
            high_by_delta += high_slope * share
        elif state.is_stuck[grid.island[i], lane]:
            k_p += share
    work.share[i, 0, lane], work.share[i, 1, lane] = k_p, 0.0
    if state.role[i, 0, lane]:
        state.stiffness[i, 1, lane] = 0.0
    if not vm_set:
        work.vector[i, 1, lane] += q_set
        return

    vm = np.sqrt(work.voltage[i, 0, lane] ** 2 + work.voltage[i, 1, lane] ** 2)
    q, pull = -work.vector[i, 1, lane], KAPPA * (vm_set - vm)
    if q + pull >= high:
        work.vector[i, 1, lane], work.share[i, 1, lane] = high - q, high_by_delta
    elif q + pull <= low:
        work.vector[i, 1, lane], work.share[i, 1, lane] = low - q, low_by_delta
    else:
        work.vector[i, 1, lane], state.stiffness[i, 1, lane] = pull, HUGE_STIFFNESS
