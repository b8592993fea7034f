"""Ellipsoidal bounds: enclose the injections, and map them through the linearised flow."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.api.ranges.bounds import by_ipopt
from gridbound.api.ranges.limits import (
    VIOLATED,
    LinearLimit,
    case_limits,
    judge_linear,
    user_limits,
)
from gridbound.api.ranges.linear_image import LinearImage
from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.cases.errors import InputError, NoSolutionError, require_at_least
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope
from gridbound.cases.uncertainty.inputs import POLAR
from gridbound.cases.uncertainty.unit_box import Spread, UnitBox, motion_of
from gridbound.results.bounds import APPROXIMATE
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.result import NOT_CONVERGED, some_of
from gridbound.solvers.ellipsoid.enclosing import Ball, ConicError, Cube, Hull, Oval
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError

Uncertainty = Box | Polytope | Ellipsoid


def enclosing_ellipsoid(
    uncertainty: Box | Polytope, direction: Mapping[str, float] | None = None
) -> Ellipsoid:
    """The ellipsoid of least volume round a set, or one that is tight in a direction.

    `direction` gives weights by input, such as {"p_gen:2": 1, "p_gen:3": -1}.
    """
    box, points = (
        uncertainty._bounding_box() if isinstance(uncertainty, Polytope) else (uncertainty, None)
    )
    if not isinstance(box, Box) or np.isin(box._inputs.kind, POLAR).any():
        raise InputError("an enclosing ellipsoid needs a Polytope, or a Box of P and Q")
    labels, motion = box._inputs.labels, motion_of(box)
    for name in set(direction or ()) - set(labels):
        raise InputError(f"the direction names {name!r}, which is not one of the inputs")
    shape = Cube(abs(motion).sum(axis=0) > 0) if points is None else Hull(points)
    try:
        weights = np.array([(direction or {}).get(label, 0.0) for label in labels])
        oval = shape.tight(weights @ motion) if direction else shape.least_volume
    except ConicError as error:
        raise NoSolutionError(f"no enclosing ellipsoid was found: {error}") from None
    return Ellipsoid._of(box._inputs, box._first + motion @ oval.centre, motion @ oval.factor)


def ellipsoid_bounds(
    net: Network,
    uncertainty: Uncertainty,
    quantities: str | Iterable[str] | None = None,
    *,
    tight: bool | Iterable[str] = True,
    limits: Mapping[str, tuple[Mapping[str, float], float | None, float | None]] | None = None,
    exact: bool = False,
    samples: int = 500,
    seed: int = 0,
    distributed_slack: DistributedSlack = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> EllipsoidResult:
    """Approximate bounds from an intersection of ellipsoids, with their measured error.

    The ellipsoids are the one of least volume and one that is `tight` for each quantity, for none,
    or for those named. `limits` replaces the case's own, as {name: (weights by quantity, low,
    high)}. `exact` adds Ipopt's extremes of the true flow over the least-volume ellipsoid.
    """
    require_at_least("samples", samples, 1)
    require_at_least("the seed", seed, 0)
    box, points = (
        uncertainty._bounding_box() if isinstance(uncertainty, Polytope) else (uncertainty, None)
    )
    problem = RangeProblem(net, box, quantities, "ellipsoid", distributed_slack, workers, progress)
    polytope = case_limits(net) if limits is None else user_limits(net, limits)
    if not isinstance(tight, bool):
        tight = [quantity.name for quantity in parse_quantities(net, tight)]
    hull = problem.box.linear()
    shape: Ball | Cube | Hull = Cube(abs(hull.spread.matrix).sum(axis=0) > 0)
    if hull.is_round or points is not None:
        shape = Ball(hull.size) if points is None else Hull(points)
    try:
        needed = [name for limit in polytope for name in limit.weights]
        image = LinearImage(problem, shape, tight, needed)
        return _bound(problem, image, polytope, exact, np.random.default_rng(seed), samples)
    except (CollapseError, Unsolvable) as error:
        return problem.failed(error, EllipsoidResult)
    except ConicError as error:
        message = f"cvxpy found no enclosing ellipsoid: {error}"
        return problem.result(EllipsoidResult, status=NOT_CONVERGED, message=message, iterations=0)


def _bound(
    problem: RangeProblem,
    image: LinearImage,
    polytope: list[LinearLimit],
    exact: bool,
    rng: np.random.Generator,
    samples: int,
) -> EllipsoidResult:
    asked = np.arange(len(problem.quantities))
    low, high = image.ranges(
        image.offset[asked], image.slope[asked], "Solving for tight ellipsoids"
    )
    error, picture = image.compare_with_true_flows(rng, samples)
    rows = problem.rows(low / problem.scale, high / problem.scale, APPROXIMATE)
    for row, worst in zip(rows, error.tolist(), strict=True):
        row["linearisation_error"] = worst
    parts: dict[str, Any] = {}
    if exact:
        true = by_ipopt(problem.over(_ball_inside(problem.box.linear(), image.shape.least_volume)))
        for row, extreme in zip(rows, true._rows, strict=True):
            row["exact_min"], row["exact_max"] = extreme["min"], extreme["max"]
        parts = {"_injections": true._injections, "max_mismatch_pu": true.max_mismatch_pu}

    judged = judge_linear(polytope, *image.limit_ranges(polytope))
    violated = [
        f"{row['side']} of {row['quantity']}" for row in judged if row["verdict"] == VIOLATED
    ]
    if violated:
        problem.warnings.append(f"operating limits can be violated: {some_of(violated)}")
    return problem.result(
        EllipsoidResult,
        iterations=image.solves,
        within_limits=not violated,
        _rows=rows,
        _limits=tuple(judged),
        _image_factor=image.slope[asked] @ image.shape.least_volume.factor,
        _picture=picture,
        **parts,
    )


def _ball_inside(box: UnitBox, oval: Oval) -> UnitBox:
    """Positions whose unit ball is the oval."""
    factor = sparse.csr_array(oval.factor)

    def moved(spread: Spread) -> Spread:
        offset = spread.offset + spread.matrix @ (oval.centre - factor.sum(axis=1))
        return Spread(offset, sparse.csr_array(2 * spread.matrix @ factor))

    return UnitBox(
        moved(box.spread), moved(box.loads), np.full(factor.shape[1], 0.5), is_round=True
    )
