"""The interior-point method of section 3.5, on the KKT system of a quadratic program.

The paper imposes μ·z = 0 from the start, which jams at the boundary. This follows μ·z = γ towards
γ = 0, with Mehrotra's choice of γ. As in (23), a step stops short of where z or μ would vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.solvers.interior import centring, reach
from gridbound.solvers.kronecker.kkt import KktSystem, Unknowns
from gridbound.solvers.kronecker.program import QuadraticProgram
from gridbound.solvers.optimisation.iteration import Iteration

FEASIBILITY = 2e-8
STEP_ACCURACY = 1e-2
DIVERGED_MULTIPLIER = 1e10
PATIENCE = 8
STALLED = 25


@dataclass(frozen=True)
class Attempt:
    """`scaling` is the statistic of the objective's slopes that is scaled to 1."""

    scaling: Callable[[Floats], float]
    softness: float
    is_cautious: bool = False


# Each starts afresh. The last is slow, because it takes only steps that descend.
ATTEMPTS = (Attempt(np.max, 1e-6), Attempt(np.mean, 1e-8), Attempt(np.max, 0.0, is_cautious=True))


@dataclass(frozen=True)
class Optimum:
    """The multipliers of rows (`rho`) and variables (`pressure`) are positive at upper bounds."""

    x: Floats
    objective: float
    rho: Floats
    pressure: Floats
    history: tuple[Iteration, ...]
    failure: str
    is_rough: bool


@dataclass(frozen=True)
class Settings:
    """`tolerance` is the relative duality gap, and `max_iterations` holds for each attempt."""

    tolerance: float = 1e-7
    max_iterations: int = 150

    def __post_init__(self) -> None:
        if self.tolerance >= 1:
            raise InputError(f"the tolerance must lie between 0 and 1, not {self.tolerance}")


def minimise(
    program: QuadraticProgram,
    settings: Settings,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> Optimum:
    system, history = KktSystem(program), list[Iteration]()

    def record(gap: float, step: float) -> None:
        measures = system.objective, system.infeasibility, system.dual_infeasibility, gap, step
        history.append(Iteration(len(history), *measures, restoring=False))
        if on_iteration:
            on_iteration(history[-1])

    slopes = system.objective_slopes[system.objective_slopes > 0]
    with np.errstate(all="ignore"):
        for attempt in ATTEMPTS:
            at = system.begin(1 / (attempt.scaling(slopes) if len(slopes) else 1), 1.0)
            failure, is_rough = _follow(system, at, attempt, settings, record)
            if not failure or system.constant_violation > FEASIBILITY:
                break
        x, rho, pressure = system.unscaled(at)
    return Optimum(x, system.objective, rho, pressure, tuple(history), failure, is_rough)


def _follow(
    system: KktSystem,
    at: Unknowns,
    attempt: Attempt,
    settings: Settings,
    record: Callable[[float, float], None],
) -> tuple[str, bool]:
    """Why it failed, if it did; and whether it settled for the looser tolerance."""
    tolerance, max_iterations = settings.tolerance, settings.max_iterations
    bounds, lingering, length = max(len(at.z), 1), 0, 0.0
    infeasibilities: list[float] = []
    for _ in range(max_iterations + 1):
        system.evaluate(at)
        gap, largest = at.z @ at.mu, abs(at.rho).max()
        record(gap / bounds, length)
        if system.constant_violation > FEASIBILITY:
            return "a constraint cannot hold, whatever the free variables are", False
        wanted_gap = tolerance * max(abs(system.objective) * system.scale[0], 1e-2)
        stationarity = system.dual_infeasibility / max(1, largest / 100) / tolerance
        # Where the objective is flat, steps wander without end. Damping them restores feasibility.
        lingering += bool(gap < 10 * wanted_gap and stationarity < 1e3)
        slack = 1 if lingering <= PATIENCE else 100
        if (
            system.infeasibility < FEASIBILITY
            and gap < slack * wanted_gap
            and stationarity < 10 * slack
        ):
            return "", not (gap < wanted_gap and stationarity < 10)
        if not largest < DIVERGED_MULTIPLIER:
            return (
                "its multipliers grew without bound, as they do when the limits cannot be met",
                False,
            )
        infeasibilities.append(system.infeasibility)
        if min(infeasibilities[-STALLED:]) > max(
            0.7 * min(infeasibilities[:-STALLED], default=np.inf), 1e-2
        ):
            return (
                "it came no nearer to meeting the constraints, which does not prove that they "
                "cannot be met",
                False,
            )
        if not system.factorise(
            at,
            1e-6 * 3.0 ** min(lingering - PATIENCE, 14) * (lingering > PATIENCE),
            attempt.softness * min(gap / bounds, 1),
        ):
            return "its linear system became singular", False

        gamma, correction = _aim(system, at, attempt, wanted_gap)
        step = system.step(at, gamma - correction, STEP_ACCURACY)
        share = float(np.clip(1 - gap / bounds, 0.99, 1 - 1e-8))
        length = reach(at.z, step.z, share)
        if attempt.is_cautious:
            length = system.descending_length(at, step, gamma, length)
        at.advance(step, length, reach(at.mu, step.mu, share), attempt.is_cautious)
    return f"no optimum was found in {max_iterations} iterations", False


def _aim(
    system: KktSystem, at: Unknowns, attempt: Attempt, wanted_gap: float
) -> tuple[float, Floats | float]:
    """γ from how far a step to γ = 0 would get, and that step's second-order error in μ·z."""
    affine = system.step(at, 0.0)
    least = 0.3 if attempt.is_cautious or system.regularisation else 0.01
    gamma, correction = centring(at.z, affine.z, at.mu, affine.mu, least, wanted_gap)
    return gamma, 0.0 if attempt.is_cautious else correction
