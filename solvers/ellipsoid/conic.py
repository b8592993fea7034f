"""Solving the convex programs of `models.ellipsoids`, and the extent of ellipsoids.

The greatest l·x over the ellipsoid centre + factor·(unit ball) is l·centre + ‖l·factor‖.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.uncertainty.range_answers import Oval
from gridbound.models import ellipsoids


class ConicError(Exception):
    """The conic solver found no answer."""


def solve_for(problem: Any, variable: str) -> Floats:
    """An inaccurate shape will do, since scaling it to hold the set merely makes it larger."""
    _solve(problem, (cp.OPTIMAL, cp.OPTIMAL_INACCURATE))
    return problem.var_dict[variable].value


def _solve(problem: Any, accepted: Sequence[str]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise ConicError(str(error)) from None
    if problem.status not in accepted:
        raise ConicError(f"the solver's status is {problem.status}")


def extent(oval: Oval, slope: Floats) -> Floats:
    """The least and the greatest l·x, for one slope l or for each row."""
    middle, radius = slope @ oval.centre, np.linalg.norm(slope @ oval.factor, axis=-1)
    return np.array([middle - radius, middle + radius])


def extent_of_intersection(ovals: Sequence[Oval], slope: Floats) -> Floats:
    """The same over ∩ Ω_i, for one slope."""
    if not ovals[0].factor.shape[1]:
        return extent(ovals[0], slope)
    centres, factors = [oval.centre for oval in ovals], [oval.factor for oval in ovals]
    problem = ellipsoids.extent_of_intersection(centres, factors)
    size = float(np.linalg.norm(slope)) or 1.0

    def greatest(direction: Floats) -> float:
        problem.param_dict["direction"].value = direction / size
        _solve(problem, (cp.OPTIMAL,))
        return float(problem.value) * size

    return np.array([-greatest(-slope), greatest(slope)])
