"""The judgement of an answer to a Pyomo model, which the user may have edited.

Two things are tested. The model as it is written: every constraint and bound, the objective, and

    ∇objective − Σ dual·∇body − dual of the variable = 0,      dual × slack = 0

where a dual is the objective's change for a unit change of the bound. And the network: the laws
and the limits of every state in the model, whatever its constraints say.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.network.limits import BindingLimit
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.models.blocks.base import Model
from gridbound.models.limit_map import LimitMap
from gridbound.models.readback import network_of, point_of, prices_of, states_of
from gridbound.verify.expressions import ExpressionTape
from gridbound.verify.kkt import EXACT_KKT, Residual, is_binding, largest_residual
from gridbound.verify.objective import objective_fault
from gridbound.verify.optimum import VerifiedOptimum, by_price, gave_up, remarks
from gridbound.verify.physics import Check, Violation, inspect_point, limit_fault, physics_fault
from gridbound.verify.status import verdict

# dual × slack over the objective's gradient, up to which a dual is taken as it is given.
COMPLEMENTARY = EXACT_KKT / 2


@dataclass(frozen=True)
class ModelAnswer:
    """A claim about the values that the model's variables hold.

    `duals` are by the id of a constraint or a variable; None if the solver gives none.
    """

    objective: float
    duals: Mapping[int, float] | None = None
    failure: str = ""
    has_iterated: bool = True
    is_rough: bool = False


def verify_model(model: Model, answer: ModelAnswer) -> VerifiedOptimum:
    """The tables are of the model's own state; the check covers its scenarios too."""
    with PauseGC():  # the tape's many small objects would make Python search the whole model
        return _verified(model, answer)


def _verified(model: Model, answer: ModelAnswer) -> VerifiedOptimum:
    states = {state: (network_of(state), point_of(state)) for state in states_of(model)}
    checks = {state: _check_state(state, *at) for state, at in states.items()}
    check, (net, point) = _merged(model, checks), states[model]
    prices = prices_of(model, answer.duals or {})
    if answer.failure:
        fault = gave_up(answer.failure, check, answer.has_iterated)
        return VerifiedOptimum(verdict(fault), net, point, check, None, prices)

    written = WrittenModel(model, answer.duals or {})
    residual = written.kkt_residual()
    faults = [
        written.constraint_fault(),
        *(_in_state(model, state, physics_fault(own)) for state, own in checks.items()),
        limit_fault(check.violations),
        objective_fault(answer.objective, written.objective, residual.steepness),
    ]
    if answer.duals is not None:
        check = replace(check, max_stationarity=residual.size)
        faults.append(residual.fault(answer.is_rough))
    if any(faults):
        return VerifiedOptimum(verdict(*faults), net, point, check, None, prices)
    binding, warnings = by_price(written.binding()), tuple(remarks(check))
    if answer.duals is None:
        warnings += ("the solver gave no duals, so its point is only known to be feasible",)
    return VerifiedOptimum(
        verdict(), net, point, check, written.objective, prices, binding, warnings
    )


def _check_state(state: Model, net: Network, point: OperatingPoint) -> Check:
    limits = LimitMap(state)
    return inspect_point(net, point, limits.is_lifted, limits.limits.values()).check


def _in_state(model: Model, state: Model, text: str) -> str:
    return f"{text} in {state.name}" if text and state is not model else text


def _merged(model: Model, checks: Mapping[Model, Check]) -> Check:
    def gathered(part: str) -> tuple[Violation, ...]:
        named = (
            replace(violation, element=_in_state(model, state, violation.element))
            for state, check in checks.items()
            for violation in getattr(check, part)
        )
        return tuple(sorted(named, key=lambda violation: -violation.excess_pu))

    return replace(
        max(checks.values(), key=lambda check: check.max_mismatch_pu),
        max_violation_pu=max(check.max_violation_pu for check in checks.values()),
        violations=gathered("violations"),
        waived=gathered("waived"),
    )


class Relation(NamedTuple):
    """low ≤ body ≤ high: a constraint, or a free variable, which is its own body."""

    member: Any
    body: Any
    low: float
    value: float
    high: float


class WrittenModel:
    """Any Pyomo model with at most one objective, at the present values of its variables."""

    def __init__(self, model: Model, duals: Mapping[int, float]) -> None:
        self._model, self._tape = model, ExpressionTape()
        goal = next(model.component_data_objects(pyo.Objective, active=True), None)
        self._goal = 0.0 if goal is None else goal.expr
        self._sense = 1 if goal is None or goal.is_minimizing() else -1
        self.objective = self._tape.value(self._goal)
        self._steepness = max(map(abs, self._tape.gradient([(1.0, self._goal)])), default=0.0)
        relations = list(self._relations())
        self._members = [relation.member for relation in relations]
        self._bodies = [relation.body for relation in relations]
        numbers = np.array([relation[2:] for relation in relations], dtype=float)
        self._low, self._value, self._high = numbers.reshape(-1, 3).T
        # As for a minimum: positive at a lower bound, and negative at an upper one.
        given = self._sense * np.array([duals.get(id(member), 0.0) for member in self._members])
        self._bound = np.where(given > 0, self._low, self._high)
        self._dual = np.where(np.isfinite(self._bound), given, 0)
        self._slack = np.where(self._dual != 0, abs(self._value - self._bound), 0)

    def _relations(self) -> Iterator[Relation]:
        tape = self._tape
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            yield Relation(constraint, body, _or(low, -math.inf), tape.value(body), _or(high))
        for variable in tape.variables:
            low, high = variable.bounds
            yield Relation(variable, variable, _or(low, -math.inf), tape.value(variable), _or(high))

    def constraint_fault(self) -> str:
        """Empty if every constraint and every bound holds."""
        with np.errstate(invalid="ignore"):
            excess = np.maximum(self._low - self._value, self._value - self._high)
        excess = np.where(np.isnan(excess), np.inf, excess)
        if excess.max(initial=0) <= TOLERANCE_PU:
            return ""
        return (
            f"the solver's point violates a constraint of the model by {excess.max():.3g}: "
            f"{self._members[excess.argmax()].name}"
        )

    def kkt_residual(self) -> Residual:
        tape, aim, steepness = self._tape, (self._sense, self._goal), self._steepness
        # A dual at a distant bound counts as zero, so a solver that leans on one fails
        # stationarity. Its product with the slack would depend on how the constraint is scaled.
        is_near = abs(self._dual) * self._slack <= COMPLEMENTARY * max(steepness, 1.0)
        dual = np.where(is_near, self._dual, 0)
        by_variable = tape.gradient([aim, *zip((-dual).tolist(), self._bodies, strict=True)])
        residuals = []
        for members, values in (
            (tape.variables, np.array(by_variable)),
            (self._members, dual * self._slack),
        ):
            if members:
                sizes = np.nan_to_num(abs(values), nan=np.inf)
                residuals.append((float(sizes.max()), members[sizes.argmax()].name))
        return largest_residual(residuals, steepness)

    def binding(self) -> Iterator[BindingLimit]:
        limits = LimitMap(self._model)
        slack = self._slack / np.maximum(1, abs(self._value))
        for k in np.flatnonzero(is_binding(slack, abs(self._dual))).tolist():
            member, dual = self._members[k], float(self._dual[k])
            if member.is_variable_type() or not member.equality:
                side = "min" if dual > 0 else "max"
                if named := limits.binding_limit(member, side, float(self._bound[k]), abs(dual)):
                    yield named


def _or(bound: float | None, absent: float = math.inf) -> float:
    return absent if bound is None else bound
