"""The integration of the machines' equations dx/dt = f(x) by the classical Runge-Kutta rule:

    k1 = f(x),   k2 = f(x + h/2·k1),   k3 = f(x + h/2·k2),   k4 = f(x + h·k3)
    x ← x + h/6·(k1 + 2·k2 + 2·k3 + k4)

The steps are even until the fault is cleared, and even after it. `y` holds the reduced networks
before, during and after the fault, and `live` the machines that run until and after its clearing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.dynamics.answers import ANGLE, CLASSICAL_STATES, FIELD, SPEED
from gridbound.cases.dynamics.problem import LOST_RAD
from gridbound.solvers.linalg.lanes import inlined, kernel
from gridbound.solvers.stability.machine_kernels import CURRENT, at_rest, classical_rates, rates

BEFORE, DURING, AFTER = range(3)
UNTIL_CLEARED, ONCE_CLEARED = range(2)
ROUNDING = 1e-9  # of a step: so that a whole number of them is not rounded up


class Clock(NamedTuple):
    """The longest step and the duration in s, ωs in rad/s, and how many rows of a state move."""

    step: float
    duration: float
    omega_s: float
    moving_rows: int


@inlined
def step_counts(clear_s: float, clock: Clock) -> tuple[int, int]:
    """The steps until the fault is cleared, and those after."""
    after = math.ceil((clock.duration - clear_s) / clock.step - ROUNDING)
    return math.ceil(clear_s / clock.step - ROUNDING), max(after, 1)


@inlined
def most_times(clock: Clock) -> int:
    """The length of a trace that holds any simulation: each of two phases may add a short step."""
    return int(clock.duration / clock.step) + 4


@inlined
def spread(x: Floats, live: Bools) -> float:
    """From the rearmost rotor to the foremost; infinite if the integration has broken down."""
    lead, lag = -math.inf, math.inf
    for i in range(len(live)):
        if live[i]:
            if math.isnan(x[ANGLE, i]):
                return math.inf
            lead, lag = max(lead, x[ANGLE, i]), min(lag, x[ANGLE, i])
    return lead - lag


@inlined
def _is_swinging_out(machines: Any, x: Floats, start: Floats, live: Bools) -> bool:
    """Whether Σ M·(shift − its mean)·(Δω − its mean) ≥ 0: the machines still move apart."""
    mass = moved = speed = both = 0.0
    for i in range(len(live)):
        if live[i]:
            weight, shift = machines[i].inertia, x[ANGLE, i] - start[ANGLE, i]
            mass, moved = mass + weight, moved + weight * shift
            speed, both = speed + weight * x[SPEED, i], both + weight * shift * x[SPEED, i]
    return both * mass >= moved * speed


@kernel
def swing(
    machines: Any,
    y: Complexes,
    live: Bools,
    x: Floats,
    clear_s: float,
    clock: Clock,
    first_swing_only: bool,
    trace: Floats,
) -> tuple[int, int, float]:
    """Move x on until the end or a loss of synchronism, writing its first rows to the trace.

    Returns the steps until clearing, the steps taken, and the widest spread.
    """
    count, start, trial = len(machines), x.copy(), x.copy()
    slopes, change = np.zeros_like(x), np.zeros_like(x)
    work = np.zeros((CURRENT + 1, count), dtype=np.complex128)
    faulted, after = step_counts(clear_s, clock)
    network, running, h, widest = y[DURING], live[UNTIL_CLEARED], clear_s / max(faulted, 1), 0.0
    for t in range(faulted + after + 1):
        if t == faulted:
            network, running, h = y[AFTER], live[ONCE_CLEARED], (clock.duration - clear_s) / after
        for row in range(trace.shape[1]):
            for i in range(count):
                trace[t, row, i] = x[row, i]
        widest = max(widest, spread(x, running))
        if widest >= LOST_RAD or t == faulted + after:
            break
        if first_swing_only and t > faulted and not _is_swinging_out(machines, x, start, running):
            break
        for stage in range(4):
            if clock.moving_rows == CLASSICAL_STATES:
                classical_rates(machines, network, trial, clock.omega_s, work, slopes)
            else:
                rates(machines, network, trial, clock.omega_s, work, slopes)
            weight = h / 3 if 0 < stage < 3 else h / 6
            ahead = h / 2 if stage < 2 else h
            for row in range(clock.moving_rows):
                for i in range(count):
                    change[row, i] += weight * slopes[row, i]
                    trial[row, i] = x[row, i] + ahead * slopes[row, i]
        for i in range(count):
            for row in range(clock.moving_rows):
                x[row, i] += change[row, i]
                if row == FIELD:
                    x[row, i] = min(max(x[row, i], machines[i].field_min), machines[i].field_max)
                trial[row, i], change[row, i] = x[row, i], 0.0
    return faulted, t, widest


@kernel
def widest_spreads(
    machines: Any,
    y: Complexes,
    live: Bools,
    source: Complexes,
    current: Complexes,
    clear_s: Floats,
    clock: Clock,
    traces: Floats,
) -> Floats:
    """A whole simulation from rest for each row. The rows have a trace each, or share one."""
    widest = np.empty(len(y))
    for k in range(len(y)):
        x, trace = at_rest(machines, source[k], current[k]), traces[k % len(traces)]
        widest[k] = swing(machines, y[k], live[k], x, clear_s[k], clock, np.bool_(False), trace)[2]
    return widest
