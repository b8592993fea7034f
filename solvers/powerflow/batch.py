"""Many power flows on one network, all on the branch of solutions through its operating point.

Scenarios are rows. Each is tried in three ways, until one succeeds:

1. The compiled Newton iteration of `kernels`, from the given start.
2. A walk to it from the operating point, by that iteration, in shorter strides.
3. The solver of `newton`, which pivots and halves its steps, from where the walk ended.

The equations have other solutions, at low voltages. The Jacobian's determinant changes sign at the
nose that parts the two branches, so a solution counts only if that sign, its orientation, is the
operating point's.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.solvers.linalg.block_pattern import (
    Elimination,
    fill_reducing_order,
    plan_elimination,
    slot_count,
    slots,
)
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow, newton

SHORTEST_STRIDE = 1e-4  # of the whole way, and so the precision of `reach`
FAST_ITERATIONS = 12  # full steps that need more are better spent on a shorter stride
ROBUST_ITERATIONS = 15  # few, since most rows that come this far have no solution
OTHER_BRANCH = "the only solution that was found is a low-voltage one"


@dataclass(frozen=True)
class Flows:
    """`reach` is 1 for a solved row; otherwise how far towards it solutions were found.

    The voltages of an unsolved row are NaN, and `failures` says why, by row.
    """

    voltage: Complexes
    reach: Floats
    failures: Mapping[int, str] = field(default_factory=dict)

    @property
    def solved(self) -> Bools:
        return self.reach == 1


class BatchFlow:
    """Safe to call from several threads at once."""

    fast_iterations = FAST_ITERATIONS

    def __init__(
        self, equations: FlowEquations, voltage: Complexes, tolerance: float | None = None
    ) -> None:
        """`voltage` solves the equations at their own injections."""
        self.equations, self.voltage = equations, voltage
        self.tolerance = tolerance or equations.tolerance
        self._ordered, self._plan = self._analyse()
        self._threads = threading.local()
        signs, _ = self._attempt(equations.injection[None], voltage[None].copy(), 0.0, 1)
        # The kernels order the equations in their own way, so their sign is not `orientation`'s.
        self._compiled_orientation = signs[0]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_threads": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    @cached_property
    def _orientation(self) -> int:
        return orientation(self.equations, self.voltage)

    def solve(
        self,
        injections: Complexes,
        start: Complexes | None = None,
        generation: Floats | None = None,
    ) -> Flows:
        """Per-unit net injections. The starts must be solutions on the operating branch.

        `generation` is the part of each change of injections that moves generators' set points.
        Only units with limits respond to that otherwise than to a change of load.
        """
        schedules = self._schedules(injections, generation)
        voltage = np.empty(np.shape(injections), dtype=complex)
        voltage[:] = self.voltage if start is None else start
        reach, failures = np.ones(len(voltage)), {}
        missed = np.flatnonzero(~self._follow(schedules, voltage))
        if len(missed):
            voltage[missed], reach[missed] = self._walk(schedules[missed])
        for row in np.flatnonzero(reach < 1).tolist():
            flow = self._robust_flow(voltage[row], schedules[row])
            if flow.failure:
                voltage[row], failures[row] = np.nan, flow.failure
            else:
                voltage[row], reach[row] = flow.voltage, 1
        return Flows(voltage, reach, failures)

    def step(
        self, injections: Complexes, voltage: Complexes, generation: Floats | None = None
    ) -> Complexes:
        """The linear prediction (7) of the voltages at these injections, from any voltages."""
        voltage = np.array(voltage, order="C")
        self._attempt(self._schedules(injections, generation), voltage, 0.0, 1)
        return voltage

    def sensitivities(self, voltage: Complexes, seeds: Complexes) -> Complexes:
        """Rows of K or L, equations (7) and (12): dz/dP + j·dz/dQ from ∂z/∂θ + j·∂z/∂ln V.

        `voltage` has a row for each seed, or one row for all.
        """
        result = np.array(seeds, dtype=complex, order="C")
        voltage = np.ascontiguousarray(voltage)
        kernels.adjoint(self._ordered, self._plan, self._work(), voltage, result)
        for row in np.flatnonzero(~np.isfinite(result.sum(axis=1))):
            result[row] = robust_sensitivity(
                self.equations, voltage[row % len(voltage)], seeds[row]
            )
        return result

    def _analyse(self) -> tuple[kernels.OrderedNetwork, Elimination]:
        return analyse(self.equations)

    def _schedules(self, injections: Complexes, generation: Floats | None) -> Complexes:  # noqa: ARG002
        """A row for each scenario, as the kernels read it."""
        return np.ascontiguousarray(injections, dtype=complex)

    def _robust_flow(self, start: Complexes, schedule: Complexes) -> Flow:
        flow = newton(self.equations, start, schedule, self.tolerance, ROBUST_ITERATIONS)
        if not flow.failure and orientation(self.equations, flow.voltage) != self._orientation:
            return replace(flow, failure=OTHER_BRANCH)
        return flow

    def _attempt(
        self, injections: Complexes, voltage: Complexes, tolerance: float, iterations: int
    ) -> tuple[Floats, Bools]:
        """Iterate in place. Returns each row's sign of the Jacobian, and whether it converged."""
        signs, solved = np.empty(len(voltage)), np.empty(len(voltage), dtype=bool)
        network = self._ordered, self._plan, self._work()
        kernels.newton(*network, injections, voltage, tolerance, iterations, signs, solved)
        return signs, solved

    def _follow(self, injections: Complexes, voltage: Complexes) -> Bools:
        """Iterate in place. Returns whether each row is solved on the operating branch."""
        signs, solved = self._attempt(injections, voltage, self.tolerance, self.fast_iterations)
        return solved & ((signs == 0) | (signs == self._compiled_orientation))

    def _walk(self, injections: Complexes) -> tuple[Complexes, Floats]:
        """Go straight from the operating point, halving each stride that fails."""
        origin = np.zeros(injections.shape[1], dtype=complex)
        origin[: len(self.voltage)] = self.equations.injection
        voltage = np.tile(self.voltage, (len(injections), 1))
        reach, stride = np.zeros(len(injections)), np.full(len(injections), 0.5)
        while len(rows := np.flatnonzero((reach < 1) & (stride > SHORTEST_STRIDE))):
            goal, trial = np.minimum(reach[rows] + stride[rows], 1), voltage[rows]
            arrived = self._follow(origin + goal[:, None] * (injections[rows] - origin), trial)
            stride[rows] = np.where(arrived, stride[rows], (goal - reach[rows]) / 2)
            voltage[rows[arrived]], reach[rows[arrived]] = trial[arrived], goal[arrived]
        return voltage, reach

    def _work(self) -> kernels.LaneArrays:
        if not hasattr(self._threads, "work"):
            self._threads.work = kernels.lane_arrays(self._ordered, self._plan)
        return self._threads.work


