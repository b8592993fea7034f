"""Enclose a set of positions in ellipsoids: of least volume, or tight in a direction (III.A).

    Ω = {x : (x − centre)ᵀ·Ψ⁻¹·(x − centre) ≤ 1},    Ψ = factor·factorᵀ

Ψ may be singular, so only its factor is kept. Each ellipsoid is scaled after its solve, so that it
holds the set whatever the solver's accuracy.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.errors import InputError
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, ellipsoid_of
from gridbound.cases.uncertainty.range_answers import Oval
from gridbound.cases.uncertainty.regions import UnitBall
from gridbound.cases.uncertainty.unit_box import farthest_in_cube, motion_of
from gridbound.models import ellipsoids
from gridbound.solvers.ellipsoid.conic import ConicError, solve_for

# A perfectly tight ellipsoid would be infinitely long in the other directions.
LOOSENESS = 2e-3
# The semidefinite program round points takes seconds from about half of this.
MOST_DIMENSIONS = 40
# A singular value below this share of the largest is rounding, and the points are flat that way.
RANK_TOLERANCE = 1e-9
# A point is outside an ellipsoid if its level exceeds 1 by more than the conic solver's accuracy.
LEVEL_TOLERANCE = 1e-6
# So many points for each dimension, and so many more, are added to a program at a time.
POINTS_PER_DIMENSION, SPARE_POINTS = 10, 20


class Ball:
    """The positions of a set that is an ellipsoid already."""

    def __init__(self, size: int) -> None:
        self.least_volume = Oval(np.full(size, 0.5), sparse.eye_array(size, format="csr") / 2)

    def tight(self, _slope: Floats) -> Oval:
        return self.least_volume

    def farthest(self, slope: Floats) -> Floats:
        return UnitBall().farthest(slope)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        size = len(self.least_volume.centre)
        surface = self.farthest(rng.normal(size=(count, size)))
        return 0.5 + (surface - 0.5) * rng.random((count, 1)) ** (1 / max(size, 1))


class Cube:
    """The positions of a box. `moving` marks the coordinates that have any width."""

    def __init__(self, moving: Bools) -> None:
        self._moving, self._size = np.flatnonzero(moving), len(moving)

    @cached_property
    def least_volume(self) -> Oval:
        if not len(self._moving):
            return self._oval(np.empty(0))
        return self._oval(solve_for(ellipsoids.least_volume_round_cube(len(self._moving)), "share"))

    @cached_property
    def _tight_problem(self) -> Any:
        return ellipsoids.tight_round_cube(len(self._moving))

    def tight(self, slope: Floats) -> Oval:
        direction = abs(slope[self._moving])
        if not direction.any():
            return self.least_volume
        self._tight_problem.param_dict["direction"].value = direction / direction.mean() + LOOSENESS
        return self._oval(solve_for(self._tight_problem, "share"))

    def _oval(self, share: Floats) -> Oval:
        """Scaled so that it passes through the vertices, which are ½ from the centre each way."""
        if not (share > 0).all():
            raise ConicError("the solver's ellipsoid is unbounded")
        radii = np.sqrt(share.sum() / share) / 2
        factor = sparse.csr_array(
            (radii, (self._moving, range(len(radii)))), shape=(self._size, len(radii))
        )
        return Oval(np.full(self._size, 0.5), factor)

    def farthest(self, slope: Floats) -> Floats:
        return farthest_in_cube(slope)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.random((count, self._size))


class Hull:
    """The convex hull of some positions.

    It works in the points' own subspace, in coordinates that give them unit variance. An ellipsoid
    there is a centre and a form P = Ψ⁻¹.
    """

    def __init__(self, points: Floats) -> None:
        self._points, self._mean = points, points.mean(axis=0)
        left, singular, right = np.linalg.svd(points - self._mean, full_matrices=False)
        kept, scale = singular > RANK_TOLERANCE * max(singular.max(), 1), np.sqrt(len(points))
        if (rank := np.count_nonzero(kept)) > MOST_DIMENSIONS:
            raise InputError(
                f"the points span {rank} dimensions; an ellipsoid round them is limited to "
                f"{MOST_DIMENSIONS}"
            )
        self._own, self._basis = left[:, kept] * scale, right[kept].T * singular[kept] / scale

    @cached_property
    def _centre_and_form(self) -> tuple[Floats, Floats]:
        """A free centre is a centred problem in one more dimension, cut where that equals 1."""
        lifted = _least_form(np.c_[self._own, np.ones(len(self._own))])
        return -np.linalg.solve(lifted[:-1, :-1], lifted[:-1, -1]), lifted[:-1, :-1]

    @cached_property
    def least_volume(self) -> Oval:
        if not self._own.size:
            return Oval(self._mean, self._basis)
        return self._oval(*self._centre_and_form)

    def tight(self, slope: Floats) -> Oval:
        """Centred midway between the two planes that support the points, and kept between them."""
        direction = slope @ self._basis
        along = self._own @ direction
        if not np.ptp(along):
            return self.least_volume
        centre = self._centre_and_form[0]
        off_middle = (along.max() + along.min()) / 2 - direction @ centre
        centre = centre + direction * off_middle / (direction @ direction)
        half_width = np.ptp(along) / 2 * (1 + LOOSENESS)
        return self._oval(centre, _least_form(self._own - centre, direction / half_width))

    def _oval(self, centre: Floats, form: Floats) -> Oval:
        """Scaled so that it passes through the outermost point."""
        squares, axes = np.linalg.eigh(form / _levels(self._own - centre, form).max())
        if not (squares > 0).all():
            raise ConicError("the solver's ellipsoid is unbounded")
        return Oval(self._mean + self._basis @ centre, self._basis @ axes / np.sqrt(squares))

    def farthest(self, slope: Floats) -> Floats:
        return self._points[(slope @ self._points.T).argmax(axis=1)]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.permutation(self._points)[:count]


Shape = Ball | Cube | Hull


def shape_of(uncertainty: Box | Ellipsoid, points: Floats | None) -> Shape:
    """`points` are those of a polytope, as positions in the box round it."""
    if points is not None:
        return Hull(points)
    if isinstance(uncertainty, Ellipsoid):
        return Ball(uncertainty.factor.shape[1])
    return Cube(abs(motion_of(uncertainty)).sum(axis=0) > 0)


def in_inputs(uncertainty: Box | Ellipsoid, oval: Oval) -> Ellipsoid:
    """An oval round the set's positions, as an ellipsoid of its inputs."""
    if isinstance(uncertainty, Ellipsoid):
        return uncertainty
    motion = motion_of(uncertainty)
    centre = uncertainty.first + motion @ oval.centre
    return ellipsoid_of(uncertainty.varied, centre, motion @ oval.factor)


def _levels(points: Floats, form: Floats) -> Floats:
    """xᵀ·P·x for each row x."""
    return ((points @ form) * points).sum(axis=1)


def _least_form(points: Floats, thin: Floats | None = None) -> Floats:
    """Few points touch the answer, so solve for the outermost and add those left outside."""
    batch = POINTS_PER_DIMENSION * points.shape[1] + SPARE_POINTS
    chosen = np.union1d(np.argsort(-(points**2).sum(axis=1))[:batch], abs(points).argmax(axis=0))
    if np.linalg.matrix_rank(points[chosen]) < points.shape[1]:
        chosen = np.arange(len(points))
    while True:
        form = solve_for(ellipsoids.least_volume_round_points(points[chosen], thin), "P")
        levels = _levels(points, form)
        levels[chosen] = 0
        outside = np.count_nonzero(levels > 1 + LEVEL_TOLERANCE)
        if not outside:
            return form
        chosen = np.r_[chosen, np.argsort(-levels)[: min(batch, outside)]]
