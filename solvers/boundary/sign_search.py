"""The search of section III and Fig. 2, for many targets side by side."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.boundary.landscape import Landscape, Points

SETTLING_STEPS = 2
MAX_STEPS = 60


@dataclass(frozen=True)
class Outcome:
    """The best point of each search, and the two warnings of the paper's remarks."""

    best: Points
    unsettled: Bools
    best_was_earlier: Bools


def sign_search(land: Landscape, start: Points, max_steps: int = MAX_STEPS) -> Outcome:
    """Follow the sign of each sensitivity: to a bound, or by halving to where it vanishes."""
    best, last_height = start.copy(), start.height.copy()
    rows, here = np.arange(len(start)), start
    low, high = np.zeros_like(here.position), np.ones_like(here.position)
    previous, moved = np.zeros_like(low), np.full(len(rows), np.inf)
    for step in range(max_steps + 1):
        going = ~land.at_summit(here) & (moved > land.tolerance(here))
        rows, here = rows[going], here[going]
        low, high, previous = low[going], high[going], previous[going]
        if not len(rows) or step == max_steps:
            break
        direction = np.sign(here.slope)
        if step < SETTLING_STEPS:  # the remarks: let the process settle on vertices first
            position = here.vertex()
        else:
            position, low, high = _bracket(here.position, direction, previous, low, high)
        here, previous = land.visit(here.target, position, here.voltage), direction
        best.keep_higher(rows, here)
        moved, last_height[rows] = abs(here.height - last_height[rows]), here.height
    unsettled = np.isin(np.arange(len(start)), rows)
    return Outcome(best, unsettled, best.height - last_height > 100 * land.tolerance(best))


def _bracket(
    position: Floats, direction: Floats, previous: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """The inner loop of Fig. 2: the new position of each input, and its new interval."""
    up, down, repeated = direction > 0, direction < 0, direction == previous
    low, high = np.where(up, position, low), np.where(down, position, high)
    moved = np.where(repeated, np.where(up, high, low), (low + high) / 2)
    return (
        np.where(up | down, moved, position),
        np.where(down & repeated, 0.0, low),
        np.where(up & repeated, 1.0, high),
    )
