"""Every method of bounding, declared once: its solver, and the verifier of its kind of answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.errors import InputError, either, require_at_least, require_choice
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.cut_boxes import BudgetBox, PolytopeBox, whole_box
from gridbound.cases.uncertainty.inputs import POLAR
from gridbound.results.result import Record
from gridbound.solvers.boundary import comparators, search
from gridbound.solvers.boundary.linear import linear_ranges
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.certificate.ranges import ProofAttempt, prove_ranges
from gridbound.verify.ranges.bounds import (
    VerifiedRanges,
    verify_attained,
    verify_certified,
    verify_linear,
)
from gridbound.verify.status import verdict

DEFAULT_SAMPLES = 20_000  # as in the paper
# The sets that are not whole boxes, by what messages call them.
ELLIPSOID, BUDGET, POLYTOPE = "an ellipsoid", "a budget", "a polytope"
SETS = {Ellipsoid: ELLIPSOID, BudgetBox: BUDGET, PolytopeBox: POLYTOPE}


@dataclass(frozen=True)
class RangeOptions:
    """`core` is where the linear method linearises, if not in the middle of its box."""

    single_start: bool = False
    samples: int | None = None
    seed: int = 0
    core: Box | None = None


@dataclass(frozen=True)
class RangeOutcome:
    """`certified_fraction` is below 1 if no certificate was found."""

    ranges: VerifiedRanges
    iterations: int
    certified_fraction: float | None = None

    @property
    def is_rejected(self) -> bool:
        """Whether the solver had an answer, and the verifier found it wrong."""
        return not self.ranges.solved and self.certified_fraction is None


@dataclass(frozen=True)
class RangeMethod:
    """A way to bound quantities over a set.

    Attributes:
        name: What users write.
        run: Solves and verifies. It may raise Unsolvable or CollapseError.
        has_single_start: Whether it takes the option `single_start`.
        is_random: Whether it takes `samples` and a `seed`.
        sets: Those of `SETS` that it takes as well as a whole box.
        has_witnesses: Whether real power flows attain its bounds.
        needs_ideal_units: Whether it refuses limited regulation.
    """

    name: str
    run: Callable[[RangeProblem, RangeOptions], RangeOutcome]
    has_single_start: bool = False
    is_random: bool = False
    sets: tuple[str, ...] = ()
    has_witnesses: bool = True
    needs_ideal_units: bool = False


def attained(problem: RangeProblem) -> VerifiedRanges:
    """The verdict on the extremes that have been found."""
    ranges = verify_attained(problem.question, problem.answer(), problem.batches.map)
    problem.warnings += problem.doubts()
    return ranges


def by_boundary_search(problem: RangeProblem, options: RangeOptions) -> RangeOutcome:
    problem.search(search.single_start if options.single_start else search.many_starts)
    return RangeOutcome(attained(problem), problem.objectives.flow_count)


def _by_allan(problem: RangeProblem, _: RangeOptions) -> RangeOutcome:
    problem.search(comparators.allan)
    return RangeOutcome(attained(problem), problem.objectives.flow_count)


def by_linearising(problem: RangeProblem, options: RangeOptions) -> RangeOutcome:
    """Always of ideal units: limited ones have no derivative at their limits."""
    problem, box = problem.with_ideal_units(), _box_of(problem)
    if isinstance(box, BudgetBox) and _has_polar_loads(box):
        raise InputError(
            "the method 'linear' takes a budget only on P and Q, not on S and power factor"
        )
    core = options.core or box
    return RangeOutcome(verify_linear(problem.question, linear_ranges(problem, box, core), core), 1)


def _by_monte_carlo(problem: RangeProblem, options: RangeOptions) -> RangeOutcome:
    samples = options.samples or DEFAULT_SAMPLES
    comparators.monte_carlo(problem, samples, options.seed)
    return RangeOutcome(attained(problem), samples)


def by_ipopt(problem: RangeProblem, _: RangeOptions) -> RangeOutcome:
    # Pyomo takes a second to load, and the other methods do without it.
    from gridbound.solvers.ipopt_extremum.search import search_by_ipopt

    iterations = search_by_ipopt(problem)
    return RangeOutcome(attained(problem), iterations)


def by_certificate(problem: RangeProblem, attained_rows: Sequence[Record] = ()) -> RangeOutcome:
    box = problem.uncertainty
    if cause := why_the_whole_box(box, problem.equations.regulation):
        problem.warnings.append(
            f"the certificate is that of the whole box round the set, so it is valid but wider "
            f"than need be: the proof does not use {cause}"
        )
        box = whole_box(_box_of(problem))
        problem = problem.over(box)
    return judge_proof(problem, prove_ranges(problem, box), attained_rows)


def why_the_whole_box(box: Box | Ellipsoid, regulation: str) -> str:
    """What a certificate cannot use of this set; empty if it is that of the set itself."""
    if isinstance(box, PolytopeBox) and regulation == LIMITED:
        return "a polytope's faces with limited units"
    if isinstance(box, PolytopeBox) and box.polytope.why_unlisted:
        return "the faces of a polytope whose vertices are not known"
    if isinstance(box, BudgetBox) and regulation == LIMITED:
        return "a budget with limited units"
    if isinstance(box, BudgetBox) and _has_polar_loads(box):
        return "a budget on S and power factor"
    return ""


def _has_polar_loads(box: Box) -> bool:
    return bool(np.isin(box.varied.kind, POLAR).any())


def judge_proof(
    problem: RangeProblem, proof: ProofAttempt, attained_rows: Sequence[Record]
) -> RangeOutcome:
    """The certificate must also hold any verified attained ranges that are given."""
    if proof.answer is None:
        return RangeOutcome(VerifiedRanges(verdict(proof.failure)), proof.rounds, proof.fraction)
    ranges = verify_certified(problem.question, proof.answer, attained_rows)
    return RangeOutcome(ranges, proof.rounds, proof.fraction if ranges.solved else None)


def _box_of(problem: RangeProblem) -> Box:
    assert isinstance(problem.uncertainty, Box)  # `choose_method` refuses an ellipsoid
    return problem.uncertainty


_DECLARED = (
    RangeMethod("boundary", by_boundary_search, has_single_start=True, sets=(BUDGET, POLYTOPE)),
    RangeMethod("allan", _by_allan),
    RangeMethod(
        "linear", by_linearising, sets=(BUDGET,), has_witnesses=False, needs_ideal_units=True
    ),
    RangeMethod("monte-carlo", _by_monte_carlo, is_random=True),
    RangeMethod("ipopt", by_ipopt, sets=(ELLIPSOID, BUDGET, POLYTOPE)),
    RangeMethod(
        "certified",
        lambda problem, _: by_certificate(problem),
        sets=(BUDGET, POLYTOPE),
        has_witnesses=False,
    ),
)
METHODS = {method.name: method for method in _DECLARED}


def choose_method(
    name: str, options: RangeOptions, uncertainty: object, regulation: str
) -> RangeMethod:
    """Refuses an option with no effect, and a set or units that the method cannot take."""
    require_choice("method", name, METHODS)
    method = METHODS[name]

    def those(that: Callable[[RangeMethod], bool]) -> str:
        return "the method " + " or ".join(repr(m.name) for m in _DECLARED if that(m))

    if options.single_start and not method.has_single_start:
        owners = those(lambda m: m.has_single_start)
        raise InputError(f"a single start is an option of {owners}, not of {name!r}")
    if (options.samples is not None or options.seed) and not method.is_random:
        owners = those(lambda m: m.is_random)
        raise InputError(f"samples and a seed are options of {owners}, not of {name!r}")
    if options.samples is not None:
        require_at_least("samples", options.samples, 1)
    require_at_least("the seed", options.seed, 0)
    shape = SETS.get(type(uncertainty))
    if shape and shape not in method.sets:
        able = those(lambda m: shape in m.sets)
        if shape == ELLIPSOID:
            raise InputError(f"over an ellipsoid, use {able} or gridbound.ellipsoid_bounds")
        raise InputError(f"the method {name!r} does not support {shape}; use {able}")
    if regulation == LIMITED and method.needs_ideal_units:
        able = either(repr(m.name) for m in _DECLARED if not m.needs_ideal_units)
        raise InputError(
            f"the method {name!r} does not support the regulation 'limited', because a flow has no "
            f"derivative where a unit meets a limit; use {able}"
        )
    return method
