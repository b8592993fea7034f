"""Stability margins in per unit of power, as arrays by dispatch, contingency and unit.

A unit's margin is the extra output at which stability is first lost, or if negative regained. The
other units give way by their inertia, and all hold their voltages. It is NaN for a unit that is
off, and ±reach where the search ended without a change.
"""

from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.stability.energy_kernels import estimated_margins
from gridbound.solvers.stability.flows import Points, solve_flows
from gridbound.solvers.stability.grid import INTACT
from gridbound.solvers.stability.simulator import Simulator

MARCH_STEPS = 32
HALVINGS = 10


def smallest(margins: Floats) -> Floats:
    """Equation (1). A contingency has the margin nearest zero: the least change that decides it."""
    nearest = np.where(np.isnan(margins), np.inf, abs(margins)).argmin(axis=2)
    return np.take_along_axis(margins, nearest[..., None], axis=2).min(axis=(1, 2))


def by_energy(
    simulator: Simulator, points: Points, floor: Floats | None = None, units: Bools | bool = True
) -> Floats:
    """With a floor for each dispatch, only `smallest` is exact, and only if it is above that."""
    grid, (dispatch, event) = simulator.grid, simulator.grid.pairs(len(points))
    events = len(grid.events)
    clock = simulator.clock._replace(step=2 * grid.step_s)

    def work(chosen: Ints) -> Floats:
        rows = (chosen[:, None] * events + np.arange(events)).ravel()
        scenarios = simulator.scenarios(points[dispatch[rows]], event[rows])
        wanted = (
            scenarios.live[:, 0] & np.broadcast_to(units, (events, len(grid.units)))[event[rows]]
        )
        floors = np.empty(0) if floor is None else floor[chosen]
        return estimated_margins(simulator.machines, *scenarios, clock, wanted, grid.reach, floors)

    batches = replace(simulator.batches, rows=max(simulator.batches.rows // events, 1))
    parts = batches.map("Energy margins", work, np.arange(len(points)))
    return np.concatenate([part for _, part in parts]).reshape(len(points), events, -1)


def by_bisection(
    simulator: Simulator, points: Points, floor: Floats | None = None, units: Bools | bool = True
) -> Floats:
    """A power flow and a whole simulation for each trial: out in even steps, then by halves.

    `floor` is that of `by_energy`.
    """
    grid, (dispatch, event) = simulator.grid, simulator.grid.pairs(len(points))
    stable = simulator.are_stable(points[dispatch], event).reshape(len(points), -1)
    wanted = np.broadcast_to(points.on[:, None] & units, (*stable.shape, len(grid.units)))
    sign = np.where(stable, 1.0, -1.0)[..., None] * np.ones(wanted.shape)
    near, far = np.zeros(wanted.shape), np.full(wanted.shape, np.inf)
    stride = grid.reach / MARCH_STEPS
    if floor is not None and len((rows := np.nonzero(wanted & (floor > 0)[:, None, None]))[0]):
        moved = redispatched(simulator, points[rows[0]], rows[2], floor[rows[0]])
        far[rows[0][~simulator.are_stable(moved, rows[1])]] = 0
    while True:
        is_open = (
            wanted & (near < grid.reach - stride / 2**12) & (far - near > stride / 2**HALVINGS)
        )
        if floor is not None:
            is_open &= near < far.min(axis=2, keepdims=True)
            ceiling = (sign * far).min(axis=(1, 2), keepdims=True)
            is_open &= (sign < 0) | (near < ceiling)
        if not is_open.any():
            return np.where(wanted, sign * np.maximum(near, 1e-9), np.nan)
        rows = np.nonzero(is_open)
        trial = np.where(far[rows] < np.inf, (near[rows] + far[rows]) / 2, near[rows] + stride)
        moved = redispatched(simulator, points[rows[0]], rows[2], sign[rows] * trial)
        is_same = simulator.are_stable(moved, rows[1]) == (sign[rows] > 0)
        near[rows] = np.where(is_same, trial, near[rows])
        far[rows] = np.where(is_same, far[rows], trial)


def redispatched(simulator: Simulator, points: Points, unit: Ints, extra: Floats) -> Points:
    grid = simulator.grid
    is_raised = np.arange(len(grid.units)) == unit[:, None]
    share = grid.by_inertia(1.0 * (points.on & ~is_raised))
    start = Points(points.voltage, points.output + extra[:, None] * (is_raised - share), points.on)
    return solve_flows(grid, start, share, np.full(len(unit), INTACT), abs(points.voltage), False)
