"""The machines' equations and their integration by the classical Runge-Kutta rule.

A state has a column for each machine. `y` holds the reduced networks before, during and after the
fault, and `live` the machines that run before and after it is cleared.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.solvers.linalg.lanes import inlined, kernel

# The rows of a state. Classical machines move only the first two; the set points never move.
ANGLE, SPEED, EQ, ED, FIELD, POWER, VOLTAGE_SET, POWER_SET = range(8)
BEFORE, DURING, AFTER = range(3)
LOST = math.pi  # the spread of rotor angles at which synchronism counts as lost


class Clock(NamedTuple):
    step: float
    duration: float
    radians_per_s: float
    moving_rows: int


@kernel
def at_rest(machines: Any, source: Complexes, current: Complexes) -> Floats:
    """The equilibrium with these currents, and these voltages behind the mean reactance."""
    x = np.zeros((8, len(machines)))
    for i in range(len(machines)):
        m = machines[i]
        axis = source[i] + 1j * (m.saliency + m.q_gap) * current[i]
        # Angles are counted from the first machine's, so that none wraps round.
        x[ANGLE, i] = x[ANGLE, 0] + (np.angle(axis) - x[ANGLE, 0] + math.pi) % math.tau - math.pi
        turn = complex(math.sin(x[ANGLE, i]), math.cos(x[ANGLE, i]))
        e, own = source[i] * turn, current[i] * turn
        x[ED, i], x[EQ, i] = e.real - m.saliency * own.imag, e.imag - m.saliency * own.real
        x[FIELD, i] = x[EQ, i] + m.d_gap * own.real
        x[POWER, i] = x[POWER_SET, i] = (e * own.conjugate()).real
        terminal = abs(e - 1j * m.reactance * own)
        x[VOLTAGE_SET, i] = terminal + (x[FIELD, i] / m.gain if m.gain else 0.0)
    return x


@inlined
def _rotation(angle: float) -> complex:
    """exp(j·(δ − π/2)) by Taylor's series, to 1e-10: library calls would take most of the time."""
    half_turns = np.rint(angle / math.pi)
    r = angle - half_turns * math.pi
    s, sign = r * r, 1 - 2 * (np.int64(half_turns) & 1)
    t = s * s
    sin = (1 - s * (1 / 6)) + t * (1 / 120 - s * (1 / 5040))
    sin += (
        t * t * ((1 / 362880 - s * (1 / 39916800)) + t * (1 / 6227020800 - s * (1 / 1307674368000)))
    )
    cos = (1 - s * (1 / 2)) + t * (1 / 24 - s * (1 / 720))
    cos += t * t * ((1 / 40320 - s * (1 / 3628800)) + t * (1 / 479001600 - s * (1 / 87178291200)))
    return complex(sign * r * sin, -sign * cos)


@inlined
def _classical_rates(
    machines: Any, y: Complexes, x: Floats, clock: Clock, source: Complexes, dx: Floats
) -> None:
    for i in range(len(machines)):
        turn = _rotation(x[ANGLE, i])
        source[1, i] = complex(-x[EQ, i] * turn.imag, x[EQ, i] * turn.real)
    for i in range(len(machines)):
        current = 0j
        for k in range(len(machines)):
            current += y[i, k] * source[1, k]
        electrical = source[1, i].real * current.real + source[1, i].imag * current.imag
        surplus = x[POWER, i] - electrical - machines[i].damping * x[SPEED, i]
        dx[ANGLE, i] = clock.radians_per_s * x[SPEED, i]
        dx[SPEED, i] = surplus / machines[i].inertia


@kernel
def rates(
    machines: Any, y: Complexes, x: Floats, clock: Clock, work: Complexes, dx: Floats
) -> None:
    """`work` holds each machine's rotation, its source, and its current as d + jq."""
    count = len(machines)
    for i in range(count):
        work[0, i] = _rotation(x[ANGLE, i])
    # With x′q ≠ x′d the sources depend on the currents. Behind the mean reactance this contracts.
    for _ in range(200):
        for i in range(count):
            mirrored = machines[i].saliency * complex(work[2, i].imag, work[2, i].real)
            work[1, i] = (complex(x[ED, i], x[EQ, i]) + mirrored) * work[0, i]
        change = 0.0
        for i in range(count):
            total = 0j
            for k in range(count):
                total += y[i, k] * work[1, k]
            total *= work[0, i].conjugate()
            moved = total - work[2, i]
            change += abs(machines[i].saliency) * (abs(moved.real) + abs(moved.imag))
            work[2, i] = total
        if change < 1e-12:
            break
    for i in range(count):
        m, own, e = machines[i], work[2, i], work[1, i] * work[0, i].conjugate()
        electrical = e.real * own.real + e.imag * own.imag
        dx[ANGLE, i] = clock.radians_per_s * x[SPEED, i]
        dx[SPEED, i] = (x[POWER, i] - electrical - m.damping * x[SPEED, i]) / m.inertia
        dx[EQ, i] = m.d_rate * (x[FIELD, i] - x[EQ, i] - m.d_gap * own.real)
        dx[ED, i] = m.q_rate * (m.q_gap * own.imag - x[ED, i])
        wanted = m.gain * (x[VOLTAGE_SET, i] - abs(e - 1j * m.reactance * own)) - x[FIELD, i]
        is_held = x[FIELD, i] >= m.field_max if wanted > 0 else x[FIELD, i] <= m.field_min
        dx[FIELD, i] = 0.0 if is_held else m.exciter_rate * wanted
        demand = x[POWER_SET, i] - m.regulation * x[SPEED, i]
        dx[POWER, i] = m.governor_rate * (demand - x[POWER, i])


