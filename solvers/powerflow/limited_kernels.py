"""Compiled Newton iterations and adjoint solves under limited regulation.

The equations of `cases.network.regulation` are piecewise smooth. With a constant κ > 0, a bus's
three states are one equation,

    Q = clip(Q + κ·(Vset − V), Qmin, Qmax)                                              (1)

and each iteration takes a Newton step on the piece that it finds itself on (a semismooth Newton
method). Inside the clip (1) says V = Vset, and outside it Q = Qmin or Q = Qmax.

The lanes are on different pieces, so every regulating bus keeps its Q equation in the Jacobian of
`kernels`. Where it holds its voltage, a huge number is added to ∂Q/∂ln V, which leaves nothing of
that row but the step of V. The shares k are those of the units that are off their limits, and they
have a Q part where a bus rests on a capability curve, which moves with P.

A schedule has the injections of each scenario, perhaps the change of its set points, and the
parts of any loads that follow their voltage.
"""

from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.regulation import Plants, Units
from gridbound.solvers.linalg import lanes
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.linalg.lanes import (
    WIDTH,
    kernel,
    larger,
    pair,
    quad,
    splat,
    store,
    subroutine,
)
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.kernels import MISMATCH, SIGN, LaneArrays, OrderedNetwork
from gridbound.solvers.powerflow.load_kernels import gather_loads

KAPPA = 20.0  # pu of Q for each pu of V, about a bus's own stiffness; it only steers the switching
HUGE_STIFFNESS = 1e20  # against admittances of up to 1e6, it holds V to rounding
# Buses that switch together can undo each other. After this many iterations, such steps are halved.
PATIENCE = 12
FAR_PU = 1e6  # the first bracket of Δ, beyond every finite limit
MAX_BISECTIONS = 100
IMBALANCE_ROUNDING = 1e-13


class PieceArrays(NamedTuple):
    """One thread's memory for each lane's piece. All but `summary` have a pair for each bus."""

    generation: Floats  # the change of the set points, and nothing
    stiffness: Floats  # what is added to ∂Q/∂ln V, and the factor of the Q equation's right side
    response: Floats  # Δ, and 1 at Qmax, −1 at Qmin or else 0
    summary: (
        Floats  # the P that units which have run out are asked for, and a checksum of the piece
    )


MISSING, CHECKSUM = range(2)  # the rows of `PieceArrays.summary`


def piece_arrays(buses: int) -> PieceArrays:
    generation, stiffness, response = (lanes.empty(buses, 2) for _ in range(3))
    piece = PieceArrays(generation, stiffness, response, np.empty((2, WIDTH)))
    for array in piece:
        array.fill(0)
    return piece


@kernel
def newton(
    net: OrderedNetwork,
    plan: Elimination,
    work: LaneArrays,
    plants: Plants,
    units: Units,
    piece: PieceArrays,
    schedules: Complexes,
    voltages: Complexes,
    tolerance: float,
    max_iterations: int,
    orientation: Floats,
    solved: Bools,
) -> None:
    """As `kernels.newton`, but steps need only shrink while they stay on one piece."""
    progress, last_step, last_piece = work.progress[0], np.empty(WIDTH), np.empty(WIDTH)
    is_contracting = np.empty(WIDTH, np.bool_)
    for first in range(0, len(voltages), WIDTH):
        _gather_schedule(net, schedules, first, work, piece)
        kernels.gather(net.order, voltages, first, work.voltage)
        sign = step = splat(0.0, 0.0)
        for iteration in range(max_iterations + 1):
            _regulate(net, work, plants, units, piece)
            store(work.progress, 0, (_largest_square(net, work), step, sign))
            kernels.watch_steps(progress, iteration, last_step, is_contracting)
            is_finished = kernels.is_finished(progress, tolerance, is_contracting)
            if iteration == max_iterations or is_finished:
                break
            sign = kernels.solve_step(net, plan, work, _factorise(net, plan, work, plants, piece))
            for lane in range(WIDTH):
                if iteration == 0 or piece.summary[CHECKSUM, lane] != last_piece[lane]:
                    last_step[lane], last_piece[lane] = np.inf, piece.summary[CHECKSUM, lane]
                    if iteration >= PATIENCE:
                        _halve(work.vector, lane)
                        last_piece[lane] = np.nan  # so that the next step may be as long
            step = kernels.advance(work)
        kernels.scatter(net.order, work.voltage, first, voltages)
        for lane in range(min(WIDTH, len(voltages) - first)):
            is_supplied = piece.summary[MISSING, lane] < tolerance
            is_balanced = progress[MISMATCH, lane] < tolerance**2
            solved[first + lane] = is_supplied and is_balanced and is_contracting[lane]
            orientation[first + lane] = progress[SIGN, lane]


