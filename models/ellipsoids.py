"""Ellipsoids that enclose a set, as convex programs in cvxpy (Chen et al., section III).

The ellipsoid xᵀ·P·x ≤ 1 has the paper's shape Ψ = P⁻¹. Its volume falls as log det P grows, and its
extent in a direction l is √(lᵀ·Ψ·l).
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from gridbound.cases.arrays import Floats


def least_volume_round_cube(size: int) -> Any:
    """Σ a_i·x_i² ≤ 1 round the cube [−1, 1]ⁿ. By symmetry the axes are the cube's.

    The variable `share` is n·a, which keeps its entries near 1.
    """
    share = cp.Variable(size, name="share")
    return cp.Problem(cp.Maximize(cp.sum(cp.log(share))), [cp.sum(share) <= size])


def tight_round_cube(size: int) -> Any:
    """The same family, with the least extent in a direction l: its square is Σ l_i²/a_i.

    The parameter `direction` is |l|.
    """
    share = cp.Variable(size, name="share")
    direction = cp.Parameter(size, name="direction", nonneg=True)
    extent = cp.Variable(size)
    # extent·share ≥ direction², as cones whose terms all have the size of the direction.
    above = cp.SOC(extent + share, cp.vstack([2 * direction, extent - share]))
    return cp.Problem(cp.Minimize(cp.sum(extent)), [above, cp.sum(share) <= size])


def least_volume_round_points(points: Floats, thin: Floats | None = None) -> Any:
    """xᵀ·P·x ≤ 1 at each point (rows), for the variable `P`: an ellipsoid centred at zero.

    With `thin` = l, it also lies between the planes l·x = ±1: lᵀ·Ψ·l ≤ 1, which is P ⪰ l·lᵀ.
    """
    size = points.shape[1]
    form = cp.Variable((size, size), name="P", symmetric=True)
    holds = [cp.sum(cp.multiply(points @ form, points), axis=1) <= 1]
    if thin is not None:
        holds.append(form >> np.outer(thin, thin))
    return cp.Problem(cp.Maximize(cp.log_det(form)), holds)


def extent_of_intersection(centres: Sequence[Floats], factors: Sequence[Any]) -> Any:
    """The greatest `direction`·x over the x that lie in every set centre + factor·(unit ball)."""
    x = cp.Variable(len(centres[0]))
    direction = cp.Parameter(x.size, name="direction")
    inside = []
    for centre, factor in zip(centres, factors, strict=True):
        ball = cp.Variable(factor.shape[1])
        inside += [x == centre + factor @ ball, cp.norm(ball) <= 1]
    return cp.Problem(cp.Maximize(direction @ x), inside)
