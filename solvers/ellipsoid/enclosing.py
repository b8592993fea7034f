"""Enclose a set of positions in ellipsoids: of least volume, or tight in a direction.

Each is scaled after its solve so that it holds the set whatever the solver's accuracy.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.cases.uncertainty.unit_box import farthest_in_ball, farthest_in_cube
from gridbound.models import ellipsoids

# A perfectly tight ellipsoid would be infinitely long in the other directions.
LOOSENESS = 2e-3
MOST_DIMENSIONS = 40


class ConicError(Exception):
    """The conic solver found no answer."""


@dataclass(frozen=True)
class Oval:
    """centre + factor·(unit ball). The paper's Ψ is factor·factorᵀ, and may be singular."""

    centre: Floats
    factor: Any

    def extent(self, slope: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest slope·x, for each row of slopes."""
        middle, radius = slope @ self.centre, np.linalg.norm(slope @ self.factor, axis=-1)
        return middle - radius, middle + radius


def _solve(problem: Any, name: str = "") -> Floats:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise ConicError(str(error)) from None
    # Rescaling makes an inaccurate ellipsoid merely larger; an inaccurate extent would be wrong.
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE if name else cp.OPTIMAL):
        raise ConicError(f"the solver's status is {problem.status}")
    return problem.var_dict[name].value if name else problem.value


class Ball:
    def __init__(self, size: int) -> None:
        self.least_volume = Oval(np.full(size, 0.5), sparse.eye_array(size, format="csr") / 2)

    def tight(self, _slope: Floats) -> Oval:
        return self.least_volume

    def farthest(self, slope: Floats) -> Floats:
        return farthest_in_ball(slope)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        size = len(self.least_volume.centre)
        surface = self.farthest(rng.normal(size=(count, size)))
        return 0.5 + (surface - 0.5) * rng.random((count, 1)) ** (1 / max(size, 1))


class Cube:
    """`moving` marks the coordinates that have any width."""

    def __init__(self, moving: Floats) -> None:
        self._moving, self._size = np.flatnonzero(moving), len(moving)

    @cached_property
    def least_volume(self) -> Oval:
        count = len(self._moving)
        return self._oval(
            _solve(ellipsoids.least_volume_round_cube(count), "share") if count else np.empty(0)
        )

    @cached_property
    def _tight_problem(self) -> Any:
        return ellipsoids.tight_round_cube(len(self._moving))

    def tight(self, slope: Floats) -> Oval:
        direction = abs(slope[self._moving])
        if not direction.any():
            return self.least_volume
        self._tight_problem.param_dict["direction"].value = direction / direction.mean() + LOOSENESS
        return self._oval(_solve(self._tight_problem, "share"))

    def _oval(self, share: Floats) -> Oval:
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
    """Works in the points' own subspace, in coordinates that give them unit variance."""

    def __init__(self, points: Floats) -> None:
        self._points, self._mean = points, points.mean(axis=0)
        left, singular, right = np.linalg.svd(points - self._mean, full_matrices=False)
        kept, scale = singular > 1e-9 * max(singular.max(), 1), np.sqrt(len(points))
        if kept.sum() > MOST_DIMENSIONS:
            raise InputError(
                f"the points span {kept.sum()} dimensions; an ellipsoid round them is limited to "
                f"{MOST_DIMENSIONS}"
            )
        self._own, self._basis = left[:, kept] * scale, right[kept].T * singular[kept] / scale

    @cached_property
    def _centre_and_form(self) -> tuple[Floats, Floats]:
        """A free centre is a centred problem in one more dimension, cut at height 1."""
        lifted = _least_form(np.c_[self._own, np.ones(len(self._own))])
        return -np.linalg.solve(lifted[:-1, :-1], lifted[:-1, -1]), lifted[:-1, :-1]

    @cached_property
    def least_volume(self) -> Oval:
        return (
            self._oval(*self._centre_and_form) if self._own.size else Oval(self._mean, self._basis)
        )

    def tight(self, slope: Floats) -> Oval:
        direction = slope @ self._basis
        heights = self._own @ direction
        if not np.ptp(heights):
            return self.least_volume
        centre = self._centre_and_form[0]
        centre = centre + direction * ((heights.max() + heights.min()) / 2 - direction @ centre) / (
            direction @ direction
        )
        return self._oval(
            centre,
            _least_form(self._own - centre, direction / (np.ptp(heights) / 2 * (1 + LOOSENESS))),
        )

    def _oval(self, centre: Floats, form: Floats) -> Oval:
        squares, axes = np.linalg.eigh(form / _levels(self._own - centre, form).max())
        if not (squares > 0).all():
            raise ConicError("the solver's ellipsoid is unbounded")
        return Oval(self._mean + self._basis @ centre, self._basis @ axes / np.sqrt(squares))

    def farthest(self, slope: Floats) -> Floats:
        return self._points[(slope @ self._points.T).argmax(axis=1)]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.permutation(self._points)[:count]


def _levels(points: Floats, form: Floats) -> Floats:
    return ((points @ form) * points).sum(axis=1)


def _least_form(points: Floats, thin: Floats | None = None) -> Floats:
    """Few points touch the answer, so solve for the outermost and add those left outside."""
    batch = 10 * points.shape[1] + 20
    chosen = np.union1d(np.argsort(-(points**2).sum(axis=1))[:batch], abs(points).argmax(axis=0))
    if np.linalg.matrix_rank(points[chosen]) < points.shape[1]:
        chosen = np.arange(len(points))
    while True:
        form = _solve(ellipsoids.least_volume_round_points(points[chosen], thin), "P")
        levels = _levels(points, form)
        levels[chosen] = 0
        outside = np.argsort(-levels)[: min(batch, (levels > 1 + 1e-6).sum())]
        if not len(outside):
            return form
        chosen = np.r_[chosen, outside]


def extent_of_intersection(ovals: Sequence[Oval], slopes: Floats) -> tuple[Floats, Floats]:
    if not ovals[0].factor.shape[1]:
        return ovals[0].extent(slopes)
    problem = ellipsoids.extent_of_intersection(
        [o.centre for o in ovals], [o.factor for o in ovals]
    )

    def greatest(slope: Floats) -> float:
        size = float(np.linalg.norm(slope)) or 1.0
        problem.param_dict["direction"].value = slope / size
        return float(_solve(problem)) * size

    return -np.array([greatest(-slope) for slope in slopes]), np.array(
        [greatest(slope) for slope in slopes]
    )