@inlined
def spread(x: Floats, live: Bools) -> float:
    lead, lag = -math.inf, math.inf
    for i in range(len(live)):
        if live[i]:
            if math.isnan(x[ANGLE, i]):
                return math.inf
            lead, lag = max(lead, x[ANGLE, i]), min(lag, x[ANGLE, i])
    return lead - lag


@inlined
def _is_swinging_out(machines: Any, x: Floats, start: Floats, live: Bools) -> bool:
    """Whether the machines, weighted by inertia, still move away from where they began."""
    mass = moved = speed = both = 0.0
    for i in range(len(live)):
        weight, shift = machines[i].inertia * live[i], x[ANGLE, i] - start[ANGLE, i]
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
    """Move x on, writing angles and speeds to the trace, until the end or a loss of synchronism.

    Returns the steps until clearing, the steps taken, and the widest spread.
    """
    count, start, trial, slopes = len(machines), x.copy(), x.copy(), np.zeros_like(x)
    work, total = np.zeros((3, count), dtype=np.complex128), np.zeros_like(x)
    faulted = math.ceil(clear_s / clock.step - 1e-9)
    steps = faulted + max(math.ceil((clock.duration - clear_s) / clock.step - 1e-9), 1)
    network, running, h, widest = y[DURING], live[0], clear_s / max(faulted, 1), 0.0
    for t in range(steps + 1):
        if t == faulted:
            network, running, h = y[AFTER], live[1], (clock.duration - clear_s) / (steps - faulted)
        for i in range(count):
            trace[t, ANGLE, i], trace[t, SPEED, i] = x[ANGLE, i], x[SPEED, i]
        widest = max(widest, spread(x, running))
        if widest >= LOST or t == steps:
            break
        if first_swing_only and t > faulted and not _is_swinging_out(machines, x, start, running):
            break
        for stage in range(4):
            if clock.moving_rows == 2:
                _classical_rates(machines, network, trial, clock, work, slopes)
            else:
                rates(machines, network, trial, clock, work, slopes)
            weight, ahead = (h / 3 if 0 < stage < 3 else h / 6), (h / 2 if stage < 2 else h)
            for row in range(clock.moving_rows):
                for i in range(count):
                    total[row, i] += weight * slopes[row, i]
                    trial[row, i] = x[row, i] + ahead * slopes[row, i]
        for i in range(count):
            for row in range(clock.moving_rows):
                x[row, i] += total[row, i]
                if row == FIELD:
                    x[row, i] = min(max(x[row, i], machines[i].field_min), machines[i].field_max)
                trial[row, i], total[row, i] = x[row, i], 0.0
    return faulted, t, widest


@kernel
def new_trace(clock: Clock, count: int) -> Floats:
    return np.empty((int(clock.duration / clock.step) + 4, 2, count))


@kernel
def traced(
    machines: Any,
    y: Complexes,
    live: Bools,
    source: Complexes,
    current: Complexes,
    clear_s: float,
    clock: Clock,
    field: Floats,
    trace: Floats,
) -> tuple[int, int, float]:
    """`swing` from rest, also writing the first field voltages.

    Python passes the arrays in: a cached kernel that other kernels call can fail to return one.
    """
    x = at_rest(machines, source, current)
    for i in range(len(field)):
        field[i] = x[FIELD, i]
    return swing(machines, y, live, x, clear_s, clock, np.bool_(False), trace)


@kernel
def widest_spreads(
    machines: Any,
    y: Complexes,
    live: Bools,
    source: Complexes,
    current: Complexes,
    clear_s: Floats,
    clock: Clock,
) -> Floats:
    """A whole simulation for each row."""
    widest, trace = np.empty(len(y)), new_trace(clock, len(machines))
    for k in range(len(y)):
        x = at_rest(machines, source[k], current[k])
        widest[k] = swing(machines, y[k], live[k], x, clear_s[k], clock, np.bool_(False), trace)[2]
    return widest