@kernel
def adjoint(
    net: OrderedNetwork,
    plan: Elimination,
    work: LaneArrays,
    plants: Plants,
    units: Units,
    piece: PieceArrays,
    schedules: Complexes,
    voltages: Complexes,
    seeds: Complexes,
    by_set_point: Floats,
) -> None:
    """As `kernels.adjoint`, on each solution's piece. It fills any rows of dz/dPset too."""
    for first in range(0, len(seeds), WIDTH):
        if first < len(voltages):
            _gather_schedule(net, schedules, first, work, piece)
            kernels.gather(net.order, voltages, first, work.voltage)
            _regulate(net, work, plants, units, piece)
            _factorise(net, plan, work, plants, piece)
        kernels.gather(net.order, seeds, first, work.vector)
        kernels.solve_adjoint(net, plan, work)
        kernels.scatter(net.order, work.vector, first, seeds)
        for lane in range(min(WIDTH, len(by_set_point) - first)):
            _pass_on(net, work, plants, units, piece, lane, by_set_point[first + lane])


@subroutine
def _pass_on(
    net: OrderedNetwork,
    work: LaneArrays,
    plants: Plants,
    units: Units,
    piece: PieceArrays,
    lane: int,
    by_set_point: Floats,
) -> None:
    """Add up dz/dPset by bus. Only a unit that is off its P limits follows its set point."""
    for unit in range(len(units.row)):
        i, own = plants.bus[units.plant[unit]], units.bus[unit]
        delta, side = piece.response[i, 0, lane], piece.response[i, 1, lane]
        p_set = units.p_set[unit] + units.part[unit] * piece.generation[own, 0, lane]
        asked = p_set + units.share[unit] * delta
        if units.p_min[unit] < asked < units.p_max[unit]:
            slope = work.vector[i, 0, lane]
            if side:
                _, _, low_slope, high_slope = _reactive_range(units, unit, asked)
                slope += (high_slope if side > 0 else low_slope) * work.vector[i, 1, lane]
            by_set_point[net.order[own]] += units.part[unit] * slope


@subroutine
def _gather_schedule(
    net: OrderedNetwork, schedules: Complexes, first: int, work: LaneArrays, piece: PieceArrays
) -> None:
    buses = len(net.order)
    is_moved = schedules.shape[1] > buses + 2 * len(net.load_buses)
    gather_loads(net.order, net.load_buses, schedules, first, work.loads)
    for lane in range(WIDTH):
        row = schedules[min(first + lane, len(schedules) - 1)]
        for i in range(buses):
            injection = row[net.order[i]]
            work.injection[i, 0, lane], work.injection[i, 1, lane] = injection.real, injection.imag
            piece.generation[i, 0, lane] = row[buses + net.order[i]].real if is_moved else 0


@subroutine
def _regulate(
    net: OrderedNetwork, work: LaneArrays, plants: Plants, units: Units, piece: PieceArrays
) -> None:
    """Find each lane's piece, and put the missing power b in `vector`."""
    kernels.power(net, work)
    for i in range(len(net.order)):
        (p, q), (p_set, q_set) = pair(work.power, i), pair(work.injection, i)
        store(work.vector, i, (p_set - p, q_set - q))
    for lane in range(WIDTH):
        piece.summary[MISSING, lane] = piece.summary[CHECKSUM, lane] = 0
        for group in range(len(plants.group_starts) - 1):
            delta, missing, is_stuck = _imbalance(work, plants, units, piece, group, lane)
            piece.summary[MISSING, lane] += abs(missing)
            for plant in range(plants.group_starts[group], plants.group_starts[group + 1]):
                _respond(work, plants, units, piece, plant, lane, delta, missing, is_stuck)


@subroutine
def _imbalance(
    work: LaneArrays, plants: Plants, units: Units, piece: PieceArrays, group: int, lane: int
) -> tuple[float, float, bool]:
    """Δ at which the sharing plants give what is drawn from them, by Newton within a bracket.

    Also what is still missing there, and whether no unit can move.
    """
    first, end = plants.group_starts[group], plants.group_starts[group + 1]
    delta, low, high = 0.0, -FAR_PU, FAR_PU
    missing = slope = 0.0
    for _ in range(MAX_BISECTIONS):
        missing = slope = 0.0
        for plant in range(first, end):
            if not plants.is_sharing[plant]:
                continue
            i = plants.bus[plant]
            missing -= work.vector[i, 0, lane]
            for unit in range(plants.unit_starts[plant], plants.unit_starts[plant + 1]):
                moved = piece.generation[units.bus[unit], 0, lane]
                p_set = units.p_set[unit] + units.part[unit] * moved
                asked = p_set + units.share[unit] * delta
                missing -= min(max(asked, units.p_min[unit]), units.p_max[unit]) - p_set
                if units.p_min[unit] < asked < units.p_max[unit]:
                    slope += units.share[unit]
        if missing > 0:
            low = delta
        else:
            high = delta
        if not abs(missing) > IMBALANCE_ROUNDING or high - low < IMBALANCE_ROUNDING * FAR_PU:
            break
        if slope > 0 and low < delta + missing / slope < high:
            delta += missing / slope
        else:
            delta = (low + high) / 2
    return delta, missing, slope == 0


