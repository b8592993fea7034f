"""Projected gradient ascent, for summits that lie on a face of the box rather than at a vertex."""

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.boundary.landscape import Landscape, Points

MAX_STEPS = 150
PATIENCE = 10
TO_THE_VERTEX = 1e30


def ascend(land: Landscape, start: Points) -> tuple[Points, Bools]:
    """The best point of each search, and whether it was still rising when the steps ran out.

    Steps go to a vertex, as the paper's do, until one curves down. Their length is then Barzilai
    and Borwein's estimate of the inverse curvature. Each input is scaled by the largest slope that
    it has had, so that small loads move as fast as large ones.
    """
    best = start.copy()
    rows = np.flatnonzero(~land.at_summit(start))
    here = start[rows]
    slope = _smooth_slope(land, here)
    scale = abs(slope) + 1e-14
    length, idle = np.full(len(rows), TO_THE_VERTEX), np.zeros(len(rows))
    for _ in range(MAX_STEPS):
        if not len(rows):
            break
        position = (here.position + length[:, None] * slope / scale).clip(0, 1)
        step, here = position - here.position, land.visit(here.target, position, here.voltage)
        idle = np.where(here.height - best.height[rows] > land.tolerance(here) / 2, 0, idle + 1)
        best.keep_higher(rows, here)

        going = ~land.at_summit(here) & (idle < PATIENCE)
        if not going.all():
            rows, here, idle, length = rows[going], here[going], idle[going], length[going]
            step, slope, scale = step[going], slope[going], scale[going]
        before, slope = slope, _smooth_slope(land, here)
        scale, turn = np.maximum(scale, abs(slope)), (before - slope) * (step != 0)
        bend = _dot(turn, step)
        longer = np.minimum(4 * length, TO_THE_VERTEX)
        length = np.divide(bend, _dot(turn, turn / scale), out=longer, where=bend > 1e-100)
    return best, np.isin(np.arange(len(start)), rows)


def _smooth_slope(land: Landscape, points: Points) -> Floats:
    """The search for a magnitude's minimum follows its square, which has no kink at zero."""
    floor = land.has_floor[points.target]
    return (
        points.slope * np.where(floor, -points.height, 1)[:, None] if floor.any() else points.slope
    )


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, b)
