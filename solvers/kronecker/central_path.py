"""The primal-dual interior-point method that takes the place of section 3.5.

The paper imposes μ∘z = 0 from the start, which jams at the boundary (see `published.py`). This
follows the central path μ∘z = γ towards γ = 0, with Mehrotra's choice of γ. As in (23), a step
stops short of where z or μ would vanish, but each has its own length: with the fraction to the
boundary τ,

    α = the longest step, up to 1, with z + α·Δz ≥ (1 − τ)·z          and likewise for μ
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker.kkt import NETWORK_SHIFTS, KktSystem
from gridbound.solvers.kronecker.primal_dual import PrimalDual
from gridbound.solvers.kronecker.program import SmoothProgram
from gridbound.solvers.kronecker.stopping import (
    OUT_OF_TIME,
    SINGULAR,
    Journal,
    PathEnd,
    StoppingRule,
    is_far_from_stationary,
)
from gridbound.solvers.linalg.symmetric import Analysis
from gridbound.solvers.linalg.vectors import dot
from gridbound.solvers.optimisation import interior
from gridbound.solvers.optimisation.interior import FEASIBILITY, longest_step
from gridbound.solvers.optimisation.iteration import Iteration

FIRST_BARRIER = 1.0  # γ at the start: as large as the scaled objective's slopes
WARM_BARRIER = 1e-6  # and near an earlier optimum; with less, a limit is slow to become binding
SETTLED_BARRIER = 0.1  # above this γ, an affine step can be too wild to be corrected boldly
STEP_ACCURACY = 1e-2  # the share of the residuals that an inexact Newton step may leave
FRACTIONS_TO_BOUNDARY = (0.99, 1 - 1e-8)  # τ = 1 − γ within these, so that the end is superlinear
MERIT_HALVINGS = 20  # they leave a millionth of the step
MERIT_ROUNDING = 1e-12  # a relative rise of the merit function that counts as none
# Of an equation's terms. A step that errs by more can leap past the nose of the power flow.
TRUSTED_ERROR = 0.1
LONGEST_MOVE = 1e3  # relative; without curvature, only the shifts would limit a step
STALL = interior.StallRule(window=25, share=0.7, floor=1e-2)
DOMAIN_HALVINGS = 60  # a step that is any shorter is lost in rounding


@dataclass(frozen=True)
class Strategy:
    """One way to follow the path.

    Attributes:
        scaling: The statistic of the objective's slopes that is scaled to 1.
        dual_regularisation: δ_c, as a share of γ.
        barrier_floor: γ falls no lower than this share of ∇L. If it falls ahead of ∇L where the
            objective is nearly flat, the iterates creep along the bounds.
        dual_shifts: Those of the factorisation, if not the system's own.
        is_cautious: Whether it takes only steps that lower a merit function, which is slow.
        is_bold: Whether its corrector is the larger one of `interior.centring`.
        is_wary: Whether it allows for strongly curved functions: it takes only a
            `trusted_length`, and scales the objective anew when its slopes change by much.
        impatience: When it is given up early, for want of progress.
    """

    scaling: Callable[[Floats], float]
    dual_regularisation: float
    barrier_floor: float = 0.0
    dual_shifts: tuple[float, ...] = ()
    is_cautious: bool = False
    is_bold: bool = False
    is_wary: bool = False
    impatience: interior.StallRule | None = None


# Each starts afresh after a failure. An optimum that stays far from stationary gets one more try.
STRATEGIES = (
    Strategy(np.max, 1e-6, is_bold=True),
    Strategy(np.max, 1e-6, barrier_floor=1e-2),
    Strategy(np.mean, 1e-8),
    Strategy(np.max, 0.0, is_cautious=True),
)
# From an earlier optimum. If that is not soon of use, a fresh start is faster.
WARM = Strategy(np.max, 1e-6, impatience=interior.StallRule(window=10, share=0.5, floor=0.0))
# From a rough optimum. Near the nose of the power flow J is almost singular, and the usual shifts
# outweigh it: the inertia then seems wrong, and the δ that this calls for makes the steps creep.
POLISH = replace(WARM, dual_regularisation=0.0, dual_shifts=(1e-16, 1e-14))


@dataclass(frozen=True)
class ProgramOptimum:
    """`rho`, of the rows, and the variables' `bound_multipliers` are positive at upper bounds.

    The `analysis` of its linear systems serves any program with the same pattern.
    """

    x: Floats
    rho: Floats
    bound_multipliers: Floats
    objective: float
    history: tuple[Iteration, ...]
    failure: str
    is_rough: bool
    analysis: Analysis | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, system: KktSystem, at: PrimalDual, end: PathEnd, journal: Journal
    ) -> "ProgramOptimum":
        history = tuple(journal.history)
        return cls(*system.unscaled(at), system.objective, history, *end, system.analysis)


def minimise(
    program: SmoothProgram,
    journal: Journal,
    near: ProgramOptimum | None = None,
    analysis: Analysis | None = None,
) -> ProgramOptimum:
    """By each of the `STRATEGIES` in turn, which suit the quadratic program of a network.

    Before them it tries from `near`, the optimum of a program with the same variables and rows.
    An earlier `analysis` is used if the pattern is still the same.
    """
    system = KktSystem(program, NETWORK_SHIFTS, analysis=analysis)
    if near:
        optimum = follow(system, WARM, journal, near)
        if optimum.failure in ("", OUT_OF_TIME) and not optimum.is_rough:
            return optimum
    rough: ProgramOptimum | None = None
    for strategy in STRATEGIES:
        optimum = follow(system, strategy, journal)
        is_far = is_far_from_stationary(system, journal)
        if optimum.is_rough:
            polished = follow(system, POLISH, journal, optimum)
            if not (polished.failure or polished.is_rough):
                return polished
            optimum = replace(optimum, history=polished.history)
        if rough:  # it had one more try
            is_better = not optimum.failure and optimum.objective <= rough.objective
            return optimum if is_better else replace(rough, history=optimum.history)
        if optimum.is_rough and is_far:
            rough = optimum
        elif optimum.failure in ("", OUT_OF_TIME) or system.constant_violation > FEASIBILITY:
            break
    return optimum


@np.errstate(all="ignore")
def follow(
    system: KktSystem, strategy: Strategy, journal: Journal, near: ProgramOptimum | None = None
) -> ProgramOptimum:
    """One attempt, by the algorithm of section 3.3."""
    stopping = StoppingRule(system, journal, STALL, strategy.impatience)
    at, length = system.begin(strategy.scaling, FIRST_BARRIER), 0.0
    if near:
        at = system.resume(near.x, near.rho, near.bound_multipliers, WARM_BARRIER)
    while not (end := stopping.end_at(at, length)):
        dual_delta = strategy.dual_regularisation * min(at.barrier, 1)
        if not system.factorise(at, stopping.damping, dual_delta, strategy.dual_shifts):
            end = PathEnd(SINGULAR)
            break

        affine = system.step(at, 0.0)
        is_cautious = strategy.is_cautious or system.regularisation > 0
        is_bold = strategy.is_bold and at.barrier < SETTLED_BARRIER
        gamma, correction = interior.centring(
            at.z, affine.z, at.mu, affine.mu, stopping.wanted_gap(at), is_cautious, is_bold
        )
        gamma = max(gamma, min(strategy.barrier_floor * system.dual_infeasibility, at.barrier))
        step = system.step(at, gamma if strategy.is_cautious else gamma - correction, STEP_ACCURACY)

        length, dual_length = longest_lengths(at, step, at.barrier)
        if strategy.is_cautious:
            length = descending_length(system, at, step, gamma, length)
        if strategy.is_wary:
            length = trusted_length(system, at, step, length)
        rho_length = length if strategy.is_cautious else dual_length
        try:
            at, length = within_domain(system, at, step, (length, rho_length, dual_length))
        except ArithmeticError as error:
            end = PathEnd(f"{error}, however short the step")
            break
        if strategy.is_wary:
            at = system.rescaled(at)
    return ProgramOptimum.of(system, at, end, journal)


def longest_lengths(at: PrimalDual, step: PrimalDual, gamma: float) -> tuple[float, float]:
    """The primal and the dual α."""
    tau = float(np.clip(1 - gamma, *FRACTIONS_TO_BOUNDARY))
    return longest_step(at.z, step.z, tau), longest_step(at.mu, step.mu, tau)


def trusted_length(system: KktSystem, at: PrimalDual, step: PrimalDual, length: float) -> float:
    """Halve the step until the linearisation of each equation is roughly right."""
    length /= max(length * at.relative_move(step) / LONGEST_MOVE, 1)
    allowed = abs(system.residual) + TRUSTED_ERROR * system.equation_sizes(at)
    for _ in range(DOMAIN_HALVINGS):
        if (abs(system.trial(at, step, length, 0.0)[1]) <= allowed).all():
            break
        length /= 2
    return length


def descending_length(
    system: KktSystem, at: PrimalDual, step: PrimalDual, gamma: float, longest: float
) -> float:
    """Halve the step until it lowers the merit function f − γ·Σ ln z + ν·‖c − s‖."""
    rho = (at.rho + step.rho)[1:]
    nu = 2 * np.sqrt(dot(rho, rho))  # above ‖ρ‖ the penalty is exact

    def merit(length: float) -> float:
        barrier_function, residual = system.trial(at, step, length, gamma)
        return barrier_function + nu * float(np.sqrt(dot(residual, residual)))

    now = merit(0.0)
    for length in longest / 2 ** np.arange(MERIT_HALVINGS):
        if merit(length) <= now + MERIT_ROUNDING * abs(now):
            break
    return float(length)


def within_domain(
    system: KktSystem, at: PrimalDual, step: PrimalDual, lengths: tuple[float, float, float]
) -> tuple[PrimalDual, float]:
    """The next iterate, evaluated, and its primal α: halved until all derivatives exist there."""
    share, halvings = 1.0, 0
    while True:
        following = at.advanced(step, *(share * length for length in lengths))
        try:
            system.evaluate(following)
        except ArithmeticError:
            if halvings == DOMAIN_HALVINGS:
                raise
            share, halvings = share / 2, halvings + 1
        else:
            return following, share * lengths[0]
