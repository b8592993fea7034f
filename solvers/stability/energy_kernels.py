"""Margins from individual transient energy functions (section 2), and their value in power.

Angles and speeds are taken from the centre of inertia. The energy that counts is that of the
machine which has swung furthest.
"""

import math
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.solvers.linalg.lanes import kernel
from gridbound.solvers.stability.swing_kernels import (
    AFTER,
    ANGLE,
    BEFORE,
    LOST,
    SPEED,
    Clock,
    at_rest,
    new_trace,
    rates,
    spread,
    swing,
)

PROBES = 6
RAY_POINTS = 8
TYPICAL_SWING = 2.0  # rad: over this angle 1 pu more of power spends 2 pu·rad, for a first guess
# Units that share a bus cannot each hold its voltage, so each holds one just behind the terminal.
HELD_AT = 0.98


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
    """In pu·rad: minus the kinetic energy left at the barrier, or the potential energy to spare."""
    faulted, last, widest = swing(machines, y, live, x, clear_s, clock, first_swing_only, trace)
    weights = machines["inertia"] * live[1]
    weights /= weights.sum()
    end = last
    if widest < LOST:
        furthest = -math.inf
        for t in range(min(faulted, last), last + 1):
            width = spread(trace[t], live[1])
            end, furthest = (t, width) if width > furthest else (end, furthest)
    ray, lead, furthest = trace[end, ANGLE] - trace[0, ANGLE], 0, 0.0
    for i in range(len(weights)):
        moved = abs(_from_centre(weights, ray, i)) * live[1, i]
        lead, furthest = (i, moved) if moved > furthest else (lead, furthest)
    inertia = machines[lead].inertia / max(1 - weights[lead], 1e-9)
    if widest >= LOST:
        least = math.inf
        for t in range(last, min(faulted, last) - 1, -1):
            speed = abs(_from_centre(weights, trace[t, SPEED], lead))
            if speed > least:
                break
            least = speed
        return -max(inertia * clock.radians_per_s * least**2 / 2, 1e-9)

    # Carry all machines on as they came, until the lead one is no longer held back.
    work, slopes = np.zeros((3, len(weights)), dtype=np.complex128), np.zeros_like(x)
    stride = (LOST - widest) / RAY_POINTS / max(spread(ray.reshape(1, -1), live[1]), 1e-9)
    way, energy = _from_centre(weights, ray, lead) * stride, 1e-9
    for point in range(RAY_POINTS):
        for i in range(len(weights)):
            x[ANGLE, i], x[SPEED, i] = trace[end, ANGLE, i] + (point + 0.5) * stride * ray[i], 0.0
        rates(machines, y[AFTER], x, clock, work, slopes)
        energy += max(-inertia * _from_centre(weights, slopes[SPEED], lead) * way, 0.0)
    return energy


@kernel
def _currents(y: Complexes, source: Complexes) -> Complexes:
    current = np.zeros_like(source)
    for i in range(len(source)):
        for k in range(len(source)):
            current[i] += y[i, k] * source[k]
    return current


@kernel
def _redispatched(
    machines: Any, y: Complexes, on: Bools, start: Complexes, unit: int, extra: float
) -> Complexes:
    """The sources once a unit makes more and the others, by inertia, less; empty if there are none.

    Newton's method on the reduced network, in the angles, ln E and the imbalance, which takes
    the place of the unit's own angle.
    """
    n, source, imbalance, first = len(on), start.copy(), 0.0, _currents(y, start)
    jacobian, error = np.zeros((2 * n, 2 * n)), np.zeros(2 * n)
    for _ in range(8):
        current, worst = _currents(y, source), 0.0
        for i in range(n):
            drop, share = HELD_AT * 1j * machines[i].reactance, machines[i].inertia * (i != unit)
            held, power = source[i] - drop * current[i], source[i] * current[i].conjugate()
            wanted = (start[i] * first[i].conjugate()).real + extra * (i == unit)
            error[i] = (power.real - wanted - share * imbalance) * on[i]
            error[n + i] = abs(held) - abs(start[i] - drop * first[i])
            worst = max(worst, abs(error[i]) + abs(error[n + i]))
            for k in range(n):
                term, own = source[i] * (y[i, k] * source[k]).conjugate(), power * (i == k)
                pull = ((i == k) - drop * y[i, k]) * source[k] * held.conjugate() / abs(held)
                jacobian[i, k], jacobian[i, n + k] = (term - own).imag, (term + own).real
                jacobian[n + i, k], jacobian[n + i, n + k] = -pull.imag, pull.real
            jacobian[i, i] += not on[i]
            jacobian[i, unit], jacobian[n + i, unit] = -share * on[i], 0.0
        if worst < 1e-3:
            return source
        step = np.linalg.solve(jacobian, error)
        imbalance, step[unit] = imbalance - step[unit], 0.0
        for i in range(n):
            if not abs(step[i]) + abs(step[n + i]) < math.pi:
                return source[:0]
            source[i] *= np.exp(-complex(step[n + i], step[i]))
    return source[:0]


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
    """For each row and wanted unit, the extra power at which the energy margin is zero.

    It is found by the secant rule; at least ±reach if it lies beyond. With a floor for each
    dispatch, a margin is followed only while it can be the dispatch's smallest and above the floor.
    """
    margins, trace = np.full(wanted.shape, np.nan), new_trace(clock, len(machines))
    smallest, rivals = reach, len(y) // len(floors) if len(floors) else 0
    for k in range(len(y)):
        smallest = smallest if rivals and k % rivals else reach
        floor = floors[k // rivals] if rivals else -math.inf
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
            near, near_energy, far, far_energy = 0.0, abs(base), math.inf, 0.0
            limit = min(smallest, nearest) if rivals and sign > 0 else reach
            guess = min(max(near_energy / TYPICAL_SWING, reach / 50), reach / 2)
            for probe in range(PROBES):
                if near >= limit or (sign > 0 and min(far, nearest) <= floor):
                    break
                extra, energy = guess, -near_energy * sign
                moved = _redispatched(
                    machines, y[k, BEFORE], live[k, 0], source[k], unit, sign * extra
                )
                if len(moved):
                    x = at_rest(machines, moved, _currents(y[k, BEFORE], moved))
                    energy = energy_margin(
                        machines, y[k], live[k], x, clear_s[k], clock, sign > 0, trace
                    )
                elif sign < 0:
                    guess = reach
                    break
                energy *= sign
                if energy < 0:
                    far, far_energy = extra, energy
                else:
                    fall = max(near_energy - energy, 1e-9) / (extra - near)
                    guess = min(extra + max(energy / fall, extra * 2**probe / 20), 3 * extra, reach)
                    near, near_energy = extra, energy
                if far < math.inf:
                    share = near_energy / (near_energy - far_energy)
                    guess = near + (far - near) * min(max(share, 0.2), 0.8)
            if sign < 0 and guess >= reach:  # the energy still says which is the less unstable
                guess = reach * (1 + 0.5 * base / (base - 1))
            margins[k, unit], nearest = sign * guess, min(nearest, guess)
        smallest = min(smallest, sign * nearest)
    return margins
