"""The nonlinear program of one solve, with the methods that cyipopt calls.

    minimise f(x)   subject to   row_low ≤ g(x) ≤ row_high,   low ≤ x ≤ high

x holds the free variables, and g the live constraints: those in which one of them appears. The
Hessian is the lower triangle of σ·∇²f + Σ λ·∇²g.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import some_of
from gridbound.solvers.algebraic.compiled import CompiledModel
from gridbound.solvers.algebraic.values import bounds_of, require_continuous, variable_bounds

# By how much a constraint without a free variable may miss: Ipopt's own default `tol`.
CONSTANT_TOLERANCE = 1e-8
NO_OBJECTIVE = "the model has no active objective, so the answer is merely some feasible point"


class NotFiniteError(ArithmeticError):
    """A function or a derivative is NaN or infinite here. The message names its component."""


class Program:
    """A maximisation is negated. `warnings` are about the model, whichever solver gets it."""

    def __init__(self, compiled: CompiledModel) -> None:
        self.compiled, self.seconds = compiled, 0.0
        objective, variables = compiled.objective, compiled.variables
        self.warnings: tuple[str, ...] = (NO_OBJECTIVE,) if objective is None else ()
        self.sign = 1.0 if objective is None or objective.is_minimizing() else -1.0

        require_continuous(variables)
        self.free = np.array([not variable.fixed for variable in variables], dtype=bool)
        self.free_variables = [variable for variable in variables if not variable.fixed]
        low, high = variable_bounds(variables)
        self._point = self._starting_point(low, high)
        self.start, self.low, self.high = self._point[self.free], low[self.free], high[self.free]
        self.row_low, self.row_high = bounds_of(compiled.constraints, compiled.limits)

        self._functions = compiled.functions(self.free)
        self._cache: dict[str, Floats] = {}
        self._select_free_entries()
        self.live = self._rows - 1

    def _starting_point(self, low: Floats, high: Floats) -> Floats:
        """A variable without a finite value starts at zero, or at the nearest bound."""
        variables = self.compiled.variables
        stored = np.array([variable.value for variable in variables], dtype=float)
        lacking = np.flatnonzero(~np.isfinite(stored))
        if odd := some_of(variables[k].name for k in lacking if variables[k].value is not None):
            self.warnings += (f"starting values that are NaN or infinite were left out: {odd}",)
        stored[lacking] = np.nan_to_num(np.clip(0.0, low, high), posinf=0, neginf=0)[lacking]
        return stored

    def _select_free_entries(self) -> None:
        """Which entries of the compiled derivatives are by free variables, and where they go."""
        column = np.cumsum(self.free) - 1
        first, second = self._functions.jacobian_pattern, self._functions.hessian_pattern
        on_free = self.free[first.columns]
        self._in_gradient = np.flatnonzero(on_free & (first.rows == 0))
        self._gradient_columns = column[first.columns[self._in_gradient]]
        self._in_jacobian = np.flatnonzero(on_free & (first.rows > 0))
        # A constraint without a free variable is a fact, and would make the Jacobian singular.
        self._rows, jacobian_rows = np.unique(first.rows[self._in_jacobian], return_inverse=True)
        self._jacobian_at = jacobian_rows, column[first.columns[self._in_jacobian]]
        self._in_hessian = np.flatnonzero(self.free[second.rows] & self.free[second.columns])
        self._hessian_at = tuple(column[k[self._in_hessian]] for k in (second.rows, second.columns))

    def violations(self, x: Floats) -> Floats:
        """How far each constraint of the model is from holding; infinite where it is undefined."""
        body = self._at(x, "values")[1:]
        with np.errstate(invalid="ignore", over="ignore"):
            beyond = np.maximum(self.row_low - body, body - self.row_high)
        return np.where(np.isnan(beyond), np.inf, beyond.clip(min=0))

    def contradiction(self) -> str:
        """What no choice of the free variables can mend, if that is plain before solving."""
        for k in np.flatnonzero(_is_empty(self.low, self.high)):
            return f"The lower bound of {self.free_variables[k].name} exceeds its upper bound."
        broken = self.violations(self.start) > CONSTANT_TOLERANCE
        broken[self.live] = False
        for k in np.flatnonzero(broken | _is_empty(self.row_low, self.row_high)):
            name = self.compiled.constraints[k].name
            return f"{name} cannot hold, whatever the free variables are."
        return ""

    def objective_value(self, x: Floats) -> float:
        """With the model's own sign. Unlike the methods below, it may be NaN or infinite."""
        return float(self._at(x, "values")[0])

    def objective(self, x: Floats) -> float:
        value = self.objective_value(x)
        if not np.isfinite(value):
            raise NotFiniteError(f"the value of {self.compiled.name_of(0)} is {value}")
        return self.sign * value

    def constraints(self, x: Floats) -> Floats:
        values = self._at(x, "values")[self._rows]
        if (k := _first_not_finite(values)) is not None:
            name = self.compiled.name_of(self._rows[k])
            raise NotFiniteError(f"the value of {name} is {values[k]}")
        return values

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[self._gradient_columns] = self.sign * self._slopes(x, self._in_gradient)
        return gradient

    def jacobian(self, x: Floats) -> Floats:
        return self._slopes(x, self._in_jacobian)

    def jacobianstructure(self) -> tuple[Ints, ...]:
        return self._jacobian_at

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._at(x, "values")
        weights = np.zeros(1 + len(self.row_low))
        weights[0], weights[self._rows] = self.sign * objective_factor, multipliers
        entries = self._curvatures(weights)
        if (k := _first_not_finite(entries)) is not None:
            name = self.compiled.name_of(self._row_that_spoils(k, weights))
            by = self.free_variables[self._hessian_at[0][k]].name
            raise NotFiniteError(f"the second derivative of {name} by {by} is not finite")
        return entries

    def hessianstructure(self) -> tuple[Ints, ...]:
        return self._hessian_at

    def _slopes(self, x: Floats, wanted: Ints) -> Floats:
        slopes = self._at(x, "jacobian")[wanted]
        if (k := _first_not_finite(slopes)) is not None:
            pattern, compiled = self._functions.jacobian_pattern, self.compiled
            name = compiled.name_of(pattern.rows[wanted[k]])
            by = compiled.variables[pattern.columns[wanted[k]]].name
            raise NotFiniteError(f"the derivative of {name} by {by} is {slopes[k]}")
        return slopes

    def _curvatures(self, weights: Floats) -> Floats:
        return self._timed(self._functions.hessian, weights)[self._in_hessian]

    def _row_that_spoils(self, entry: int, weights: Floats) -> int:
        """The Hessian is a sum over the rows, so halve them until the one at fault is left."""
        suspects = np.flatnonzero(weights)
        while len(suspects) > 1:
            half, rest = np.array_split(suspects, 2)
            of_half = np.zeros(len(weights))
            of_half[half] = weights[half]
            suspects = rest if np.isfinite(self._curvatures(of_half)[entry]) else half
        return int(suspects[0]) if len(suspects) else 0

    def _at(self, x: Floats, what: str) -> Floats:
        """The "values" or the "jacobian" of all rows, each computed once at a point."""
        if not self._cache or not np.array_equal(x, self._point[self.free]):
            self._point[self.free], self._cache = x, {}
            self._timed(self._functions.move_to, self._point)
        if what not in self._cache:
            self._cache[what] = self._timed(getattr(self._functions, what))
        return self._cache[what]

    def _timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        with np.errstate(all="ignore"):  # what is not finite is found afterwards, and named
            result = function(*arguments)
        self.seconds += time.perf_counter() - began
        return result


def _is_empty(low: Floats, high: Floats) -> Floats:
    return (low > high) | (low == np.inf) | (high == -np.inf)


def _first_not_finite(values: Floats) -> int | None:
    is_finite = np.isfinite(values)
    return None if is_finite.all() else int(is_finite.argmin())
