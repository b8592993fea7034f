"""The KKT conditions of a quadratic program, equation (5), which are quadratic in all unknowns.

Each row c has a multiplier ρ, and each inequality a slack s. Each bound on w = (x, s) has a
distance z > 0, a multiplier μ > 0 and a sign e, which is +1 at a lower bound and −1 at an upper:

    ∇f + Jᵀρ − Σ e·μ = 0          c(x) − s = 0          μ∘z = γ

A step solves their linearisation (15). With Σ = diag(Σ μ ÷ z), and Δz, Δμ and Δs eliminated:

    ⎡ ∇²L + Σ_x + δ    Jᵀ                   ⎤ ⎡ Δx ⎤   ⎡ r_x                          ⎤
    ⎣ J                −(Σ_s + δ)⁻¹ − δ_c   ⎦ ⎣ Δρ ⎦ = ⎣ s − c(x) + (Σ_s + δ)⁻¹·r_s  ⎦

    r = Σ e·γ ÷ z − ∇_w L          Δs = (Σ_s + δ)⁻¹·(r_s + Δρ)          Δμ = (γ − μ∘Δz) ÷ z − μ

δ and δ_c are the primal and the dual regularisation (Nocedal and Wright, Numerical Optimization,
chapter 19). Row 0 is the objective f, whose ρ is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker.condensing import partition
from gridbound.solvers.kronecker.primal_dual import PrimalDual
from gridbound.solvers.kronecker.program import OBJECTIVE, SmoothProgram
from gridbound.solvers.kronecker.quadratic import with_entries
from gridbound.solvers.linalg.symmetric import (
    PRIMAL_SHIFT,
    Analysis,
    SaddleSystem,
    analyse,
)
from gridbound.solvers.optimisation.interior import next_regularisation

# Bounds are moved out by this much, so that the program has an interior even where they touch.
RELAXATION = 1e-10
START_MARGIN = 0.2  # the share of its range that the start keeps from each bound
NEAR_MARGIN = 1e-2  # and that of the line search, since the start may be the user's best guess
# A loose bound moves the start by at most this many times the size of its value.
FURTHEST_START = 10
# δ when it is first needed, its least value after that, and that at which no step is left.
FIRST_REGULARISATION, LEAST_REGULARISATION, LARGEST_REGULARISATION = 1e-4, 1e-8, 1e10
IDLE_ROW = 1e20  # on the diagonal of a row that constrains nothing, so that its Δρ is zero
FINEST_RESIDUAL = 1e-9  # no step is solved for more exactly: rounding would not allow it
# The objective is scaled anew when its largest slope has changed by this factor. A slope that falls
# below 1, or below the largest so far, or below the least here, is on its way to a minimum.
SLOPE_DRIFT, LEAST_SLOPE = 10, 1e-10
LARGEST_FITTED_MULTIPLIER = 1e3  # a larger estimate comes from rows that are nearly dependent


@dataclass(frozen=True)
class Shifts:
    """The small changes that keep the linear systems solvable.

    Attributes:
        primal: Of the upper diagonal, since the factorisation does not pivot.
        dual: Of the lower diagonal, tried in turn. With a small one, rounding can fake a wrong
            inertia. With a large one a right inertia is still right, but steps need correcting.
        bounds: Of the variables' bounds, outwards.
    """

    primal: float
    dual: tuple[float, ...]
    bounds: float


NETWORK_SHIFTS = Shifts(PRIMAL_SHIFT, (1e-12, 1e-10), RELAXATION)
# A model's flows are variables without curvature, on which the factorisation loses more digits.
# Its functions may be undefined beyond a bound, as x^1.5 is below zero.
MODEL_SHIFTS = Shifts(1e-7, (1e-10, 1e-9, 1e-8, 1e-7), 0.0)


class KktSystem:
    """Scaled so that each row's largest derivative is at most 1, with fixed variables removed.

    Attributes:
        constant_violation: The most by which a row without a free variable misses its bounds.
        objective: f at the last `evaluate`; likewise `infeasibility` and `dual_infeasibility`.
        residual: The scaled c − s there.
        regularisation: δ at the last `factorise`.
    """

    def __init__(
        self,
        program: SmoothProgram,
        shifts: Shifts,
        margin: float = START_MARGIN,
        analysis: Analysis | None = None,
    ) -> None:
        self._margin, self._shifts = margin, shifts
        self._program, self._free = program, np.flatnonzero(program.low < program.high)
        self._whole_x = program.start.clip(program.low, program.high)
        self._functions = program.functions.substituted(self._whole_x, self._free)
        x = inside(self._whole_x, program.low, program.high, margin)[self._free]
        self._size = len(x)
        values, jacobian = self._functions.with_jacobian(x)
        self._scale_rows(values, jacobian)
        self._add_slacks_and_bounds(x, values)
        self._hessian, self.residual = self._functions.curvature(x, self._scale), np.empty(0)
        patterns = self._hessian, jacobian[1:]
        unknowns = partition(program, self._free, self._inequalities)
        self.analysis = analyse(*patterns, unknowns, analysis)
        self._saddle = SaddleSystem(*patterns, shifts.primal, self.analysis.plan)

    def _scale_rows(self, values: Floats, jacobian: sparse.csr_array) -> None:
        low, high = self._program.row_low, self._program.row_high
        self._entry_counts, self._objective_entries = np.diff(jacobian.indptr), jacobian.indptr[1]
        has_entries, largest = self._entry_counts > 0, np.ones(len(values))
        firsts = jacobian.indptr[:-1][has_entries]
        largest[has_entries] = np.maximum.reduceat(abs(jacobian.data), firsts)
        self._scale = 1 / largest.clip(min=1)
        self._constrains = has_entries & (np.isfinite(low) | np.isfinite(high))
        self._first_slopes = abs(jacobian.data[: self._objective_entries])
        violation = np.maximum(low - values, values - high)
        self.constant_violation = violation[~has_entries].max(initial=0)

    def _add_slacks_and_bounds(self, x: Floats, values: Floats) -> None:
        program = self._program
        is_equation = program.row_low == program.row_high
        self._right = np.where(is_equation, program.row_low, 0)
        self._inequalities = rows = np.flatnonzero(self._constrains & ~is_equation)
        row_low, row_high, scale = program.row_low[rows], program.row_high[rows], self._scale[rows]
        self._start = np.r_[x, inside(values[rows], row_low, row_high, self._margin) * scale]
        low = np.r_[program.low[self._free], row_low * scale]
        high = np.r_[program.high[self._free], row_high * scale]
        ends = np.array([low, high])
        side, self._bounded = np.nonzero(np.isfinite(ends))
        self._sign = np.where(side == 0, 1.0, -1.0)
        relaxation = np.r_[np.full(len(x), self._shifts.bounds), RELAXATION * scale][self._bounded]
        self._bound = ends[side, self._bounded] - self._sign * relaxation
        self._room = (high - low)[self._bounded] + 2 * relaxation

    def begin(self, scaling: Callable[[Floats], float], gamma: float) -> PrimalDual:
        """The start, evaluated, with μ∘z = γ. `scaling` of the objective's slopes is 1 from now."""
        slopes = self._first_slopes[self._first_slopes > 0]
        self._steepest = max(scaling(slopes), LEAST_SLOPE) if len(slopes) else 1.0
        self._scale_objective(1 / self._steepest)
        self.regularisation = self._last_regularisation = 0.0
        rho = np.zeros(len(self._scale))
        rho[OBJECTIVE] = 1
        z = self._sign * (self._start[self._bounded] - self._bound)
        at = PrimalDual(self._start.copy(), rho, z, gamma / z)
        self.evaluate(at)
        return at

    def resume(self, x: Floats, rho: Floats, of_bounds: Floats, gamma: float) -> PrimalDual:
        """After `begin`: the iterate nearest to these `unscaled` values that has μ∘z ≥ γ."""
        objective_scale, rows = self._scale[OBJECTIVE], self._inequalities
        x, rho = x[self._free], rho * objective_scale / self._scale
        primal = np.r_[x, (self._functions(x) * self._scale)[rows]]
        upward = np.r_[of_bounds[self._free] * objective_scale, rho[rows]]
        mu = (-self._sign * upward[self._bounded]).clip(min=0)
        least = np.minimum(gamma / mu.clip(min=np.sqrt(gamma)), self._room * START_MARGIN)
        missing = least - self._sign * (primal[self._bounded] - self._bound)
        primal += self._by_primal(self._sign * missing.clip(min=0))
        z = self._sign * (primal[self._bounded] - self._bound)
        at = PrimalDual(primal, rho, z, np.maximum(mu, gamma / z))
        self.evaluate(at)
        return at

    def _scale_objective(self, scale: float) -> None:
        self._scale[OBJECTIVE] = scale
        self._entry_scale = np.repeat(self._scale, self._entry_counts)

    def rescaled(self, at: PrimalDual) -> PrimalDual:
        """The iterate itself, or the same for an objective whose largest slope is 1 again."""
        scale = self._scale[OBJECTIVE]
        slope = abs(self._jacobian.data[: self._objective_entries]).max(initial=0) / scale
        self._steepest = max(self._steepest, slope)
        factor = 1 / (scale * max(slope, min(self._steepest, 1)))
        if 1 / SLOPE_DRIFT < factor < SLOPE_DRIFT:
            return at
        self._scale_objective(factor * scale)
        at = replace(at, rho=np.r_[1, factor * at.rho[1:]], mu=factor * at.mu)
        self.evaluate(at)
        return at

    def with_fitted_multipliers(self, at: PrimalDual) -> PrimalDual:
        """With the ρ that makes ∇L least. Without one, the constraints would seem to be flat."""
        self._hessian = with_entries(self._hessian, np.zeros(self._hessian.nnz))
        self.residual = np.zeros(len(self.residual))
        if self.factorise(at, 1.0, 0.0):
            fitted = self.step(at, at.z * at.mu).rho
            if abs(fitted).max() < LARGEST_FITTED_MULTIPLIER:
                at = replace(at, rho=at.rho + fitted)
        self.regularisation = self._last_regularisation = 0.0
        self.evaluate(at)
        return at

    def evaluate(self, at: PrimalDual) -> None:
        x = at.primal[: self._size]
        values, jacobian = self._functions.with_jacobian(x)
        jacobian.data *= self._entry_scale
        self._gradient = np.concatenate([jacobian.T @ at.rho, -at.rho[self._inequalities]])
        self._hessian = self._functions.curvature(x, at.rho * self._scale)
        self._jacobian, self.residual = jacobian, self._residual(values, at.primal)
        self._dual_residual = abs(self._gradient - self._by_primal(at.mu * self._sign))
        self.objective = float(values[OBJECTIVE])
        self.infeasibility = float(abs(self.residual / self._scale).max())
        self.dual_infeasibility = float(self._dual_residual.max(initial=0))

    @property
    def price_error(self) -> float:
        """The dual infeasibility as it would be without the lifted variables."""
        amplified = self._dual_residual[: self._size] * self._program.amplification[self._free]
        return float(amplified.max(initial=self.dual_infeasibility))

    @property
    def scaled_objective(self) -> float:
        return self.objective * self._scale[OBJECTIVE]

    def factorise(
        self, at: PrimalDual, least_delta: float, dual_delta: float, shifts: tuple[float, ...] = ()
    ) -> bool:
        """Raise δ until the inertia shows that the step leads to a minimum, not to any root.

        `dual_delta` is δ_c, which lets a constraint lag rather than have its multiplier jump.
        `shifts` take the place of the usual dual ones.
        """
        self._saddle.set(self._hessian.data, self._jacobian.data[self._objective_entries :])
        sigma_x, sigma_s = np.split(self._by_primal(at.mu / at.z), [self._size])
        self._slack_inverse = np.where(self._constrains, 0, IDLE_ROW)
        delta, shifts = least_delta, shifts or self._shifts.dual
        while delta < LARGEST_REGULARISATION:
            self._slack_inverse[self._inequalities] = 1 / (sigma_s + delta)
            diagonal = np.concatenate([sigma_x + delta, -dual_delta - self._slack_inverse[1:]])
            if any(self._saddle.factorise(diagonal, shift) for shift in shifts):
                self.regularisation = delta
                self._last_regularisation = delta or self._last_regularisation
                return True
            least = LEAST_REGULARISATION if self._last_regularisation else FIRST_REGULARISATION
            delta = max(next_regularisation(delta, self._last_regularisation), least)
            shifts = shifts[-1:]
        return False

    def step(
        self, at: PrimalDual, products: Floats | float, accuracy: float | None = None
    ) -> PrimalDual:
        """The step towards μ∘z = `products`.

        It is rough, unless an `accuracy` gives the share of the present residuals that may remain.
        """
        size, rows = self._size, self._inequalities
        r = self._by_primal(self._sign * products / at.z) - self._gradient
        r_x, r_s, slack_inverse = r[:size], r[size:], self._slack_inverse[rows]
        right = np.concatenate([r_x, -self.residual[1:]])
        right[size + rows - 1] += r_s * slack_inverse
        if accuracy is None:
            solution = self._saddle.estimate(right)
        else:
            solution = self._saddle.solve(right, self._allowances(at, accuracy))
        rho = np.concatenate([[0], solution[size:]])
        primal = np.concatenate([solution[:size], (r_s + rho[rows]) * slack_inverse])
        z = self._sign * primal[self._bounded]
        return PrimalDual(primal, rho, z, (products - at.mu * z) / at.z - at.mu)

    def trial(
        self, at: PrimalDual, step: PrimalDual, length: float, gamma: float
    ) -> tuple[float, Floats]:
        """f − γ·Σ ln z and c − s, this far along the step. Outside the domain they are infinite."""
        primal = at.primal + length * step.primal
        try:
            values = self._functions(primal[: self._size])
        except ArithmeticError:
            return np.inf, np.full(len(self._scale), np.inf)
        barrier = np.log(at.z + length * step.z).sum()
        objective = values[OBJECTIVE] * self._scale[OBJECTIVE]
        return objective - gamma * barrier, self._residual(values, primal)

    def equation_sizes(self, at: PrimalDual) -> Floats:
        """How large the terms of each scaled equation are, and infinity for an inequality."""
        sizes = np.maximum(abs(self._jacobian) @ abs(at.primal[: self._size]), 1)
        sizes[self._inequalities] = np.inf
        return sizes

    def barrier_slope(self, at: PrimalDual, step: PrimalDual, gamma: float) -> float:
        """That of f − γ·Σ ln z along the step."""
        of_objective = (self._jacobian @ step.primal[: self._size])[OBJECTIVE]
        return of_objective - gamma * (step.z / at.z).sum()

    def unscaled(self, at: PrimalDual) -> tuple[Floats, Floats, Floats]:
        """x, ρ and the variables' bound multipliers. Both kinds are positive at an upper bound."""
        objective_scale = self._scale[OBJECTIVE]
        x, rho = self._whole_x.copy(), at.rho * self._scale / objective_scale
        x[self._free] = at.primal[: self._size]
        # What a fixed variable's bound must hold against is the gradient that is left at it.
        of_bounds = -self._program.functions.gradient(x, rho)
        of_bounds[self._free] = -self._by_primal(at.mu * self._sign)[: self._size] / objective_scale
        return x, rho, of_bounds

    def _residual(self, values: Floats, primal: Floats) -> Floats:
        """c(x) − s."""
        residual = np.where(self._constrains, (values - self._right) * self._scale, 0)
        residual[self._inequalities] -= primal[self._size :]
        return residual

    def _allowances(self, at: PrimalDual, accuracy: float) -> Floats:
        """What each equation of the step may miss by."""
        barrier = float(np.mean(at.z * at.mu)) if len(at.z) else 0
        dual = max(accuracy * max(self.dual_infeasibility, barrier), FINEST_RESIDUAL)
        primal = max(accuracy * self.infeasibility, FINEST_RESIDUAL)
        return np.concatenate([np.full(self._size, dual), primal * self._scale[1:]])

    def _by_primal(self, by_bound: Floats) -> Floats:
        """The sum over each variable's bounds."""
        return np.bincount(self._bounded, by_bound, len(self._start))


def inside(values: Floats, low: Floats, high: Floats, share: float) -> Floats:
    """The nearest values that keep this share of their ranges from each bound."""
    margin = share * np.where(np.isfinite(high - low), high - low, 1.0)
    margin = np.minimum(margin, FURTHEST_START * (1 + abs(values)))
    return np.clip(values, low + margin, high - margin)
