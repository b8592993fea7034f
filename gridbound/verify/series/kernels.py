"""The verifier's inner loops for a series, compiled. Each step is a row.

They state what `Circuit.state` and `check_witnesses` state, but pass over memory once and not
dozens of times.
"""

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.compiling import compiled


@compiled
def fill_states(
    start: Ints,
    end: Ints,
    step_down: Complexes,
    series: Complexes,
    charging: Complexes,
    shunt: Complexes,
    voltages: Complexes,
    into_from: Complexes,
    into_to: Complexes,
    drawn: Complexes,
) -> None:
    """The last three, by the laws at the head of `circuit`."""
    for step in range(len(voltages)):
        voltage, at_bus = voltages[step], drawn[step]
        for bus in range(len(voltage)):
            at_bus[bus] = voltage[bus] * np.conj(shunt[bus] * voltage[bus])
        for k in range(len(start)):
            near, far = voltage[start[k]] * step_down[k], voltage[end[k]]
            current = (near - far) * series[k]
            at_from = near * np.conj(current + charging[k] * near)
            at_to = far * np.conj(charging[k] * far - current)
            into_from[step, k], into_to[step, k] = at_from, at_to
            at_bus[start[k]] += at_from
            at_bus[end[k]] += at_to


@compiled
def ideal_mismatches(
    voltages: Complexes,
    excess: Complexes,
    is_on: Bools,
    is_held: Bools,
    vm_set: Floats,
    group: Ints,
    share: Floats,
) -> Floats:
    """The largest of each step, from what each bus gives beyond its schedule.

    A bus may give its `share` of its slack `group`'s imbalance, and any Q if its voltage is held.
    """
    worst, imbalance = np.zeros(len(voltages)), np.empty(group.max() + 1)
    sharing = np.flatnonzero(share)
    for step in range(len(voltages)):
        imbalance[:] = 0
        for member in sharing:
            imbalance[group[member]] += excess[step, member].real
        largest = total = 0.0
        for bus in range(len(share)):
            if is_on[bus]:
                active = excess[step, bus].real - share[bus] * imbalance[group[bus]]
                reactive, voltage = excess[step, bus].imag, voltages[step, bus]
                if is_held[bus]:
                    reactive = np.sqrt(voltage.real**2 + voltage.imag**2) - vm_set[bus]
                largest = max(largest, max(abs(active), abs(reactive)))
                total += active + reactive
        # A comparison passes over NaN, but a sum keeps it.
        worst[step] = largest if np.isfinite(total) else np.inf
    return worst


@compiled
def tally(
    values: Floats,
    bound: Floats,
    outward: float,
    tolerance: float,
    rounding: float,
    hours: Floats,
    exceeded: Ints,
) -> tuple[Floats, Ints]:
    """For each element (columns), its hours beyond the bound, and the first of its worst steps.

    Each step's count of such elements is added to `exceeded`.
    """
    duration, worst_step = np.zeros(len(bound)), np.zeros(len(bound), np.int64)
    worst = np.full(len(bound), -np.inf)
    for step in range(len(values)):
        count, length, row = 0, hours[step], values[step]
        for k in range(len(bound)):
            beyond = outward * (row[k] - bound[k])
            is_beyond, is_worst = beyond > tolerance, beyond > worst[k] + rounding
            count += 1 if is_beyond else 0
            duration[k] += length if is_beyond else 0.0
            worst[k] = beyond if is_worst else worst[k]
            worst_step[k] = step if is_worst else worst_step[k]
        exceeded[step] += count
    return duration, worst_step
