"""The KKT conditions of a quadratic program, equation (5), which are quadratic in all unknowns.

With a slack s for each inequality, and the distance z and multiplier μ of each bound on (x, s):

    ∇f + Jᵀρ − Σ ±μ = 0,    c(x) − s = 0,    μ·z = γ.
"""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker.program import QuadraticProgram
from gridbound.solvers.kronecker.quadratic import with_entries
from gridbound.solvers.linalg.symmetric import SaddleSystem

# Bounds are moved out by this much, so that the program has an interior even where they touch.
RELAXATION = 1e-10
PUSH = 0.2
DUAL_SHIFTS = (1e-12, 1e-10)
LARGEST_REGULARISATION = 1e10


@dataclass
class Unknowns:
    """`primal` is x followed by the slacks; `rho` has a 1 for the objective's row."""

    primal: Floats
    rho: Floats
    z: Floats
    mu: Floats

    def advance(self, step: "Unknowns", primal: float, dual: float, together: bool) -> None:
        self.primal += primal * step.primal
        self.z += primal * step.z
        self.rho += (primal if together else dual) * step.rho
        self.mu += dual * step.mu


class KktSystem:
    """Scaled so that each row's largest derivative is at most 1, with fixed variables removed."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program, self.free = program, np.flatnonzero(program.low < program.high)
        self.whole_x = program.start.clip(program.low, program.high)
        self.functions = program.functions.substituted(self.whole_x, self.free)
        low, high = program.low[self.free], program.high[self.free]
        x = _inside(self.whole_x[self.free], low, high)
        values, jacobian = self.functions.with_jacobian(x)

        self._counts, self._objective_entries = np.diff(jacobian.indptr), jacobian.indptr[1]
        has_entries, largest = self._counts > 0, np.ones(len(values))
        largest[has_entries] = np.maximum.reduceat(
            abs(jacobian.data), jacobian.indptr[:-1][has_entries]
        )
        self.scale = 1 / largest.clip(min=1)
        self.objective_slopes = abs(jacobian.data[: jacobian.indptr[1]])
        self._live = has_entries & (np.isfinite(program.row_low) | np.isfinite(program.row_high))
        self.constant_violation = np.maximum(program.row_low - values, values - program.row_high)[
            ~has_entries
        ].max(initial=0)
        is_equation = program.row_low == program.row_high
        self._right = np.where(is_equation, program.row_low, 0)
        self._slacked = rows = np.flatnonzero(self._live & ~is_equation)

        self.size = len(x)
        slacks = _inside(values[rows], program.row_low[rows], program.row_high[rows])
        self.start = np.r_[x, slacks * self.scale[rows]]
        ends = np.c_[
            [low, high], [program.row_low[rows], program.row_high[rows]] * self.scale[rows]
        ]
        side, self._bounded = np.nonzero(np.isfinite(ends))
        self._sign = 1.0 - 2 * side
        relaxation = RELAXATION * np.r_[np.ones(len(x)), self.scale[rows]][self._bounded]
        self._bound = ends[side, self._bounded] - self._sign * relaxation
        self._saddle = SaddleSystem(self.functions.curvature(self.scale), jacobian[1:])

    def begin(self, objective_scale: float, barrier: float) -> Unknowns:
        """A point on the central path's complementarity, μ·z = γ."""
        self.scale[0] = objective_scale
        self._entry_scale = np.repeat(self.scale, self._counts)
        self.regularisation = self._last_regularisation = 0.0
        z = self._sign * (self.start[self._bounded] - self._bound)
        return Unknowns(self.start.copy(), np.eye(1, len(self.scale))[0], z, barrier / z)

    def evaluate(self, at: Unknowns) -> None:
        values, jacobian = self.functions.with_jacobian(at.primal[: self.size])
        self._jacobian = with_entries(jacobian, jacobian.data * self._entry_scale)
        self.objective = float(values[0])
        self._primal_residual = self._residual(values, at.primal)
        self._gradient = np.concatenate([self._jacobian.T @ at.rho, -at.rho[self._slacked]])
        self.infeasibility = float(abs(self._primal_residual / self.scale).max())
        self.dual_infeasibility = float(
            abs(self._gradient - self._by_primal(at.mu * self._sign)).max(initial=0)
        )

    def _residual(self, values: Floats, primal: Floats) -> Floats:
        residual = (values - self._right) * self.scale * self._live
        residual[self._slacked] -= primal[self.size :]
        return residual

    def descending_length(
        self, at: Unknowns, step: Unknowns, gamma: float, longest: float
    ) -> float:
        """Halve the step until it lowers the barrier objective plus a penalty on infeasibility."""
        penalty = 2 * np.linalg.norm((at.rho + step.rho)[1:])

        def merit(length: float) -> float:
            primal = at.primal + length * step.primal
            values = self.functions(primal[: self.size])
            barrier = np.log(at.z + length * step.z).sum()
            return (
                values[0] * self.scale[0]
                - gamma * barrier
                + penalty * np.linalg.norm(self._residual(values, primal))
            )

        now = merit(0.0)
        lengths = longest / 2 ** np.arange(20)
        return float(next((t for t in lengths if merit(t) <= now + 1e-12 * abs(now)), lengths[-1]))

    def _by_primal(self, by_bound: Floats) -> Floats:
        return np.bincount(self._bounded, by_bound, len(self.start))

    def factorise(self, at: Unknowns, least_regularisation: float, softness: float) -> bool:
        """Add to the Hessian's diagonal until the step leads to a minimum, not to any root.

        `softness` lets a constraint lag rather than have its multiplier jump.
        """
        hessian = self.functions.curvature(at.rho * self.scale)
        self._saddle.set(hessian.data, self._jacobian.data[self._objective_entries :])
        stiffness = self._by_primal(at.mu / at.z)
        self._give = np.where(self._live, 0, 1e20)
        extra = least_regularisation
        while extra < LARGEST_REGULARISATION:
            self._give[self._slacked] = 1 / (stiffness[self.size :] + extra)
            diagonal = np.concatenate([stiffness[: self.size] + extra, -softness - self._give[1:]])
            # Rounding can fake a wrong inertia; with the larger shift, a right one is still right.
            shifts = DUAL_SHIFTS if extra == least_regularisation else DUAL_SHIFTS[1:]
            if any(self._saddle.factorise(diagonal, shift) for shift in shifts):
                self.regularisation = extra
                self._last_regularisation = extra or self._last_regularisation
                return True
            extra = max(8 * extra, self._last_regularisation / 3 or 1e-4, 1e-8)
        return False

    def step(
        self, at: Unknowns, products: Floats | float, accuracy: float | None = None
    ) -> Unknowns:
        """The solution of (15) that aims at μ·z = `products`; rough unless an accuracy is given."""
        size, slacked = self.size, self._slacked
        force = self._by_primal(self._sign * products / at.z) - self._gradient
        right = np.concatenate([force[:size], -self._primal_residual[1:]])
        right[size - 1 + slacked] += force[size:] * self._give[slacked]
        if accuracy is None:
            solution = self._saddle.estimate(right)
        else:
            dual = max(
                accuracy
                * max(self.dual_infeasibility, float(np.mean(at.z * at.mu)) if len(at.z) else 0),
                1e-9,
            )
            primal = max(accuracy * self.infeasibility, 1e-9)
            solution = self._saddle.solve(
                right, np.concatenate([np.full(size, dual), primal * self.scale[1:]])
            )
        rho = np.concatenate([[0], solution[size:]])
        moved = np.concatenate(
            [solution[:size], (force[size:] + rho[slacked]) * self._give[slacked]]
        )
        z = self._sign * moved[self._bounded]
        return Unknowns(moved, rho, z, (products - at.mu * z) / at.z - at.mu)

    def unscaled(self, at: Unknowns) -> tuple[Floats, Floats, Floats]:
        """x, and the multipliers of the rows and the variables: positive at an upper bound."""
        x, rho = self.whole_x.copy(), at.rho * self.scale / self.scale[0]
        x[self.free] = at.primal[: self.size]
        # What a fixed variable's bound must hold against is the gradient that is left at it.
        pressure = -(self.program.functions.gradient(x, rho))
        pressure[self.free] = -self._by_primal(at.mu * self._sign)[: self.size] / self.scale[0]
        return x, rho, pressure


def _inside(values: Floats, low: Floats, high: Floats) -> Floats:
    margin = PUSH * np.where(np.isfinite(high - low), high - low, 1.0)
    # A loose bound should not drag the start far from where it was put.
    margin = np.minimum(margin, 10 * (1 + abs(values)))
    return np.clip(values, low + margin, high - margin)
