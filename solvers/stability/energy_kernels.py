"""Margins from individual transient energy functions (section 2), and their value in power.

The energy that counts is that of the lead machine, which has swung furthest from the centre of
inertia. Against all the others, it has the inertia M = M_lead / (1 − M_lead / ΣM). With its angle θ
and speed Δω taken from the centre, the margin in pu·rad is

    −½·M·ωs·Δω²             if synchronism is lost: the kinetic energy left at the barrier
    −∫ M·(dΔω/dt)·dθ        if it is kept: the potential energy from the widest swing to the barrier

The paper gives no formula for its margin in MW. Ours is the extra output at which this is zero.
"""

import math
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.dynamics.answers import ANGLE, CLASSICAL_STATES, SPEED
from gridbound.cases.dynamics.problem import LOST_RAD
from gridbound.solvers.linalg.lanes import kernel
from gridbound.solvers.stability.machine_kernels import CURRENT, at_rest, rates
from gridbound.solvers.stability.redispatch_kernels import currents, redispatched_sources
from gridbound.solvers.stability.swing_kernels import (
    AFTER,
    BEFORE,
    ONCE_CLEARED,
    UNTIL_CLEARED,
    Clock,
    most_times,
    spread,
    swing,
)

SMALL = 1e-9  # keeps a margin's sign, and a divisor, away from zero
RAY_POINTS = 8  # of the midpoint rule for the potential energy
PROBES = 6  # swings that the secant rule may spend on one margin
TYPICAL_SWING = 2.0  # rad: over this angle 1 pu more of power spends 2 pu·rad, for a first guess
# Safeguards of the secant rule, since the energy jumps where another machine takes the lead.
FIRST_PROBE_FROM, FIRST_PROBE_TO = 50, 2  # the reach, divided by these
LEAST_GROWTH = 20  # a probe goes on by at least one part in this, and by twice as much each time
MOST_GROWTH = 3
LEAST_SHARE, MOST_SHARE = 0.2, 0.8  # of a bracket


@kernel
def _from_centre(weights: Floats, values: Floats, i: int) -> float:
    centre = 0.0
    for k in range(len(weights)):
        centre += weights[k] * values[k]
    return values[i] - centre


@kernel
def energy_margin(
    machines: Any,
    y: Complexes,
    live: Bools,
    x: Floats,
    clear_s: float,
    clock: Clock,
    first_swing_only: bool,
    trace: Floats,
) -> float:
    """In pu·rad, for the swing from the state x."""
    faulted, last, widest = swing(machines, y, live, x, clear_s, clock, first_swing_only, trace)
    running, cleared = live[ONCE_CLEARED], min(faulted, last)
    weights = np.zeros(len(running))
    for i in range(len(running)):
        weights[i] = machines[i].inertia if running[i] else 0.0
    weights /= weights.sum()

    end, furthest = last, -math.inf
    if widest < LOST_RAD:
        for t in range(cleared, last + 1):
            width = spread(trace[t], running)
            if width > furthest:
                end, furthest = t, width
    ray, lead, furthest = trace[end, ANGLE] - trace[0, ANGLE], 0, 0.0
    for i in range(len(weights)):
        moved = abs(_from_centre(weights, ray, i))
        if running[i] and moved > furthest:
            lead, furthest = i, moved
    inertia = machines[lead].inertia / max(1 - weights[lead], SMALL)

    if widest >= LOST_RAD:
        least = math.inf  # the lead machine crossed the barrier where it was last slowest
        for t in range(last, cleared - 1, -1):
            speed = abs(_from_centre(weights, trace[t, SPEED], lead))
            if speed > least:
                break
            least = speed
        return -max(inertia * clock.omega_s * least**2 / 2, SMALL)

    # Carry all machines on as they came, and count the stretch on which the lead one is held back.
    work, slopes = np.zeros((CURRENT + 1, len(weights)), dtype=np.complex128), np.zeros_like(x)
    stride = (LOST_RAD - widest) / RAY_POINTS / max(spread(ray.reshape(1, -1), running), SMALL)
    d_theta, energy = _from_centre(weights, ray, lead) * stride, SMALL
    for point in range(RAY_POINTS):
        for i in range(len(weights)):
            x[ANGLE, i], x[SPEED, i] = trace[end, ANGLE, i] + (point + 0.5) * stride * ray[i], 0.0
        rates(machines, y[AFTER], x, clock.omega_s, work, slopes)
        energy += max(-inertia * _from_centre(weights, slopes[SPEED], lead) * d_theta, 0.0)
    return energy


