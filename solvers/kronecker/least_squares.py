"""min ‖A·(x⊗x) − b‖, equation (11): the core that section 2 reduces every problem to."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.kronecker.quadratic import QuadraticMap

MAX_ITERATIONS = 100
BOUNDARY_SHARE = 0.995


@dataclass(frozen=True)
class Fit:
    """`is_stationary` means that no step helps any more. That is a root only if `is_root`."""

    x: Floats
    residuals: tuple[float, ...]  # two-norms, at the start and after each step
    largest: tuple[float, ...]
    is_root: bool
    is_stationary: bool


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
    for damping in (0.0, 1e-6, 1e-2):
        step, multipliers = linear_least_squares(jacobian, -residual, system.exact, damping)
        falling = step[system.positive] / x[system.positive]
        longest = min(2.0, BOUNDARY_SHARE / max(-falling.min(initial=0), 1e-300))
        along = np.array([residual, jacobian @ step, system.a.second_order(step)])
        if (length := best_length(along, longest, system.exact, multipliers)) > 1e-4:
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
    """The algorithm of section 3.3. `tolerance` is for the largest residual."""
    norms, largest, moved = [], [], np.inf
    with np.errstate(all="ignore"):
        while True:
            residual = system.a(x) - system.b
            norms.append(float(np.linalg.norm(residual)))
            largest.append(float(abs(residual).max(initial=0)))
            is_root, is_stationary = largest[-1] < tolerance, moved < shortest_step
            if is_root or is_stationary or len(norms) > max_iterations or not norms[-1] < 1e100:
                return Fit(x, tuple(norms), tuple(largest), is_root, is_root or is_stationary)
            following = update(system, x)
            moved, x = float((abs(following - x) / (1 + abs(x))).max(initial=0)), following


def best_length(
    along: Floats, longest: float, exact: Bools | None = None, multipliers: Floats | None = None
) -> float:
    """The t in [0, longest] that minimises ‖r₀ + t·r₁ + t²·r₂‖², a quartic; `along` has the three.

    Exact rows count through their multipliers and a penalty, so that the step always descends.
    """
    linear = np.zeros(3)
    if exact is not None and multipliers is not None and exact.any():
        violation = np.linalg.norm(along[0, exact])
        if violation > 1e-9:
            linear = 2 * along[:, exact] @ multipliers
            weight = max(1.0, np.sqrt(10 * np.linalg.norm(multipliers) / violation))
            along = along * np.where(exact, min(weight, 1e3), 1)
        else:
            linear, along = 2 * along[:, exact] @ multipliers, along[:, ~exact]
    gram = along @ along.T
    quartic = np.array(
        [
            gram[2, 2],
            2 * gram[1, 2],
            gram[1, 1] + 2 * gram[0, 2] + linear[2],
            2 * gram[0, 1] + linear[1],
            0,
        ]
    )
    if not np.isfinite(quartic).all():
        return 0.0
    turning = np.roots(np.polyder(quartic)).real
    lengths = np.r_[min(1.0, longest), longest, 0, turning[(turning > 0) & (turning < longest)]]
    return float(lengths[np.polyval(quartic, lengths).argmin()])


def normal_matrix(
    jacobian: sparse.csr_array, exact: Bools, damping: float = 0.0
) -> sparse.csc_array:
    """[[JᵀJ, Cᵀ], [C, 0]] for the weighted rows J and the exact rows C."""
    soft, hard = jacobian[~exact], jacobian[exact]
    gain = soft.T @ soft
    if damping:
        gain = gain + damping * max(gain.diagonal().max(), 1) * sparse.eye_array(gain.shape[0])
    corner = -min(damping, 1e-10) * sparse.eye_array(hard.shape[0])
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
    for tried in (0.0, 1e-10) if rows >= size and not damping else (max(damping, 1e-10),):
        with suppress(RuntimeError):
            solution = splu(normal_matrix(jacobian, exact, tried)).solve(both)
            return solution[:size], solution[size:]
    return np.full(size, np.nan), np.zeros(exact.sum())
