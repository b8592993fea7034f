"""Stability margins in per unit of power, as arrays by dispatch, contingency and unit.

A unit's margin is the extra output at which stability is first lost, or if negative regained. The
other units give way by their inertia, and all hold their voltages. It is NaN for a unit that is
off, and ±reach where the search ended without a change.

With a `floor` for each dispatch, only `smallest` is exact, and only if it is above that floor.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.dynamics.problem import MARGIN_HALVINGS, MARGIN_STEPS, SteadyStates
from gridbound.solvers.stability import energy_kernels
from gridbound.solvers.stability.flows import solve_flows
from gridbound.solvers.stability.grid import INTACT
from gridbound.solvers.stability.simulator import Simulator
from gridbound.solvers.stability.swing_kernels import UNTIL_CLEARED

ESTIMATE_STEP = 2  # times the simulator's, since an estimate can be rough
LEAST_MARGIN_PU = 1e-9  # a margin of zero would lose its sign
ROUNDING = 2**-12  # of a stride: the strides need not add up to exactly the reach


def smallest(margins: Floats) -> Floats:
    """Equation (1). A contingency has the margin nearest zero: the least change that decides it."""
    nearest = np.where(np.isnan(margins), np.inf, abs(margins)).argmin(axis=2)
    return np.take_along_axis(margins, nearest[..., None], axis=2).min(axis=(1, 2))


def by_energy(
    simulator: Simulator,
    points: SteadyStates,
    floor: Floats | None = None,
    units: Bools | bool = True,
) -> Floats:
    """The estimate of section 2, for these units of each contingency."""
    problem, (dispatch, event) = simulator.problem, simulator.grid.pairs(len(points))
    events = len(problem.events)
    clock = simulator.clock._replace(step=ESTIMATE_STEP * simulator.clock.step)
    examined = np.broadcast_to(units, (events, len(problem.units)))

    def work(chosen: Ints) -> Floats:
        pairs = (chosen[:, None] * events + np.arange(events)).ravel()
        rows = simulator.rows(points[dispatch[pairs]], event[pairs])
        wanted = rows.live[:, UNTIL_CLEARED] & examined[event[pairs]]
        floors = np.empty(0) if floor is None else floor[chosen]
        # Named by its module, or the kernel would travel with this work and compile in each worker.
        return energy_kernels.estimated_margins(
            simulator.machines, *rows, clock, wanted, problem.reach_pu, floors
        )

    batches = replace(simulator.batches, rows=max(simulator.batches.rows // events, 1))
    parts = batches.map("Energy margins", work, np.arange(len(points)))
    return np.concatenate([part for _, part in parts]).reshape(len(points), events, -1)


def by_bisection(simulator: Simulator, points: SteadyStates, floor: Floats | None = None) -> Floats:
    """The margins that whole simulations confirm."""
    return Bisection(simulator, points).run(floor).margins


class Bisection:
    """Each trial is a power flow and a whole simulation: out in even strides, and then by halves.

    Arrays have an entry for each wanted (`dispatch`, `event`, `unit`). `near` is the largest change
    found to keep the verdict, and `far` the least found to alter it; `at_near` and `at_far` are
    their power flows.
    """

    def __init__(
        self, simulator: Simulator, points: SteadyStates, units: Bools | bool = True
    ) -> None:
        self._simulator, self._points = simulator, points
        dispatch, event = simulator.grid.pairs(len(points))
        stable = simulator.are_stable(points[dispatch], event).reshape(len(points), -1)
        self._shape = (*stable.shape, points.on.shape[1])
        wanted = np.broadcast_to(points.on[:, None] & units, self._shape)
        self.dispatch, self.event, self.unit = np.nonzero(wanted)
        self.sign = np.where(stable[self.dispatch, self.event], 1.0, -1.0)
        self.near, self.far = np.zeros(len(self.sign)), np.full(len(self.sign), np.inf)
        self.at_near, self.at_far = points[self.dispatch], points[self.dispatch]
        self.at_far.voltage[:] = np.nan

    @property
    def margins(self) -> Floats:
        return self._table(self.sign * np.maximum(self.near, LEAST_MARGIN_PU), np.nan)

    def run(self, floor: Floats | None = None) -> Self:
        reach = self._simulator.problem.reach_pu
        stride = reach / MARGIN_STEPS
        if floor is not None:
            self._rule_out(floor)
        while True:
            is_open = self.near < reach - stride * ROUNDING
            is_open &= self.far - self.near > stride / 2**MARGIN_HALVINGS
            if floor is not None:
                is_open &= self._may_decide()
            if not len(k := np.flatnonzero(is_open)):
                return self
            near, far = self.near[k], self.far[k]
            trial = np.where(far < np.inf, (near + far) / 2, near + stride)
            moved = self._redispatched(k, self.sign[k] * trial)
            is_same = self._simulator.are_stable(moved, self.event[k]) == (self.sign[k] > 0)
            for end, at, is_new in (
                (self.near, self.at_near, is_same),
                (self.far, self.at_far, ~is_same),
            ):
                end[k[is_new]] = trial[is_new]
                at.voltage[k[is_new]], at.output[k[is_new]] = (
                    moved.voltage[is_new],
                    moved.output[is_new],
                )

    def _rule_out(self, floor: Floats) -> None:
        """One trial at the floor shows that most dispatches are below it."""
        if len(k := np.flatnonzero(floor[self.dispatch] > 0)):
            moved = self._redispatched(k, floor[self.dispatch[k]])
            failed = self.dispatch[k][~self._simulator.are_stable(moved, self.event[k])]
            self.far[np.isin(self.dispatch, failed)] = 0

    def _may_decide(self) -> Bools:
        """Those that can still be their contingency's nearest, and their dispatch's smallest."""
        nearest = self._table(self.far, np.inf).min(axis=2)[self.dispatch, self.event]
        ceiling = self._table(self.sign * self.far, np.inf).min(axis=(1, 2))[self.dispatch]
        return (self.near < nearest) & ((self.sign < 0) | (self.near < ceiling))

    def _redispatched(self, k: Ints, extra: Floats) -> SteadyStates:
        """The power flows in which these units make `extra` more, each started from `at_near`."""
        grid, base, near = self._simulator.grid, self._points[self.dispatch[k]], self.at_near[k]
        is_moved = np.arange(self._shape[2]) == self.unit[k, None]
        share = grid.by_inertia(base.on & ~is_moved)
        output = base.output + extra[:, None] * np.where(is_moved, 1, -share)
        start = SteadyStates(
            np.where(near.solved[:, None], near.voltage, base.voltage), output, base.on
        )
        return solve_flows(grid, start, share, np.full(len(k), INTACT), abs(base.voltage), False)

    def _table(self, values: Floats, elsewhere: float) -> Floats:
        table = np.full(self._shape, elsewhere)
        table[self.dispatch, self.event, self.unit] = values
        return table
