"""min ‖A·(x⊗x) − b‖, equation (11): the core that section 2 reduces every problem to.

With the residual r = A·(x⊗x) − b and the Jacobian J = A·(I⊗x + x⊗I), each iteration takes

    x̂ = argmin ‖b − ½·J·x̂‖          x ← x + α·(x̂ − x)                              (15), (16)

Here d = (x̂ − x)/2 = argmin ‖r + J·d‖, and t = 2α. Along it the residual is exactly
r + t·J·d + t²·A·(d⊗d), so the best t minimises a quartic.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.kronecker.quadratic import QuadraticMap
from gridbound.solvers.linalg.quartic import best_length

MAX_ITERATIONS = 100
FRACTION_TO_BOUNDARY = 0.995  # a step uses at most this much of a variable that must stay positive
LONGEST_LENGTH = 2.0  # t at α = 1, which is x̂ itself
# Levenberg-Marquardt dampings, relative to the largest entry of JᵀJ. The next is tried while the
# best t is below `USEFUL_LENGTH`.
DAMPINGS, USEFUL_LENGTH = (0.0, 1e-6, 1e-2), 1e-4
LEAST_DAMPING = 1e-10  # enough to make a singular system solvable, and too little to bend its step
DIVERGED_RESIDUAL = 1e100  # the quartic's coefficients would soon overflow
TINY = 1e-300  # divides in place of zero


@dataclass(frozen=True)
class Fit:
    """`is_stationary` means that no step helps any more. That is a root only if `is_root`."""

    x: Floats
    residuals: tuple[float, ...]  # two-norms, at the start and after each step
    largest: tuple[float, ...]
    is_root: bool
    is_stationary: bool

    def why_no_root(self, unit: str = "") -> str:
        """Empty for a root. The `unit` of the residuals starts with its space."""
        if self.is_root:
            return ""
        ending = "the least squares settled" if self.is_stationary else "the iterations ended"
        return f"{ending} at a residual of {self.largest[-1]:.3g}{unit}, which is no solution"


@dataclass(frozen=True)
class System:
    """Rows marked `exact` are constraints. Variables listed in `positive` stay above zero."""

    a: QuadraticMap
    b: Floats
    exact: Bools
    positive: Ints = field(default_factory=lambda: np.empty(0, dtype=int))

    def linearised(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        values, jacobian = self.a.with_jacobian(x)
        return values - self.b, jacobian

    def half_way(self, x: Floats) -> Floats:
        """(x̂ − x)/2 for the x̂ of equation (15). It is the Gauss-Newton step."""
        residual, jacobian = self.linearised(x)
        return linear_least_squares(jacobian, -residual, self.exact)[0]


Update = Callable[[System, Floats], Floats]


def direct(system: System, x: Floats) -> Floats:
    """Equation (16) with α = ½, as published. The residual can rise."""
    return x + system.half_way(x)


def line_search(system: System, x: Floats) -> Floats:
    """Equation (16) with the best α, which makes the claim of (18) true: the residual never rises.

    With `positive` variables it is the interior-point method, whose α also obeys (23).
    """
    residual, jacobian = system.linearised(x)
    # Near a singular Jacobian the step is too long to be of use; a damped one still descends.
    for damping in DAMPINGS:
        step, multipliers = linear_least_squares(jacobian, -residual, system.exact, damping)
        falling = step[system.positive] / x[system.positive]
        longest = min(LONGEST_LENGTH, FRACTION_TO_BOUNDARY / max(-falling.min(initial=0), TINY))
        along = np.array([residual, jacobian @ step, system.a.second_order(step)])
        length = best_length(along, longest, system.exact, multipliers)
        if length > USEFUL_LENGTH:
            break
    return x + length * step if length else x


def alternating(system: System, x: Floats) -> Floats:
    """Steps I and II of (13). A is symmetric in its two factors, so each is one x̂ of (15)."""
    left = x + 2 * system.half_way(x)
    return left + 2 * system.half_way(left)


def modified_alternating(system: System, x: Floats) -> Floats:
    """With step III, which averages the two factors."""
    return direct(system, x + 2 * system.half_way(x))


def iterate(
    system: System,
    x: Floats,
    update: Update = line_search,
    tolerance: float = 1e-10,
    max_iterations: int = MAX_ITERATIONS,
    shortest_step: float = 1e-11,
) -> Fit:
    """The algorithm of section 3.3. `tolerance` is for the largest residual.

    It is stationary once no variable moves by more than `shortest_step`, relative to 1 + |x|.
    """
    norms, largest, moved = [], [], np.inf
    with np.errstate(all="ignore"):
        while True:
            residual = system.a(x) - system.b
            norms.append(float(np.linalg.norm(residual)))
            largest.append(float(abs(residual).max(initial=0)))
            is_root, is_stationary = largest[-1] < tolerance, moved < shortest_step
            has_diverged = not norms[-1] < DIVERGED_RESIDUAL
            if is_root or is_stationary or has_diverged or len(norms) > max_iterations:
                return Fit(x, tuple(norms), tuple(largest), is_root, is_root or is_stationary)
            following = update(system, x)
            moved, x = float((abs(following - x) / (1 + abs(x))).max(initial=0)), following


def normal_matrix(
    jacobian: sparse.csr_array, exact: Bools, damping: float = 0.0
) -> sparse.csc_array:
    """[[JᵀJ, Cᵀ], [C, 0]] for the weighted rows J and the exact rows C."""
    soft, hard = jacobian[~exact], jacobian[exact]
    gain = soft.T @ soft
    if damping:
        gain = gain + damping * max(gain.diagonal().max(), 1) * sparse.eye_array(gain.shape[0])
    corner = -min(damping, LEAST_DAMPING) * sparse.eye_array(hard.shape[0])
    return sparse.block_array([[gain, hard.T], [hard, corner]], format="csc")


def linear_least_squares(
    jacobian: sparse.csr_array, right: Floats, exact: Bools | None = None, damping: float = 0.0
) -> tuple[Floats, Floats]:
    """The step, and the multipliers of the exact rows. A singular system is damped slightly."""
    rows, size = jacobian.shape
    exact = np.zeros(rows, dtype=bool) if exact is None else exact
    if rows == size and not damping:
        with suppress(RuntimeError):
            return splu(jacobian.tocsc()).solve(right), np.zeros(exact.sum())
    both = np.r_[jacobian[~exact].T @ right[~exact], right[exact]]
    dampings = [max(damping, LEAST_DAMPING)]
    if rows >= size and not damping:
        dampings.insert(0, 0.0)
    for tried in dampings:
        with suppress(RuntimeError):
            solution = splu(normal_matrix(jacobian, exact, tried)).solve(both)
            return solution[:size], solution[size:]
    return np.full(size, np.nan), np.zeros(exact.sum())
