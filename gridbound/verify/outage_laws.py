"""The laws of `circuit` and `flow` for the network that an outage leaves, compiled.

The solver gives the voltages, and each island's Δ. From those alone follow the flows of the
branches that remain, what each bus needs of its injectors, and what each of those must give:

    P = clip(Pset + share·Δ, Pmin, Pmax)    or, for a single slack, what its bus still needs
    Q = Qset                                or, where the bus holds a voltage, its part of the need

Then every bus must balance, and hold its voltage or rest on a Q limit. Powers are in per unit.
"""

from functools import partial
from typing import Any

import numpy as np
from numba import njit

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.compiling import compiled

# They allocate nothing, so they can do without numba's counting of references, which is slow.
law = partial(compiled, fastmath={"contract"}, _nrt=False)


@law
def add_branch_flows(
    lines: tuple[Any, ...], is_lost: Bools, voltage: Complexes, flows: Floats, need: Complexes
) -> None:
    """Fill in P and Q into the from end and the to end, and add them to each bus's `need`."""
    start, end, series, charging, step_down, base_mva = lines
    for outage in range(len(voltage)):
        v, drawn, lost = voltage[outage], need[outage], is_lost[outage]
        p_from, q_from = flows[0, outage], flows[1, outage]
        p_to, q_to = flows[2, outage], flows[3, outage]
        for row in range(len(start)):
            i, k, into_from, into_to = start[row], end[row], 0j, 0j
            if not lost[row]:
                near, far = v[i] * step_down[row], v[k]
                current, half_b = (near - far) * series[row], charging[row]
                into_from = near * (current + half_b * near).conjugate()
                into_to = far * (half_b * far - current).conjugate()
            drawn[i] += into_from
            drawn[k] += into_to
            p_from[row], q_from[row] = into_from.real * base_mva, into_from.imag * base_mva
            p_to[row], q_to[row] = into_to.real * base_mva, into_to.imag * base_mva


@law
def mark_heavy_branches(
    ratings: tuple[Any, ...], vm: Floats, flows: Floats, loading: Floats, is_heavy: Bools
) -> None:
    """Those that any outage loads fully, and each one's heaviest. `loading` is scratch."""
    start, end, per_power, per_current, limiting_current = ratings
    for outage in range(len(vm)):
        p_from, q_from = flows[0, outage], flows[1, outage]
        p_to, q_to = flows[2, outage], flows[3, outage]
        for row in range(len(start)):
            at_from, at_to = p_from[row] ** 2 + q_from[row] ** 2, p_to[row] ** 2 + q_to[row] ** 2
            loading[row] = per_power[row] * (at_from if at_from > at_to else at_to)
        for row in limiting_current:
            at_from = (p_from[row] ** 2 + q_from[row] ** 2) / vm[outage, start[row]] ** 2
            at_to = (p_to[row] ** 2 + q_to[row] ** 2) / vm[outage, end[row]] ** 2
            if vm[outage, start[row]] > 0 and vm[outage, end[row]] > 0:
                loading[row] = max(loading[row], per_current[row] * max(at_from, at_to))
        most, heaviest = 0.0, 0
        for row in range(len(start)):
            if loading[row] > most:
                most, heaviest = min(loading[row], 1.0), row
                is_heavy[row] |= loading[row] > 1
        if len(start):
            is_heavy[heaviest] = True


@law
def own_needs(
    shunt: Complexes,
    load: Complexes,
    bus_on: Bools,
    voltage: Complexes,
    live: Complexes,
    vm: Floats,
    need: Complexes,
) -> None:
    """Fill in the voltages with 0 at the dead buses, their sizes, and what loads and shunts draw.

    One row of `load` serves all outages.
    """
    for outage in range(len(voltage)):
        own = load[outage % len(load)]
        for bus in range(len(shunt)):
            v = voltage[outage, bus] if bus_on[outage, bus] else 0j
            square = v.real**2 + v.imag**2
            live[outage, bus], vm[outage, bus] = v, np.sqrt(square)
            drawn = own[bus] + shunt[bus].conjugate() * square
            need[outage, bus] = drawn if bus_on[outage, bus] else 0j


