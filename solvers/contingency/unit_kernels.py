"""The response of the units that each lane's outage leaves, by the law of `network.regulation`.

Ideal units are those without limits. With a constant κ > 0, the three states of a bus that holds a
voltage are one equation,

    Q = clip(Q + κ·(Vset² − V²)/(2·Vset), Qmin, Qmax)                                   (1)

Inside the clip it says V = Vset. There a huge number is added to ∂Q/∂ln V, which leaves nothing of
that row but the step of V. Each island's Δ is the one at which its units give all the P that its
buses miss. The shares k in the Jacobian are those of the units that are off their limits, with a Q
part where a bus rests on a capability curve.

Lanes cannot branch, so a truth is the number 1 or 0, by which the alternatives are multiplied.
"""

from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.aftermath import Injectors
from gridbound.solvers.contingency.lane_state import HUGE_STIFFNESS, Grid, LaneState
from gridbound.solvers.linalg.lanes import (
    WIDTH,
    inlined,
    larger,
    pair,
    quad,
    signed,
    splat,
    store,
    subroutine,
)
from gridbound.solvers.powerflow.kernels import LaneArrays
from gridbound.solvers.powerflow.limited_kernels import FAR_PU, KAPPA, MAX_BISECTIONS

IMBALANCE_PU = 1e-10  # above the rounding of a large island's total, and far below the tolerance
DELTA, MISSING, SLOPE, WANTED = range(4)  # the rows of `LaneState.imbalance`
SET_POINT, HOLDS, HELD, FACTOR = range(4)  # the rows of `LaneState.regulator`


@inlined
def _exceeds(a: Any, b: Any) -> Any:
    return 0.5 - signed(0.5, b - a)


@inlined
def _either(truth: Any, a: Any, b: Any) -> Any:
    return truth * a + (1.0 - truth) * b


@inlined
def _smaller(a: Any, b: Any) -> Any:
    return 0.0 - larger(0.0 - a, 0.0 - b)


@inlined
def _output(units: Injectors, unit: int, share: Any, delta: Any) -> tuple[Any, Any]:
    """The unit's P at this Δ, and whether that is off its limits."""
    asked, low, high = units.p_set[unit] + share * delta, units.p_min[unit], units.p_max[unit]
    return _smaller(larger(asked, low), high), _exceeds(asked, low) * _exceeds(high, asked)


@inlined
def _reactive_range(units: Injectors, unit: int, p: Any) -> tuple[Any, Any, Any, Any]:
    """As `regulation.reactive_range`, and the slopes of the two limits by P."""
    upper = units.max_slope[unit] * p + units.max_intercept[unit]
    lower = units.min_slope[unit] * p + units.min_intercept[unit]
    high, low = _smaller(upper, units.q_max[unit]), larger(lower, units.q_min[unit])
    high_slope = _exceeds(units.q_max[unit], upper) * units.max_slope[unit]
    low_slope = _exceeds(lower, units.q_min[unit]) * units.min_slope[unit]
    return (
        _smaller(low, high),
        high,
        _either(_exceeds(low, high), high_slope, low_slope),
        high_slope,
    )


@subroutine
def respond(grid: Grid, units: Injectors, work: LaneArrays, state: LaneState) -> None:
    """Add the units' outputs to the missing power b. `imbalance` has the P that is wanted."""
    if grid.is_distributed:
        for island in range(len(state.imbalance)):
            _find_imbalance(grid, units, state, island)
    for plant in range(len(grid.plants)):
        _respond_at(grid, units, work, state, plant)


@subroutine
def _find_imbalance(grid: Grid, units: Injectors, state: LaneState, island: int) -> None:
    """Δ at which the island's injectors give the P that is wanted, by Newton within a bracket."""
    for lane in range(WIDTH):
        state.bracket[0, lane], state.bracket[1, lane] = -FAR_PU, FAR_PU
    for _ in range(MAX_BISECTIONS):
        delta, missing, slope, wanted = quad(state.imbalance, island)
        missing, slope = wanted, splat(0.0, 0.0)
        for unit in range(grid.island_starts[island], grid.island_starts[island + 1]):
            is_on, share = pair(state.duty, unit)
            p, is_free = _output(units, unit, share, delta)
            missing, slope = missing - is_on * p, slope + is_free * share
        store(state.imbalance, island, (delta, missing, slope, wanted))
        if not _narrow(state.imbalance[island], state.bracket):
            return


@subroutine
def _narrow(imbalance: Floats, bracket: Floats) -> bool:
    """Give each lane its next Δ. Returns whether any needed one."""
    has_moved = False
    for lane in range(WIDTH):
        delta, missing, slope = (
            imbalance[DELTA, lane],
            imbalance[MISSING, lane],
            imbalance[SLOPE, lane],
        )
        bracket[0 if missing > 0 else 1, lane] = delta
        low, high = bracket[0, lane], bracket[1, lane]
        if not abs(missing) > IMBALANCE_PU or high - low < IMBALANCE_PU * (1 + abs(delta)):
            continue
        if slope > 0 and low < delta + missing / slope < high:
            imbalance[DELTA, lane] += missing / slope
        else:  # the bracket spans many orders of magnitude
            imbalance[DELTA, lane] = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        has_moved = True
    return has_moved


@subroutine
def _respond_at(
    grid: Grid, units: Injectors, work: LaneArrays, state: LaneState, plant: int
) -> None:
    """One bus's outputs, and their slopes by Δ. What is missing goes beyond the limits."""
    i, first, end = grid.plants[plant], grid.injector_starts[plant], grid.injector_starts[plant + 1]
    (b_p, b_q), (delta, missing, slope, _) = (
        pair(work.vector, i),
        quad(state.imbalance, grid.island[i]),
    )
    if not grid.is_distributed:
        delta = 0.0 - b_p
        for unit in range(first, end):
            delta -= pair(state.duty, unit)[0] * units.p_set[unit]

    low = high = q_set = k_p = low_by_delta = high_by_delta = zero = splat(0.0, 0.0)
    is_stuck = 1.0 - _exceeds(slope, zero)
    for unit in range(first, end):
        is_on, share = pair(state.duty, unit)
        p, is_free = _output(units, unit, share, delta)
        own_low, own_high, low_slope, high_slope = _reactive_range(units, unit, p)
        b_p, q_set = b_p + is_on * p + share * missing, q_set + is_on * units.q_set[unit]
        low, high = low + is_on * own_low, high + is_on * own_high
        k_p += larger(is_free, is_stuck) * share
        low_by_delta += is_free * share * low_slope
        high_by_delta += is_free * share * high_slope

    (e, f), (vm_set, _, held, _) = pair(work.voltage, i), quad(state.regulator, plant)
    regulates, square = _exceeds(vm_set, zero), e * e + f * f
    target = _either(regulates, vm_set, 1.0)
    pull = KAPPA / 2 * (target * target - square) / target
    is_under, is_over = _exceeds(high + b_q, pull), _exceeds(pull, low + b_q)
    holds = regulates * is_under * is_over
    on_limit = _either(is_under, low, high) + b_q
    b_q = _either(holds, pull, _either(regulates, on_limit, b_q + q_set))
    k_q = (regulates - holds) * _either(is_under, low_by_delta, high_by_delta)
    factor = _either(holds, HUGE_STIFFNESS / KAPPA * target / square, 1.0)
    store(work.vector, i, (b_p, b_q))
    store(work.share, i, (k_p, k_q))
    store(state.regulator, plant, (vm_set, holds, held, factor))
