"""How any optimum's KKT residual is measured and judged, and when a bound counts as binding."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats

# Residuals are relative to the objective's gradient, so they are about a price's relative error.
# A solver at its usual tolerance stays far below the first; above it, the result has a warning.
EXACT_KKT = 1e-4
KKT_TOLERANCE = 1e-3
# For a solver that says it stopped at its looser tolerance, and for steepest descent.
ROUGH_KKT_TOLERANCE = 1e-2
# An interior point stops about this near a bound that binds.
BINDING_SLACK_PU = 1e-5
# Below this a multiplier is what the last barrier parameter leaves at any bound.
LEAST_MULTIPLIER = 1e-7


@dataclass(frozen=True)
class Residual:
    """The largest KKT residual over the objective's `steepness`, and the place that has it."""

    size: float
    place: str
    steepness: float

    def fault(self, is_rough: bool) -> str:
        if self.size <= (ROUGH_KKT_TOLERANCE if is_rough else KKT_TOLERANCE):
            return ""
        return (
            "the solver's point and prices are not those of an optimum: the KKT residual is "
            f"{self.size:.3g} of the objective's gradient, at {self.place}"
        )


def largest_residual(residuals: Iterable[tuple[float, str]], steepness: float) -> Residual:
    """`steepness` is the largest slope of the objective. Below 1 it counts as 1: it may be 0."""
    size, place = max(residuals, default=(0.0, ""))
    return Residual(float(size / max(steepness, 1.0)), place, float(steepness))


def is_binding(slack: Floats, multiplier: Floats) -> Bools:
    """A barrier leaves slack × multiplier ≈ μ at every bound; it binds if the latter is larger."""
    return (slack <= BINDING_SLACK_PU) & (multiplier > np.maximum(slack, LEAST_MULTIPLIER))
