"""The reduced space: controls u, and the dependent variables x that a power flow gives for them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.point import with_set_points
from gridbound.solvers.optimisation.dispatch_start import centred_start
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import solve_flow
from gridbound.solvers.reduced_gradient.model import Model

MAX_FLOW_ITERATIONS = 15
TOLERANCE_PU = 1e-9


class NoFlowError(Exception):
    """The power flow was not solved; `z` is the nearest that it came."""

    def __init__(self, cause: str, z: Floats) -> None:
        super().__init__(cause)
        self.z = z


class State:
    """A solved power flow. Which variables are dependent makes a bus PQ, PV or the slack."""

    def __init__(self, model: Model, z: Floats, dependent: Bools, flow_iterations: int = 0) -> None:
        self.model, self.z = model, z
        self.dependent, self.flow_iterations = dependent, flow_iterations
        self.x = np.flatnonzero(dependent)
        self.u = np.flatnonzero(~dependent & (model.low < model.high))

    @cached_property
    def jacobian(self) -> sparse.csc_array:
        return self.model.jacobian(self.z)

    @cached_property
    def factors(self) -> Any:
        try:
            return splu(self.jacobian[:, self.x])
        except RuntimeError:
            raise NoFlowError("the power flow's Jacobian is singular", self.z) from None

    def multipliers(self, gradient: Floats) -> Floats:
        """The adjoint solve: λ with ∂F/∂x + (∂g/∂x)ᵀλ = 0."""
        return -self.factors.solve(gradient[self.x], trans="T")

    def reduced_gradient(self, gradient: Floats) -> Floats:
        """Equation (5), as a vector like z that is zero except at the controls."""
        reduced = np.zeros(len(gradient))
        reduced[self.u] = (gradient + self.multipliers(gradient) @ self.jacobian)[self.u]
        return reduced

    def tangent(self, move: Floats) -> Floats:
        """Equation (A1): a move of the controls with the linearised move of x."""
        whole = move.copy()
        whole[self.x] = -self.factors.solve(self.jacobian @ move)
        return whole

    def tangents(self) -> Floats:
        """Z = dz/du, a column for each control."""
        from gridbound.solvers.linalg.triangular import solve_many  # it loads numba

        tangents = np.zeros((len(self.z), len(self.u)))
        solve_many(self.factors, -self.jacobian[:, self.u], tangents, self.x)
        tangents[self.u, np.arange(len(self.u))] = 1
        return tangents

    def flow_at(self, z: Floats, dependent: Bools | None = None) -> "State":
        """Newton's method at the controls in z; the factors serve while they contract."""
        model = self.model
        tolerance = max(TOLERANCE_PU, 2e-15 * abs(self.jacobian.data).max(initial=0))
        linear = self if dependent is None else State(model, z, dependent)
        with np.errstate(all="ignore"):
            error = model.mismatch(z)
            for iteration in range(MAX_FLOW_ITERATIONS):
                if abs(error).max() < tolerance:
                    return State(model, z, linear.dependent, iteration)
                trial = z.copy()
                trial[linear.x] -= linear.factors.solve(error)
                left = model.mismatch(trial)
                contraction = np.linalg.norm(left) / np.linalg.norm(error)
                if not contraction < 1 and linear.z is z:
                    break
                z, error = (trial, left) if contraction < 1 else (z, error)
                if not contraction < 0.05:
                    linear = State(model, z, linear.dependent)
        raise NoFlowError(f"a mismatch of {abs(error).max():.3g} pu remains", z)


def room(model: Model, z: Floats) -> Floats:
    """The distance of each variable from its nearer bound, up to 10 pu."""
    return np.minimum(np.minimum(z - model.low, model.high - z), 10)


def usual_partition(model: Model, z: Floats) -> Bools:
    """PV wherever a source has a Q range; for each reference, the island's unit with most room."""
    top, sources = model.net.topology, model.sources
    dependent = np.zeros(model.size, dtype=bool)
    width = np.minimum(model.high - model.low, 20)[model.pieces]
    dependent[model.angle], dependent[model.log_vm] = top.bus_on & ~top.reference, top.bus_on
    regulating = np.flatnonzero(sources.is_q & (width > 0) & top.regulated[sources.at])
    regulating = regulating[np.argsort(-width[regulating], kind="stable")]
    buses, widest = np.unique(sources.at[regulating], return_index=True)
    dependent[model.log_vm[buses]], dependent[model.pieces[regulating[widest]]] = False, True
    merit = room(model, z)[model.pieces] + 0.1 * width
    for bus in np.flatnonzero(top.reference):
        is_alone = (top.island[top.reference] == top.island[bus]).sum() == 1
        near = top.island[sources.at] == top.island[bus] if is_alone else sources.at == bus
        dependent[model.pieces[np.where(near & sources.is_p, merit, -np.inf).argmax()]] = True
    return dependent


def first_state(model: Model, margin: float, balanced_first: bool) -> State:
    """A power flow from the stored set points or from a balanced dispatch, with controls inside."""
    net = model.net
    balanced, voltage = centred_start(net)
    balanced = balanced.edit(
        buses={
            "vm_pu": abs(voltage),
            "va_deg": np.where(
                net.topology.reference, net.buses.va_deg, np.angle(voltage, deg=True)
            ),
        },
        generators={"vm_pu": abs(voltage)[net.topology.generator_at], "participation": 0},
    )
    errors = []
    for start in (balanced, net) if balanced_first else (net, balanced):
        found = solve_flow(FlowEquations.of(start, distributed_slack=start is balanced))
        z = model.variables_of(with_set_points(start, found.point), found.flow.voltage)
        dependent = usual_partition(model, z)
        try:
            if found.flow.failure:
                raise NoFlowError(found.flow.failure, z)
            return _moved_inside(State(model, z, dependent), margin)
        except NoFlowError as error:
            errors.append(error)
    raise min(errors, key=lambda error: abs(model.mismatch(error.z)).max())


def _moved_inside(state: State, margin: float) -> State:
    model = state.model
    inset = margin * np.minimum(model.high - model.low, 1)
    z = np.where(state.dependent, state.z, state.z.clip(model.low + inset, model.high - inset))
    return state.flow_at(z, state.dependent)
