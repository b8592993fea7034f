"""The verdict on enclosing ellipsoids, and on the image of a set under a linearised flow.

The greatest value of l·x, for a row l of the slope, is

    over a box                Σ max(l_j, 0)
    over a hull of points     the greatest at a point
    over an ellipsoid         l·centre + ‖l·factor‖

A range over ellipsoids that enclose a set must lie between the set's own and that of the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.quantity_limits import LinearLimit
from gridbound.cases.network.regulation import IDEAL
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.range_answers import (
    SAME_EXTREME_PU,
    BatchMap,
    ImageAnswer,
    Oval,
    RangeQuestion,
)
from gridbound.verify.ranges.bounds import APPROXIMATE, Row, VerifiedRanges, range_rows
from gridbound.verify.ranges.differences import central_differences
from gridbound.verify.ranges.flows import FlowChecker, Rejection, require_within
from gridbound.verify.ranges.limits import judge_linear_limits
from gridbound.verify.ranges.sets import POSITION_TOLERANCE, dimension, distance_outside
from gridbound.verify.status import verdict

# A wrong row of the slope shows along almost any direction, so a few at random are enough.
DIRECTIONS = 8
# Tight ellipsoids aim at 0.2% of a range, and an inaccurate conic solve makes one larger.
TIGHT_SHARE = 0.05
# For the conic solver's accuracy: a share of a range's width, and rounding in any unit.
CONIC_SHARE, ROUNDING = 1e-6, 1e-9


@dataclass(frozen=True)
class UserSet:
    """An ellipsoid, a box of P and Q, or the hull of some positions (rows) in such a box."""

    uncertainty: Box | Ellipsoid
    points: Floats | None = None

    def farthest(self, slope: Floats) -> Floats:
        """The position at which each row's linear function is greatest."""
        if self.points is not None:
            return self.points[np.argmax(slope @ self.points.T, axis=1)]
        if isinstance(self.uncertainty, Box):
            return np.where(slope > 0, 1.0, 0.0)
        size = np.linalg.norm(slope, axis=1, keepdims=True)
        return 0.5 + np.divide(slope, 2 * size, out=np.zeros(slope.shape), where=size > 0)

    def ranges(self, slope: Floats) -> Floats:
        return np.array([np.einsum("ij,ij->i", slope, self.farthest(s)) for s in (-slope, slope)])

    def scattered(self) -> Floats:
        """A few positions on its boundary, the same each time."""
        rng = np.random.default_rng(0)
        return self.farthest(rng.normal(size=(DIRECTIONS, dimension(self.uncertainty))))


def enclosure_fault(region: UserSet, oval: Oval) -> str:
    """Empty if the oval holds every point of a hull, or some vertices of a box.

    An oval with the box's centre and axes holds every vertex if it holds one.
    """
    position = region.scattered() if region.points is None else region.points
    offsets = position - oval.centre
    if isinstance(box := region.uncertainty, Box):
        width = np.bincount(box.coordinate, abs(box.last - box.first), dimension(box))
        offsets[:, width == 0] = 0
    try:
        in_ball = _least_squares(oval.factor, offsets.T)
    except (RuntimeError, np.linalg.LinAlgError):
        return "the solver's ellipsoid has no proper axes"
    off_its_plane = abs(oval.factor @ in_ball - offsets.T).max(initial=0)
    beyond = np.linalg.norm(in_ball, axis=0).max() - 1
    if off_its_plane <= POSITION_TOLERANCE and beyond <= POSITION_TOLERANCE:
        return ""
    return "the solver's ellipsoid does not enclose the set"


def _least_squares(matrix: Floats, right: Floats) -> Floats:
    if not matrix.shape[1]:
        return np.zeros((0, right.shape[1]))
    if sparse.issparse(matrix):
        return splu(sparse.csc_array(matrix.T @ matrix)).solve(matrix.T @ right)
    return np.linalg.lstsq(matrix, right, rcond=None)[0]


@dataclass(frozen=True)
class VerifiedImage:
    """The rows of `ranges` also have their `linearisation_error`.

    Attributes:
        ranges: The verdict, and the approximate range of each quantity.
        limit_rows: Each side of each limit against its range.
        factor: That of Γ = H·Ψ·Hᵀ, for the ellipsoid of least volume.
        linear: The linearised values of the quantities `kept`, at each of the samples and then
            where each quantity is greatest, and least.
        true: Their values in the power flows there.
    """

    ranges: VerifiedRanges
    limit_rows: tuple[Row, ...] = ()
    factor: Floats | None = None
    linear: Floats = field(default_factory=lambda: np.empty((0, 0)))
    true: Floats = field(default_factory=lambda: np.empty((0, 0)))


