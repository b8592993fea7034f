"""Convex sets of positions, each with its answer to the linear program

    maximise   slopeᵀx   over the set

Over a whole box that answer is the sign of the slope. Slopes and positions are rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats

# HiGHS's finest, so that a vertex keeps a constraint in MW as well as the verifier asks.
LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
LP_INFEASIBLE, LP_UNBOUNDED = 2, 3  # SciPy's codes
# Setting a program up costs more than solving a small one, so they are joined up to this size.
MOST_JOINED_ENTRIES = 20_000


class NoVertexError(Exception):
    """The linear program has no solution. The message says why."""

    def __init__(self, message: str, is_empty: bool = False) -> None:
        super().__init__(message)
        self.is_empty = is_empty


@dataclass(frozen=True)
class Budget:
    """Σ|2x − 1| ≤ total and 0 ≤ x ≤ 1. It is spent on the steepest inputs first."""

    total: float

    def farthest(self, slope: Floats) -> Floats:
        spent = np.empty(slope.shape)
        steepest_first = np.argsort(-abs(slope), axis=1, kind="stable")
        np.put_along_axis(spent, steepest_first, self._by_rank(slope.shape[1]), axis=1)
        return 0.5 + 0.5 * np.sign(slope) * spent

    def reach(self, slope: Floats) -> Floats:
        """The greatest slopeᵀ(2x − 1)."""
        return np.sort(abs(slope), axis=1) @ self._by_rank(slope.shape[1])[::-1]

    def _by_rank(self, size: int) -> Floats:
        return (self.total - np.arange(size, dtype=float)).clip(0, 1)


@dataclass(frozen=True)
class UnitBall:
    """‖2x − 1‖ ≤ 1, which the positions of an ellipsoid fill."""

    def farthest(self, slope: Floats) -> Floats:
        length = np.linalg.norm(slope, axis=1, keepdims=True)
        return 0.5 + 0.5 * slope / np.where(length > 0, length, 1.0)

    def reach(self, slope: Floats) -> Floats:
        """The greatest slopeᵀ(2x − 1)."""
        return np.linalg.norm(slope, axis=1)


@dataclass(frozen=True)
class PointHull:
    """The convex hull of these positions. A linear function is greatest at one of them."""

    points: Floats

    def farthest(self, slope: Floats) -> Floats:
        return self.points[(slope @ self.points.T).argmax(axis=1)]

    def reach(self, slope: Floats) -> Floats:
        """The greatest slopeᵀ(2x − 1). It may be negative, as the middle may lie outside."""
        return (slope @ (2 * self.points - 1).T).max(axis=1)


@dataclass(frozen=True)
class Polyhedron:
    """low ≤ matrix·x ≤ high and lower ≤ x ≤ upper, where an absent side is infinite."""

    matrix: sparse.csr_array
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats

    def farthest(self, slope: Floats) -> Floats:
        """By HiGHS. Raises NoVertexError if the set is empty, or a function has no maximum."""
        step = max(MOST_JOINED_ENTRIES // (self.matrix.nnz + len(self.lower) + 1), 1)
        vertices = np.empty(slope.shape)
        for first in range(0, len(slope), step):
            rows = slice(first, first + step)
            vertices[rows] = self._solve(slope[rows] / _largest(slope[rows])).x.reshape(
                -1, slope.shape[1]
            )
        return vertices

    def nearest(self, wanted: Floats) -> Floats:
        """The point whose first coordinates differ least from these, in the sum."""
        count, size = len(wanted), len(self.lower)
        own, apart = sparse.eye_array(count, size), sparse.eye_array(count)
        with_distances = Polyhedron(
            sparse.block_array([[self.matrix, None], [own, -apart], [-own, -apart]], format="csr"),
            np.r_[self.low, np.full(2 * count, -np.inf)],
            np.r_[self.high, wanted, -wanted],
            np.r_[self.lower, np.zeros(count)],
            np.r_[self.upper, np.full(count, np.inf)],
        )
        return with_distances.farthest(np.r_[np.zeros(size), -np.ones(count)][None])[0, :size]

    def multipliers(self, slope: Floats) -> tuple[Floats, Floats]:
        """How one slope's maximum changes with the bound of each row and of each variable."""
        size = _largest(slope[None]).item()
        found = self._solve(slope[None] / size)
        by_row = self._sides.T @ found.ineqlin.marginals
        return -size * by_row, -size * (found.lower.marginals + found.upper.marginals)

    @cached_property
    def _sides(self) -> sparse.csr_array:
        """Picks each row that has an upper side, and then minus each that has a lower one."""
        every = sparse.eye_array(len(self.low), format="csr")
        return sparse.vstack([every[self.high < np.inf], -every[self.low > -np.inf]], format="csr")

    def _solve(self, slope: Floats) -> Any:
        """One program that holds a copy of the set for each slope."""
        from scipy import optimize

        copies = len(slope)
        ends = np.r_[self.high[self.high < np.inf], -self.low[self.low > -np.inf]]
        found = optimize.linprog(
            -slope.ravel(),
            sparse.kron(sparse.eye_array(copies), self._sides @ self.matrix, format="csr"),
            np.tile(ends, copies),
            bounds=np.tile(np.column_stack([self.lower, self.upper]), (copies, 1)),
            options=LP_OPTIONS,
        )
        if found.status == LP_INFEASIBLE:
            raise NoVertexError("HiGHS finds no inputs that meet all the constraints on them", True)
        if found.status == LP_UNBOUNDED:
            raise NoVertexError("the constraints leave an input or the objective unbounded")
        if not found.success:
            raise NoVertexError(f"HiGHS failed in the sign step: {found.message}")
        return found


# Those whose answer is a formula, so that a proof can rest on it.
ExplicitRegion = UnitBall | Budget | PointHull
Region = ExplicitRegion | Polyhedron


def _largest(slope: Floats) -> Floats:
    """HiGHS's tolerances are absolute, so each slope is scaled by this."""
    largest = abs(slope).max(axis=1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)