def robust_sensitivity(equations: FlowEquations, voltage: Complexes, seed: Complexes) -> Complexes:
    """One row of `sensitivities` with pivoting, for a Jacobian with a singular block."""
    right = np.r_[
        seed.real[equations.free_angle],
        seed.imag[equations.free_voltage],
        np.zeros(equations.shares.shape[1]),
    ]
    adjoint = splu(equations.jacobian(voltage)).solve(right, trans="T")
    result = np.zeros(len(voltage), dtype=complex)
    result[equations.live] = adjoint[: len(equations.live)]
    result[equations.free_voltage] += 1j * adjoint[len(equations.live) :]
    return result


def orientation(equations: FlowEquations, voltage: Complexes) -> int:
    """The sign of the Jacobian's determinant, which differs on a low-voltage solution."""
    try:
        factors = splu(equations.jacobian(voltage))
    except RuntimeError:
        return 0
    # det J = ±Π U_ii, and a permutation of n items in c cycles is made of n − c swaps.
    flips = int((factors.U.diagonal() < 0).sum())
    for order in (factors.perm_r, factors.perm_c):
        cycles = sparse.csr_array(
            (np.ones(len(order)), order, np.arange(len(order) + 1, dtype=order.dtype))
        )
        flips += len(order) - csgraph.connected_components(cycles, directed=False)[0]
    return -1 if flips % 2 else 1


def analyse(equations: FlowEquations) -> tuple[kernels.OrderedNetwork, Elimination]:
    """Order the buses and plan the factorisation, once for all scenarios."""
    top, slack = equations.net.topology, equations.slack
    order = fill_reducing_order(equations.admittance.bus)
    admittance = equations.admittance.bus[order][:, order]
    admittance.sort_indices()
    plan = plan_elimination(admittance)
    rows = np.repeat(np.arange(len(order)), np.diff(admittance.indptr))
    used = slots(plan, rows, admittance.indices)

    references = np.flatnonzero(slack.reference[order] & slack.distributed)
    group_of_island = np.zeros(top.island.max() + 1, dtype=np.uint32)
    group_of_island[top.island[order][references]] = np.arange(len(references))
    # Unsigned indices spare the kernels numba's test for negative ones.
    ordered = kernels.OrderedNetwork(
        order=order.astype(np.uint32),
        row_starts=admittance.indptr.astype(np.uint32),
        columns=admittance.indices.astype(np.uint32),
        conductance=admittance.data.real.copy(),
        susceptance=admittance.data.imag.copy(),
        slots=used,
        fill=np.setdiff1d(np.arange(slot_count(plan)), used).astype(np.uint32),
        has_p=(top.bus_on & ~slack.reference)[order],
        has_q=(top.bus_on & ~equations.holds_voltage)[order],
        references=references.astype(np.uint32),
        group=group_of_island[top.island[order]],
        share=equations.shares.sum(axis=1)[order],
    )
    return ordered, plan
