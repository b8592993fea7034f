"""One row of an optimiser's history."""

from typing import NamedTuple


class Iteration(NamedTuple):
    iteration: int
    objective: float
    infeasibility: float
    dual_infeasibility: float
    barrier: float
    step: float
    restoring: bool