def verify_image(
    question: RangeQuestion,
    points: Floats | None,
    limits: Sequence[LinearLimit],
    answer: ImageAnswer,
    kept: Ints,
    map_batches: BatchMap,
) -> VerifiedImage:
    """Check the enclosure, the linearisation and each range, and measure the error.

    `points` are those of a polytope, as positions in the question's box.
    """
    region, asked = UserSet(question.uncertainty, points), len(question.quantities)
    offset, slope = answer.offset[:asked], answer.slope[:asked]
    try:
        if fault := enclosure_fault(region, answer.oval):
            raise Rejection(fault)
        _check_linearisation(
            replace(question, quantities=answer.quantities, regulation=IDEAL), region, answer
        )
        names = [quantity.name for quantity in question.quantities]
        _check_ranges(region, answer, names, offset, slope, answer.ranges)
        weights = _weights_of(limits, answer)
        of_limits = weights @ answer.offset, weights @ answer.slope, answer.limit_ranges
        _check_ranges(region, answer, [limit.name for limit in limits], *of_limits)

        outside = distance_outside(question.uncertainty, answer.samples)
        require_within(outside, POSITION_TOLERANCE, lambda _: "a sample lies outside the set")
        checker = FlowChecker(question, answer.base_voltage)
        position = np.vstack([answer.samples, region.farthest(slope), region.farthest(-slope)])
        work = partial(_compare_with_flows, checker, answer, kept)
        stage, every = "Measuring the linearisation error", np.arange(len(position))
        errors, true, overshoots = zip(
            *(out for _, out in map_batches(stage, work, every, position)), strict=True
        )
    except Rejection as rejection:
        return VerifiedImage(VerifiedRanges(verdict(str(rejection))))
    low, high = answer.ranges
    rows = range_rows(question, checker.base * checker.scale, low, high, APPROXIMATE)
    for row, error in zip(rows, np.max(errors, axis=0).tolist(), strict=True):
        row["linearisation_error"] = error
    return VerifiedImage(
        VerifiedRanges(verdict(), rows, passed=checker.passed(*overshoots, ranges=rows)),
        judge_linear_limits(limits, answer.limit_ranges),
        slope @ answer.oval.factor,
        offset[kept] + position @ slope[kept].T,
        np.vstack(true),
    )


def _check_linearisation(question: RangeQuestion, region: UserSet, answer: ImageAnswer) -> None:
    checker, centre = FlowChecker(question, answer.ideal_base_voltage), answer.oval.centre
    point, boundary = checker.change_at(centre[None]), region.scattered()
    found = central_differences(checker, answer.solve, point, checker.change_at(boundary) - point)

    def fault(_: int, k: int) -> str:
        name = question.quantities[k].name
        return f"the linearisation of {name} does not agree with the differences of power flows"

    value = (answer.offset + answer.slope @ centre) / checker.scale
    require_within(found.centre.apart_from(value), SAME_EXTREME_PU, fault)
    derivative = (boundary - centre) @ answer.slope.T / checker.scale
    require_within(abs(derivative - found.derivative), found.error, fault)


def _weights_of(limits: Sequence[LinearLimit], answer: ImageAnswer) -> sparse.csr_array:
    column = {quantity.name: k for k, quantity in enumerate(answer.quantities)}
    starts = np.cumsum([0, *(len(limit.weights) for limit in limits)])
    columns = [column[name] for limit in limits for name in limit.weights]
    weights = [weight for limit in limits for weight in limit.weights.values()]
    return sparse.csr_array(
        (np.array(weights, dtype=float), np.array(columns, dtype=int), starts),
        shape=(len(limits), len(column)),
    )


def _check_ranges(
    region: UserSet,
    answer: ImageAnswer,
    names: Sequence[str],
    offset: Floats,
    slope: Floats,
    claimed: Floats,
) -> None:
    """Each end is measured outwards, so that the low ends count as their negatives."""
    outward = np.array([[-1], [1]])
    of_set = outward * region.ranges(slope)
    radius = np.linalg.norm(slope @ answer.oval.factor, axis=1)
    of_oval = outward * (slope @ answer.oval.centre) + radius
    narrowest, widest = of_set, of_oval
    if answer.ovals_used == "least":
        narrowest = of_oval
    elif answer.ovals_used == "tight":
        widest = np.minimum(of_oval, of_set + TIGHT_SHARE * of_set.sum(axis=0))
    ends, allowed = outward * (claimed - offset), ROUNDING + CONIC_SHARE * 2 * radius

    def fault(wrong: str, _: int, k: int) -> str:
        return f"the range of {names[k]} is {wrong} than the linearised flow's over the ellipsoids"

    require_within(narrowest - ends, allowed, partial(fault, "narrower"))
    require_within(ends - widest, allowed, partial(fault, "wider"))


def _compare_with_flows(
    checker: FlowChecker, answer: ImageAnswer, kept: Ints, _rows: Ints, position: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each quantity's worst error, the true values of those that are kept, and the overshoot."""
    asked = len(checker.scale)
    flows = checker.check(answer.voltages_at(position), checker.change_at(position), "a sample")
    true = checker.table(flows).value * checker.scale
    linear = answer.offset[:asked] + position @ answer.slope[:asked].T
    return abs(true - linear).max(axis=0), true[:, kept], checker.overshoot(flows)


def with_exact(image: VerifiedRanges, exact: VerifiedRanges) -> VerifiedRanges:
    """The approximate ranges, with the true flow's attained extremes and their witnesses."""
    if not exact.solved:
        return exact
    rows = tuple(
        row | {"exact_min": true["min"], "exact_max": true["max"]}
        for row, true in zip(image.rows, exact.rows, strict=True)
    )
    return replace(exact, rows=rows, passed=tuple(dict.fromkeys(image.passed + exact.passed)))
