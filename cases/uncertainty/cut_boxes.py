"""Sets that are part of a box: what a budget of uncertainty leaves of it, and a polytope.

Their positions are those of the box, so only what chooses or checks a position needs to know them.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import (
    Ellipsoid,
    Polytope,
    box_round_points,
    ellipsoid_of,
)


@dataclass(frozen=True, eq=False, repr=False)
class BudgetBox(Box):
    """The positions x with Σ|2x − 1| ≤ budget (Bertsimas and Sim)."""

    budget: float


@dataclass(frozen=True, eq=False, repr=False)
class PolytopeBox(Box):
    """The polytope, in the least box round it. `points` are the positions of its own."""

    polytope: Polytope
    points: Floats


def stated_set(
    uncertainty: Box | Polytope | Ellipsoid, budget: float | None = None
) -> Box | Ellipsoid:
    """The set that a user's two arguments state."""
    if budget is not None:
        return _within_budget(uncertainty, budget)
    if isinstance(uncertainty, Polytope):
        box, points = box_round_points(uncertainty)
        return PolytopeBox(box.varied, box.first, box.last, box.coordinate, uncertainty, points)
    return uncertainty


def whole_box(box: Box) -> Box:
    return Box(box.varied, box.first, box.last, box.coordinate)


def scaled_set(stated: Box | Ellipsoid, factor: float) -> Box | Ellipsoid:
    """Any set, shrunk about the network's own values as by `Box.scaled`. A budget stays."""
    own = stated.varied.nominal
    if isinstance(stated, Ellipsoid):
        centre = own + factor * (stated.centre - own)
        return ellipsoid_of(stated.varied, centre, factor * stated.factor)
    if not isinstance(stated, PolytopeBox):
        return stated.scaled(factor)
    polytope = replace(stated.polytope, points=own + factor * (stated.polytope.points - own))
    if polytope.inequalities is not None:
        matrix, limits = polytope.inequalities
        limits = matrix @ own + factor * (limits - matrix @ own)
        polytope = replace(polytope, inequalities=(matrix, limits))
    return stated_set(polytope)


def _within_budget(box: object, budget: object) -> BudgetBox:
    if not isinstance(box, Box):
        raise InputError(f"a budget needs a Box, not {type(box).__name__}")
    if isinstance(budget, bool) or not (isinstance(budget, Real) and float(budget) >= 0):
        raise InputError(
            f"the budget must be a number of at least 0, not {budget!r}; it counts the inputs that "
            "can be at an end of their range at once"
        )
    varied = box.varied
    off_centre = ~np.isclose((box.first + box.last) / 2, varied.nominal) & (box.first != box.last)
    if names := some_of(np.array(varied.labels)[off_centre]):
        warning = (
            "the budget counts deviations from the middle of each range, which is not the "
            f"network's own value of {names}"
        )
        varied = replace(varied, warnings=(*varied.warnings, warning))
    most = len(box.first) if math.isinf(budget) else float(budget)
    return BudgetBox(varied, box.first, box.last, box.coordinate, most)