@law
def meet_needs(
    injectors: tuple[Any, ...],
    service: tuple[Any, ...],
    rules: tuple[Any, ...],
    imbalance: Floats,
    vm: Floats,
    need: Complexes,
    outputs: Floats,
    ranges: Floats,
    error: Floats,
) -> None:
    """Fill in each injector's P and Q, and the square of each bus's error. `ranges` is scratch."""
    _, _, is_on, share, vm_set = service
    by_plant, firsts, island, is_distributed, own_low, own_high, no_range = rules
    for outage in range(len(need)):
        p, q, on = outputs[0, outage], outputs[1, outage], is_on[outage]
        for bus in range(need.shape[1]):
            error[outage, bus] = need[outage, bus].real ** 2 + need[outage, bus].imag ** 2
        for plant in range(len(firsts) - 1):
            members = by_plant[firsts[plant] : firsts[plant + 1]]
            bus = injectors[0][members[0]]
            wanted, delta = need[outage, bus], imbalance[outage, island[bus]]
            if not is_distributed:
                delta = wanted.real
                for unit in members:
                    if on[unit]:
                        delta -= injectors[1][unit]
            held = _set_outputs(injectors, members, on, share[outage], vm_set[outage], delta, p, q)
            unheld = 0.0
            if held > 0:
                low, high = _limit_q(injectors, members, on, p, ranges)
                unheld = _off_law(vm[outage, bus] - held, wanted.imag, low, high)
                _share_q(members, on, ranges, own_low, own_high, no_range, wanted.imag, q)
            for unit in members:
                wanted -= complex(p[unit], q[unit])
            error[outage, bus] = wanted.real**2 + wanted.imag**2 + unheld**2


@njit(inline="always")
def _set_outputs(
    injectors: tuple[Any, ...],
    members: Ints,
    on: Bools,
    share: Floats,
    vm_set: Floats,
    delta: float,
    p: Floats,
    q: Floats,
) -> float:
    """P at this Δ, and Qset. Returns the voltage that their bus holds, or 0."""
    _, p_set, q_set, p_min, p_max = injectors[:5]
    held = 0.0
    for unit in members:
        p[unit] = q[unit] = 0.0
        if on[unit]:
            p[unit] = min(max(p_set[unit] + share[unit] * delta, p_min[unit]), p_max[unit])
            q[unit], held = q_set[unit], vm_set[unit]
    return held


@njit(inline="always")
def _limit_q(
    injectors: tuple[Any, ...], members: Ints, on: Bools, p: Floats, ranges: Floats
) -> tuple[float, float]:
    """Put each one's Q limits at its P in `ranges`, and return their sums."""
    q_min, q_max, min_slope, min_intercept, max_slope, max_intercept = injectors[5:]
    low = high = 0.0
    for unit in members:
        if on[unit]:
            ranges[1, unit] = min(q_max[unit], max_slope[unit] * p[unit] + max_intercept[unit])
            lowest = max(q_min[unit], min_slope[unit] * p[unit] + min_intercept[unit])
            ranges[0, unit] = min(lowest, ranges[1, unit])
            low, high = low + ranges[0, unit], high + ranges[1, unit]
    return low, high


@njit(inline="always")
def _off_law(rise: float, q: float, low: float, high: float) -> float:
    """How far a bus is from the nearest of its three states."""
    holding = max(abs(rise), q - high, low - q)
    return min(holding, max(abs(q - high), rise), max(abs(q - low), -rise))


@njit(inline="always")
def _share_q(
    members: Ints,
    on: Bools,
    ranges: Floats,
    own_low: Floats,
    own_high: Floats,
    no_range: float,
    wanted: float,
    q: Floats,
) -> None:
    """All at the same fraction of their ranges. An infinite limit has MATPOWER's stand-in."""
    stand_in, count = abs(wanted), 0
    for unit in members:
        if on[unit]:
            # Ideal units keep no limits, but share by them all the same.
            ranges[0, unit] = own_low[unit] if np.isinf(ranges[0, unit]) else ranges[0, unit]
            ranges[1, unit] = own_high[unit] if np.isinf(ranges[1, unit]) else ranges[1, unit]
            count += 1
            for side in range(2):
                stand_in += abs(ranges[side, unit]) if np.isfinite(ranges[side, unit]) else 0.0
    rest, width = wanted, 0.0
    for unit in members:
        if on[unit]:
            ranges[0, unit] = max(ranges[0, unit], -stand_in)
            ranges[1, unit] = min(ranges[1, unit], stand_in)
            rest, width = rest - ranges[0, unit], width + ranges[1, unit] - ranges[0, unit]
    for unit in members:
        if on[unit]:
            part = (ranges[1, unit] - ranges[0, unit]) / width if width > no_range else 1 / count
            q[unit] = ranges[0, unit] + part * rest