@kernel
def _zero_of_energy(
    machines: Any,
    y: Complexes,
    live: Bools,
    source: Complexes,
    clear_s: float,
    clock: Clock,
    trace: Floats,
    unit: int,
    base: float,
    reach: float,
    floor: float,
    ceiling: float,
) -> float:
    """How far the unit's output must move until the energy margin, now `base`, changes its sign.

    The secant rule stops early once that is known to lie above the ceiling or below the floor.
    """
    sign = math.copysign(1.0, base)
    near, near_energy, far, far_energy = 0.0, abs(base), math.inf, 0.0
    guess = min(max(near_energy / TYPICAL_SWING, reach / FIRST_PROBE_FROM), reach / FIRST_PROBE_TO)
    for probe in range(PROBES):
        if near >= ceiling or far <= floor:
            break
        extra = guess
        moved = redispatched_sources(
            machines, y[BEFORE], live[UNTIL_CLEARED], source, unit, sign * extra
        )
        if len(moved):
            x = at_rest(machines, moved, currents(y[BEFORE], moved))
            energy = sign * energy_margin(machines, y, live, x, clear_s, clock, sign > 0, trace)
        elif sign > 0:
            energy = -near_energy  # without a power flow it counts as unstable
        else:
            return reach
        if energy < 0:
            far, far_energy = extra, energy
        else:
            fall = max(near_energy - energy, SMALL) / (extra - near)
            onward = max(energy / fall, extra * 2**probe / LEAST_GROWTH)
            guess = min(extra + onward, MOST_GROWTH * extra, reach)
            near, near_energy = extra, energy
        if far < math.inf:
            share = near_energy / (near_energy - far_energy)
            guess = near + (far - near) * min(max(share, LEAST_SHARE), MOST_SHARE)
    return guess


@kernel
def estimated_margins(
    machines: Any,
    y: Complexes,
    live: Bools,
    source: Complexes,
    current: Complexes,
    clear_s: Floats,
    clock: Clock,
    wanted: Bools,
    reach: float,
    floors: Floats,
) -> Floats:
    """For each row and wanted unit, the margin in pu of power; at least ±reach if it lies beyond.

    With a floor for each dispatch, whose contingencies are consecutive rows, a margin is followed
    only while it can be the dispatch's smallest and above the floor.
    """
    margins = np.full(wanted.shape, np.nan)
    trace = np.empty((most_times(clock), CLASSICAL_STATES, len(machines)))
    has_floors, smallest = len(floors) > 0, reach
    events = len(y) // len(floors) if has_floors else 1
    for k in range(len(y)):
        if k % events == 0:
            smallest = reach
        floor = floors[k // events] if has_floors else -math.inf
        if smallest <= floor:
            margins[k] = smallest
            continue
        x = at_rest(machines, source[k], current[k])
        base = energy_margin(machines, y[k], live[k], x, clear_s[k], clock, np.bool_(False), trace)
        sign, nearest = math.copysign(1.0, base), math.inf
        if sign < 0 <= floor:
            margins[k] = smallest = -reach
            continue
        for unit in np.flatnonzero(wanted[k]):
            low, high = -math.inf, reach
            if has_floors and sign > 0:
                low, high = floor, min(smallest, nearest)
                if nearest <= floor:  # one unit has ruled the dispatch out, so no probe is needed
                    high = 0.0
            size = _zero_of_energy(
                machines,
                y[k],
                live[k],
                source[k],
                clear_s[k],
                clock,
                trace,
                unit,
                base,
                reach,
                low,
                high,
            )
            if sign < 0 and size >= reach:  # the energy still says which is the less unstable
                size = reach * (1 + 0.5 * base / (base - 1))
            margins[k, unit], nearest = sign * size, min(nearest, size)
        smallest = min(smallest, sign * nearest)
    return margins
