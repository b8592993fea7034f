"""Every stated limit as a row of h(z) ≥ 0.

    h = ±(matrix·z − bound)       for the bounds on z, and for each `LinearValue`
    h = 1 − |l|², l = f(z) ÷ bound  for each `ComplexSize`

The second has ∂h = −2·Re(conj(l)·∂l), and −μ·h has the Hessian 2μ·Re(∂lᴴ·∂l + conj(l)·∂²l).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.limits import OUTWARD, SIDES, Limit, in_service
from gridbound.solvers.reduced_gradient.exponentials import Exponentials, scaled_rows, stacked
from gridbound.solvers.reduced_gradient.problem import PolarProblem
from gridbound.solvers.reduced_gradient.statements import (
    STATEMENTS,
    ComplexSize,
    LinearValue,
    bound_multipliers,
)

# Bounds are moved out by this much, so that limits that touch still leave an interior.
RELAXATION = 1e-9
OWN_BOUNDS = "z"
# The output with which the bound of a limit that has `slopes` moves.
_OWN_P = {"generators": "p", "dc_lines": "dc_p"}


@dataclass(frozen=True)
class _Rows:
    """Consecutive rows of h: one side of one limit, for these `elements` of its `bound`."""

    name: str
    side: str
    elements: Ints
    bound: Floats


class LimitRows:
    """h, with the linear rows first. A fixed variable has bounds only if it is `dependent`."""

    def __init__(self, problem: PolarProblem, dependent: Bools) -> None:
        self._problem = problem
        limits = problem.options.limits(problem.net)
        self._limits = {
            name: limit for name, limit in limits.items() if not problem.options.waives(limit)
        }
        self._linear, matrices, offsets = list[_Rows](), [], []
        for rows, matrix in self._linear_rows(dependent):
            inward = -OUTWARD[rows.side]
            self._linear.append(rows)
            matrices.append(inward * matrix[rows.elements])
            offsets.append(RELAXATION - inward * rows.bound[rows.elements])
        self._matrix, self._offset = sparse.vstack(matrices, format="csr"), np.concatenate(offsets)

        sizes = list(self._size_rows())
        self._sizes = [rows for rows, _ in sizes]
        self._size_bounds = np.concatenate([[], *(r.bound[r.elements] for r in self._sizes)])
        self._loading = stacked([loading for _, loading in sizes]) if sizes else None

    def values(self, z: Floats) -> Floats:
        linear = self._matrix @ z + self._offset
        if self._loading is None:
            return linear
        return np.concatenate([linear, 1 - abs(self._loading(z)) ** 2])

    def excess_pu(self, values: Floats) -> Floats:
        """How far each limit is exceeded; negative if it is kept."""
        linear, of_sizes = np.split(values, [len(self._offset)])
        return np.concatenate([-linear, (np.sqrt(1 - of_sizes) - 1) * self._size_bounds])

    def jacobian(self, z: Floats) -> sparse.csr_array:
        if self._loading is None:
            return self._matrix
        of_sizes = scaled_rows(-2 * np.conj(self._loading(z)), self._loading.jacobian(z)).real
        return sparse.vstack([self._matrix, of_sizes], format="csr")

    def hessian(self, z: Floats, mu: Floats) -> sparse.csr_array:
        """Of −μ·h."""
        if self._loading is None:
            return sparse.csr_array((len(z), len(z)))
        weights, slope = 2 * mu[len(self._offset) :], self._loading.jacobian(z)
        term_weights = (weights * np.conj(self._loading(z))) @ self._loading.sums
        outer = (slope.conj().T @ scaled_rows(weights, slope)).real
        return outer + self._loading.hessian(z, term_weights)

    def multipliers_by_limit(self, z: Floats, mu: Floats, gradient: Floats) -> dict[str, Floats]:
        """What relaxing each side gains. A fixed variable's bounds hold the `gradient` of L."""
        problem, found = self._problem, dict[str, Floats]()
        per_unit = mu.copy()
        if self._loading is not None:  # h = 1 − |l|² falls by 2·|l| ÷ bound for each unit of |f|
            per_unit[len(self._offset) :] *= 2 * abs(self._loading(z)) / self._size_bounds
        for rows in self._linear + self._sizes:
            own, per_unit = np.split(per_unit, [len(rows.elements)])
            by_element = np.bincount(rows.elements, own, len(rows.bound))
            if rows.name == OWN_BOUNDS:
                held = (-OUTWARD[rows.side] * gradient).clip(min=0)
                by_variable = by_element + np.where(problem.low == problem.high, held, 0)
                found |= bound_multipliers(problem, z, rows.side, by_variable)
            else:
                found[f"{rows.name}_{rows.side}"] = by_element
        return found

    def _linear_rows(self, dependent: Bools) -> Iterator[tuple[_Rows, sparse.csr_array]]:
        problem = self._problem
        can_move = (problem.low < problem.high) | dependent
        for side, bound in zip(SIDES, (problem.low, problem.high), strict=True):
            bounded = np.flatnonzero(can_move & np.isfinite(bound))
            yield _Rows(OWN_BOUNDS, side, bounded, bound), problem.pick(np.arange(problem.size))
            for name, statement in STATEMENTS.items():
                if isinstance(statement, LinearValue) and (rows := self._rows_of(name, side)):
                    yield rows, self._less_slope(self._limits[name], side, statement)

    def _less_slope(self, limit: Limit, side: str, statement: LinearValue) -> sparse.csr_array:
        """The matrix of value − slope·P, whose bound is constant."""
        matrix = statement.matrix(self._problem)
        if limit.slopes is None:
            return matrix
        slope = limit.slopes(self._problem.net)[SIDES.index(side)]
        return matrix - scaled_rows(slope, self._problem.output(_OWN_P[limit.table]))

    def _size_rows(self) -> Iterator[tuple[_Rows, Exponentials]]:
        for name, statement in STATEMENTS.items():
            if isinstance(statement, ComplexSize) and (rows := self._rows_of(name, "max")):
                function = statement.function(self._problem)
                yield rows, function.chosen(rows.elements, 1 / rows.bound[rows.elements])

    def _rows_of(self, name: str, side: str) -> _Rows | None:
        """None if the problem has no such bound."""
        if name not in self._limits:
            return None
        limit, net = self._limits[name], self._problem.net
        bound = limit.bounds_pu(net)[SIDES.index(side)]
        elements = np.flatnonzero(in_service(net, limit.table) & np.isfinite(bound))
        return _Rows(name, side, elements, bound) if len(elements) else None
