"""The search of section III and Fig. 2, for many targets side by side.

Each input x_j keeps an interval [low, high], which is the paper's [Yl, Yh], and follows the sign of
∂f/∂x_j. If the sign is the last step's, the input goes to that end of its interval, and the end is
reset to the box's. If the sign has changed, it goes to the middle, to find where ∂f/∂x_j = 0.
"""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.boundary.objectives import Iterates, Objectives

# The paper's remarks: "the first few iterations" go to vertices only, to let the process settle.
SETTLING_STEPS = 2
MAX_STEPS = 60
# An earlier value is worth the paper's warning if it beats the last by this many tolerances.
CLEARLY_BETTER = 100


@dataclass(frozen=True)
class SignSearchEnd:
    """The best point of each search, and the two warnings of the paper's remarks."""

    best: Iterates
    unsettled: Bools
    best_was_earlier: Bools


def sign_search(
    objectives: Objectives, start: Iterates, max_steps: int = MAX_STEPS
) -> SignSearchEnd:
    """Follow the sign of each sensitivity: to a bound, or by halving to where it vanishes."""
    best, last = start.copy(), start.objective.copy()
    rows, here = np.arange(len(start)), start
    low, high = np.zeros_like(here.position), np.ones_like(here.position)
    old_direction, change = np.zeros_like(low), np.full(len(rows), np.inf)
    for step in range(max_steps + 1):
        going = ~objectives.is_stationary(here) & (change > objectives.tolerance(here))
        rows, here = rows[going], here[going]
        low, high, old_direction = low[going], high[going], old_direction[going]
        if not len(rows) or step == max_steps:
            break
        direction = np.sign(here.gradient)
        if step < SETTLING_STEPS:
            position = here.vertex()
        else:
            position, low, high = _bracket(here.position, direction, old_direction, low, high)
        here, old_direction = objectives.evaluate(here.target, position, here.voltage), direction
        best.keep_better(rows, here)
        change, last[rows] = abs(here.objective - last[rows]), here.objective
    unsettled = np.isin(np.arange(len(start)), rows)
    was_earlier = best.objective - last > CLEARLY_BETTER * objectives.tolerance(best)
    return SignSearchEnd(best, unsettled, was_earlier)


def _bracket(
    position: Floats, direction: Floats, old_direction: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """The inner loop of Fig. 2: the new position of each input, and its new interval."""
    up, down, repeated = direction > 0, direction < 0, direction == old_direction
    low, high = np.where(up, position, low), np.where(down, position, high)
    end = np.where(up, high, low)
    moved = np.where(repeated, end, (low + high) / 2)
    return (
        np.where(up | down, moved, position),
        np.where(down & repeated, 0.0, low),
        np.where(up & repeated, 1.0, high),
    )
