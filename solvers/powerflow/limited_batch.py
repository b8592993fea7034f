"""Many power flows under limited regulation: the steps of `batch`, with other kernels."""

from dataclasses import replace
from functools import partial

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.regulation import IDEAL, LIMITED
from gridbound.cases.network.tolerance import DEAD_BAND_PU
from gridbound.solvers.linalg.block_pattern import Elimination
from gridbound.solvers.powerflow import kernels, limited_kernels
from gridbound.solvers.powerflow.batch import (
    OTHER_BRANCH,
    ROBUST_ITERATIONS,
    BatchFlow,
    analyse,
    orientation,
    robust_sensitivity,
)
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow, newton
from gridbound.solvers.powerflow.switching import enforce_limits


def batch_flow(equations: FlowEquations, voltage: Complexes) -> BatchFlow:
    """The engine for the equations' regulation."""
    engine = LimitedBatchFlow if equations.regulation == LIMITED else BatchFlow
    return engine(equations, voltage)


class LimitedBatchFlow(BatchFlow):
    """A row whose units run out is not solved."""

    fast_iterations = 30  # switching takes several, and the halved steps more

    def sensitivities(
        self,
        voltage: Complexes,
        seeds: Complexes,
        injections: Complexes | None = None,
        generation: Complexes | None = None,
    ) -> Complexes:
        """The scenarios always count here, since the voltages alone do not tell the piece."""
        injections = self.equations.scheduled[None] if injections is None else injections
        return self.sensitivities_at(voltage, seeds, injections, generation)[0]

    def sensitivities_at(
        self,
        voltage: Complexes,
        seeds: Complexes,
        injections: Complexes,
        generation: Complexes | None,
    ) -> tuple[Complexes, Floats]:
        """On the piece of each solution; and dz/dPset by bus, if there is a `generation`."""
        nodes = self.equations.nodes
        seeds = nodes.summed(seeds)
        result = np.array(seeds, dtype=complex, order="C")
        by_set_point = np.zeros((0 if generation is None else len(seeds), voltage.shape[1]))
        schedules, voltage = self._schedules(injections, generation), np.ascontiguousarray(voltage)
        limited_kernels.adjoint(*self._memory(), schedules, voltage, result, by_set_point)
        for row in np.flatnonzero(~np.isfinite(result.sum(axis=1))).tolist():
            # Rare enough, and a search goes on well enough, without the units at P limits.
            solution = voltage[row % len(voltage)]
            piece = _holding_at(self._scenario(injections, generation, row), solution)
            result[row] = robust_sensitivity(piece, solution, seeds[row])
            by_set_point[row : row + 1] = nodes.copied(result[row].real)
        return nodes.copied(result), by_set_point

    def _analyse(self) -> tuple[kernels.OrderedNetwork, Elimination]:
        """Every bus has its Q equation, and the plants go by the order of elimination."""
        none_held = np.zeros_like(self.equations.holds_voltage)
        ordered, plan = analyse(replace(self.equations, holds_voltage=none_held))
        place = np.argsort(ordered.order)
        plants, units = self.equations.plants_and_units
        self._plants = plants._replace(bus=place[plants.bus])
        self._units = units._replace(bus=place[units.bus])
        return ordered, plan

    def _attempt(
        self, injections: Complexes, voltage: Complexes, tolerance: float, iterations: int
    ) -> tuple[Floats, Bools]:
        signs, solved = np.empty(len(voltage)), np.empty(len(voltage), dtype=bool)
        limited_kernels.newton(
            *self._memory(), injections, voltage, tolerance, iterations, signs, solved
        )
        return signs, solved

    def _robust_flow(
        self, scenario: FlowEquations, start: Complexes, generation: Complexes | None
    ) -> Flow:
        iterate = partial(newton, tolerance=self.tolerance, max_iterations=ROBUST_ITERATIONS)
        flow = enforce_limits(
            scenario,
            Flow(start, (np.inf,)),
            iterate,
            scenario.injection,
            None if generation is None else generation.real,
        )
        if flow.failure or _sign_at(scenario, flow.voltage) == _sign_at(
            self.equations, self.voltage
        ):
            return flow
        return replace(flow, failure=OTHER_BRANCH)

    def _memory(self) -> tuple[object, ...]:
        if not hasattr(self._threads, "piece"):
            self._threads.piece = limited_kernels.piece_arrays(len(self.voltage))
        network = self._ordered, self._plan, self._work()
        return *network, self._plants, self._units, self._threads.piece


def _holding_at(equations: FlowEquations, voltage: Complexes) -> FlowEquations:
    """The ideal equations in which only the buses at their set points hold them."""
    is_at_set_point = abs(abs(voltage) - equations.nodes.start_vm_pu) <= DEAD_BAND_PU
    holding = equations.holds_voltage & is_at_set_point
    return replace(equations, holds_voltage=holding, regulation=IDEAL)


def _sign_at(equations: FlowEquations, voltage: Complexes) -> int:
    """The orientation, made the same for every piece: each Q equation moves the Δ columns."""
    piece = _holding_at(equations, voltage)
    swaps = len(piece.free_voltage) * piece.shares.shape[1]
    return orientation(piece, voltage) * (-1) ** swaps