@subroutine
def _respond(
    work: LaneArrays,
    plants: Plants,
    units: Units,
    piece: PieceArrays,
    plant: int,
    lane: int,
    delta: float,
    missing: float,
    is_stuck: bool,
) -> None:
    """One plant's outputs at this Δ, and their slopes. What is missing goes beyond the limits."""
    i = plants.bus[plant]
    low, high = plants.other_min[plant], plants.other_max[plant]
    share = low_by_delta = high_by_delta = 0.0
    for unit in range(plants.unit_starts[plant], plants.unit_starts[plant + 1]):
        p_set = units.p_set[unit] + units.part[unit] * piece.generation[units.bus[unit], 0, lane]
        asked = p_set + units.share[unit] * delta
        p = min(max(asked, units.p_min[unit]), units.p_max[unit])
        work.vector[i, 0, lane] += p - p_set + units.share[unit] * missing
        own_low, own_high, low_slope, high_slope = _reactive_range(units, unit, p)
        low, high = low + own_low, high + own_high
        if units.p_min[unit] < asked < units.p_max[unit]:
            piece.summary[CHECKSUM, lane] += np.sqrt(unit + 0.5)
            share += units.share[unit]
            low_by_delta += low_slope * units.share[unit]
            high_by_delta += high_slope * units.share[unit]
        elif is_stuck:
            share += units.share[unit]
    work.share[i, 0, lane], piece.response[i, 0, lane] = share, delta
    work.share[i, 1, lane] = piece.response[i, 1, lane] = piece.stiffness[i, 0, lane] = 0
    piece.stiffness[i, 1, lane] = 1
    if not plants.is_regulating[plant]:
        return

    vm = np.sqrt(work.voltage[i, 0, lane] ** 2 + work.voltage[i, 1, lane] ** 2)
    q, drop = -work.vector[i, 1, lane], plants.vm_set[plant] - vm
    if q + KAPPA * drop >= high:
        work.vector[i, 1, lane], work.share[i, 1, lane] = high - q, high_by_delta
        piece.response[i, 1, lane] = 1
        piece.summary[CHECKSUM, lane] += np.sqrt(plant + 0.25) if high > low else 0.0
    elif q + KAPPA * drop <= low:
        work.vector[i, 1, lane], work.share[i, 1, lane] = low - q, low_by_delta
        piece.response[i, 1, lane] = -1
        piece.summary[CHECKSUM, lane] -= np.sqrt(plant + 0.75) if high > low else 0.0
    else:
        work.vector[i, 1, lane] = KAPPA * drop
        piece.stiffness[i, 0, lane] = HUGE_STIFFNESS
        piece.stiffness[i, 1, lane] = HUGE_STIFFNESS / (KAPPA * vm)


@subroutine
def _reactive_range(units: Units, unit: int, p: float) -> tuple[float, float, float, float]:
    """As `regulation.reactive_range`, and the slopes of the two limits by P."""
    low, high, low_slope, high_slope = units.q_min[unit], units.q_max[unit], 0.0, 0.0
    on_curve = units.max_slope[unit] * p + units.max_intercept[unit]
    if on_curve < high:
        high, high_slope = on_curve, units.max_slope[unit]
    on_curve = units.min_slope[unit] * p + units.min_intercept[unit]
    if on_curve > low:
        low, low_slope = on_curve, units.min_slope[unit]
    if low > high:
        low, low_slope = high, high_slope
    return low, high, low_slope, high_slope


@subroutine
def _largest_square(net: OrderedNetwork, work: LaneArrays) -> Any:
    worst = splat(0.0, 0.0)
    for i in range(len(net.order)):
        p, q = pair(work.vector, i)
        if net.has_q[i]:  # every bus in service
            worst = larger(worst, larger(p * p, q * q))
    return worst


@subroutine
def _factorise(
    net: OrderedNetwork, plan: Elimination, work: LaneArrays, plants: Plants, piece: PieceArrays
) -> Any:
    kernels.build_jacobian(net, work)
    for i in plants.bus:
        (a, b, c, d), (added, factor) = quad(work.lu, i), pair(piece.stiffness, i)
        p, q = pair(work.vector, i)
        store(work.lu, i, (a, b, c, d + added))
        store(work.vector, i, (p, q * factor))
    return kernels.factorise(net, plan, work)


@subroutine
def _halve(vector: Floats, lane: int) -> None:
    for i in range(len(vector)):
        vector[i, 0, lane] /= 2
        vector[i, 1, lane] /= 2
