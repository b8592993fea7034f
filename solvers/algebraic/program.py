"""The nonlinear program of one solve: free variables, live constraints and cyipopt's callbacks."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.solvers.algebraic.compiled import CompiledModel
from gridbound.solvers.algebraic.shapes import current_value

CONSTANT_TOLERANCE = 1e-8


class Program:
    """min f(x) subject to bounds on x and on g(x). A maximisation is negated."""

    def __init__(self, compiled: CompiledModel) -> None:
        self.compiled = compiled
        self.seconds = 0.0
        variables = compiled.variables
        self.free = np.array([not variable.fixed for variable in variables], dtype=bool)
        _check_variables(variables)
        low, high = _limits([variable.bounds for variable in variables])
        stored = np.array([variable.value for variable in variables], dtype=float)
        self._point = np.where(np.isnan(stored), _inside(low, high), stored)
        self.start, self.low, self.high = self._point[self.free], low[self.free], high[self.free]
        objective = compiled.objective
        self.sign = 1.0 if objective is None or objective.is_minimizing() else -1.0

        self._functions = compiled.functions(self.free)
        self._cache: dict[str, Floats] = {}
        column = np.cumsum(self.free) - 1
        first = self._functions.jacobian_pattern
        on_free = self.free[first.columns]
        self._in_gradient = np.flatnonzero(on_free & (first.rows == 0))
        self._gradient_columns = column[first.columns[self._in_gradient]]
        self._in_jacobian = np.flatnonzero(on_free & (first.rows > 0))
        # A constraint without a free variable is a fact, and would make the Jacobian singular.
        self._rows, jacobian_rows = np.unique(first.rows[self._in_jacobian], return_inverse=True)
        self._jacobian_at = jacobian_rows, column[first.columns[self._in_jacobian]]
        second = self._functions.hessian_pattern
        self._in_hessian = np.flatnonzero(self.free[second.rows] & self.free[second.columns])
        self._hessian_at = tuple(column[k[self._in_hessian]] for k in (second.rows, second.columns))

        self.live = self._rows - 1
        self.row_low, self.row_high = _limits(compiled.limits)

    def bodies(self, x: Floats) -> Floats:
        return self._at(x, "values")[1:]

    def violations(self, x: Floats) -> Floats:
        """How far each constraint of the model is from holding; infinite where it is undefined."""
        body = self.bodies(x)
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(self.row_low - body, body - self.row_high)
        return np.where(np.isnan(beyond), np.inf, beyond.clip(min=0))

    def contradiction(self) -> str:
        """What no choice of the free variables can mend, if that is plain before solving."""
        compiled = self.compiled
        for index in np.flatnonzero(self.free)[self.low > self.high]:
            return f"The lower bound of {compiled.variables[index].name} exceeds its upper bound."
        broken = self.violations(self.start) > CONSTANT_TOLERANCE
        broken[self.live] = False
        for index in np.flatnonzero(broken | (self.row_low > self.row_high)):
            return (
                f"{compiled.constraints[index].name} cannot hold, whatever the free variables are."
            )
        return ""

    def objective(self, x: Floats) -> float:
        return self.sign * float(self._at(x, "values")[0])

    def constraints(self, x: Floats) -> Floats:
        return self._at(x, "values")[self._rows]

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[self._gradient_columns] = self.sign * self._at(x, "jacobian")[self._in_gradient]
        return gradient

    def jacobian(self, x: Floats) -> Floats:
        return self._at(x, "jacobian")[self._in_jacobian]

    def jacobianstructure(self) -> tuple[Ints, ...]:
        return self._jacobian_at

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._at(x, "values")
        weights = np.zeros(1 + len(self.row_low))
        weights[0], weights[self._rows] = self.sign * objective_factor, multipliers
        return self._timed(self._functions.hessian, weights)[self._in_hessian]

    def hessianstructure(self) -> tuple[Ints, ...]:
        return self._hessian_at

    def _at(self, x: Floats, what: str) -> Floats:
        if not self._cache or not np.array_equal(x, self._point[self.free]):
            self._point[self.free], self._cache = x, {}
            self._timed(self._functions.move_to, self._point)
        if what not in self._cache:
            self._cache[what] = self._timed(getattr(self._functions, what))
        return self._cache[what]

    def _timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        # Outside a function's domain the result is NaN, and Ipopt shortens its step.
        with np.errstate(all="ignore"):
            result = function(*arguments)
        self.seconds += time.perf_counter() - began
        return result


def _check_variables(variables: list[Any]) -> None:
    continuous = {}
    for variable in variables:
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"{variable.name} is fixed but has no value")
        elif id(variable.domain) not in continuous:
            continuous[id(variable.domain)] = True
            if not variable.is_continuous():
                raise InputError(
                    f"{variable.name} is a discrete variable, and the solver takes continuous "
                    "problems: fix it or relax its domain"
                )


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    low = [-np.inf if low is None else current_value(low) for low, _ in pairs]
    high = [np.inf if high is None else current_value(high) for _, high in pairs]
    return np.array(low, dtype=float), np.array(high, dtype=float)


def _inside(low: Floats, high: Floats) -> Floats:
    """A start for a variable that has no value: zero, or the nearest bound."""
    return np.clip(np.zeros(len(low)), low, high)
