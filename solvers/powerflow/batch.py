"""Many power flows on one network, all on the branch of solutions through its operating point.

Scenarios are rows. Each is tried by the compiled Newton iteration; if that fails, by walking to it
from the operating point in shorter strides; and last by the robust solver, which pivots.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.solvers.linalg import lanes
from gridbound.solvers.linalg.block_pattern import (
    Elimination,
    fill_reducing_order,
    plan_elimination,
    slots,
)
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton

SHORTEST_STRIDE = 1e-4
FAST_ITERATIONS = 12
ROBUST_ITERATIONS = 15


@dataclass(frozen=True)
class Flows:
    """`reach` is 1 for a solved row; otherwise how far towards it solutions were found.

    The voltages of an unsolved row are NaN.
    """

    voltage: Complexes
    reach: Floats

    @property
    def solved(self) -> Bools:
        return self.reach == 1


class BatchFlow:
    """Safe to call from several threads at once."""

    def __init__(
        self, equations: FlowEquations, voltage: Complexes, tolerance: float | None = None
    ) -> None:
        """`voltage` solves the equations at their own injections."""
        self.equations, self.voltage = equations, voltage
        self.tolerance = tolerance or equations.tolerance
        self._grid, self._plan = _analyse(equations)
        self._threads = threading.local()
        signs, _ = self._attempt(equations.injection[None], voltage[None].copy(), 0.0, 1)
        self._compiled_orientation = signs[0]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_threads": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    @cached_property
    def _orientation(self) -> int:
        return orientation(self.equations, self.voltage)

    def solve(self, injections: Complexes, start: Complexes | None = None) -> Flows:
        """Per-unit net injections. The starts must be solutions on the operating branch."""
        injections = np.ascontiguousarray(injections, dtype=complex)
        voltage = np.empty_like(injections)
        voltage[:] = self.voltage if start is None else start
        reach = np.ones(len(voltage))
        missed = np.flatnonzero(~self._follow(injections, voltage))
        if len(missed):
            voltage[missed], reach[missed] = self._walk(injections[missed])
        for row in np.flatnonzero(reach < 1):
            flow = newton(
                self.equations, voltage[row], injections[row], self.tolerance, ROBUST_ITERATIONS
            )
            if flow.failure or orientation(self.equations, flow.voltage) != self._orientation:
                voltage[row] = np.nan
            else:
                voltage[row], reach[row] = flow.voltage, 1
        return Flows(voltage, reach)

    def step(self, injections: Complexes, voltage: Complexes) -> Complexes:
        """The linear prediction (7) of the voltages at these injections, from any voltages."""
        voltage = np.array(voltage, order="C")
        self._attempt(np.ascontiguousarray(injections), voltage, 0.0, 1)
        return voltage

    def sensitivities(self, voltage: Complexes, seeds: Complexes) -> Complexes:
        """Rows of K or L, equations (7) and (12): dz/dP + j·dz/dQ from ∂z/∂θ + j·∂z/∂ln V.

        `voltage` has a row for each seed, or one row for all.
        """
        result = np.array(seeds, dtype=complex, order="C")
        voltage = np.ascontiguousarray(voltage)
        kernels.adjoint(self._grid, self._plan, self._work(), voltage, result)
        for row in np.flatnonzero(~np.isfinite(result.sum(axis=1))):
            result[row] = self._robust_sensitivity(voltage[row % len(voltage)], seeds[row])
        return result

    def _attempt(
        self, injections: Complexes, voltage: Complexes, tolerance: float, iterations: int
    ) -> tuple[Floats, Bools]:
        found = np.empty(len(voltage)), np.empty(len(voltage), dtype=bool)
        kernels.newton(
            self._grid, self._plan, self._work(), injections, voltage, tolerance, iterations, *found
        )
        return found

    def _follow(self, injections: Complexes, voltage: Complexes) -> Bools:
        signs, solved = self._attempt(injections, voltage, self.tolerance, FAST_ITERATIONS)
        return solved & ((signs == 0) | (signs == self._compiled_orientation))

    def _walk(self, injections: Complexes) -> tuple[Complexes, Floats]:
        """Go straight from the operating point, halving each stride that fails."""
        origin = self.equations.injection
        voltage = np.tile(self.voltage, (len(injections), 1))
        reach, stride = np.zeros(len(injections)), np.full(len(injections), 0.5)
        while len(rows := np.flatnonzero((reach < 1) & (stride > SHORTEST_STRIDE))):
            goal, trial = np.minimum(reach[rows] + stride[rows], 1), voltage[rows]
            arrived = self._follow(origin + goal[:, None] * (injections[rows] - origin), trial)
            stride[rows] = np.where(arrived, stride[rows], (goal - reach[rows]) / 2)
            voltage[rows[arrived]], reach[rows[arrived]] = trial[arrived], goal[arrived]
        return voltage, reach

    def _robust_sensitivity(self, voltage: Complexes, seed: Complexes) -> Complexes:
        equations = self.equations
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

    def _work(self) -> kernels.Work:
        if not hasattr(self._threads, "work"):
            size = len(self.voltage)
            rows = {"lu": (size + 2 * len(self._plan.rows), 4), "summary": (1, 4)}
            arrays = (lanes.empty(*rows.get(name, (size, 2))) for name in kernels.Work._fields)
            self._threads.work = kernels.Work(*arrays)
        return self._threads.work


def orientation(equations: FlowEquations, voltage: Complexes) -> int:
    """The sign of the Jacobian's determinant, which differs on a low-voltage solution."""
    try:
        factors = splu(equations.jacobian(voltage))
    except RuntimeError:
        return 0
    flips = int((factors.U.diagonal() < 0).sum())
    for order in (factors.perm_r, factors.perm_c):
        cycles = sparse.csr_array(
            (np.ones(len(order)), order, np.arange(len(order) + 1, dtype=order.dtype))
        )
        flips += len(order) - csgraph.connected_components(cycles, directed=False)[0]
    return -1 if flips % 2 else 1


def _analyse(equations: FlowEquations) -> tuple[kernels.Grid, Elimination]:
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
    grid = kernels.Grid(
        order=order.astype(np.uint32),
        row_starts=admittance.indptr.astype(np.uint32),
        columns=admittance.indices.astype(np.uint32),
        conductance=admittance.data.real.copy(),
        susceptance=admittance.data.imag.copy(),
        slots=used,
        fill=np.setdiff1d(np.arange(len(order) + 2 * len(plan.rows)), used).astype(np.uint32),
        has_p=(top.bus_on & ~slack.reference)[order].astype(float),
        has_q=(top.bus_on & ~equations.holds_voltage)[order].astype(float),
        references=references.astype(np.uint32),
        group=group_of_island[top.island[order]],
        share=equations.shares.sum(axis=1)[order],
    )
    return grid, plan
