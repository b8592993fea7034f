"""Cost curves, in currency per hour against MW or MVAr."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

from gridbound.cases.errors import InputError


@dataclass(frozen=True)
class PolynomialCost:
    """c0 + c1·x + c2·x² + …, with the constant first."""

    coefficients: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))
        if not all(map(math.isfinite, self.coefficients)):
            raise InputError("a cost coefficient is NaN or infinite")

    def __call__(self, output: float) -> float:
        return sum(c * output**power for power, c in enumerate(self.coefficients))


@dataclass(frozen=True)
class PiecewiseLinearCost:
    """Straight lines through (output, cost) points, extended beyond the first and the last."""

    points: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", tuple((float(x), float(y)) for x, y in self.points))
        if len(self.points) < 2:
            raise InputError("a piecewise-linear cost needs at least two points")
        if not all(math.isfinite(value) for point in self.points for value in point):
            raise InputError("a point of a piecewise-linear cost is NaN or infinite")
        if any(left[0] >= right[0] for left, right in pairwise(self.points)):
            raise InputError("the outputs of a piecewise-linear cost must increase")

    def segments(self) -> list[tuple[float, float]]:
        """The slope and intercept of each segment."""
        lines = []
        for (x0, y0), (x1, y1) in pairwise(self.points):
            slope = (y1 - y0) / (x1 - x0)
            lines.append((slope, y0 - slope * x0))
        return lines

    def is_convex(self) -> bool:
        """Whether the curve is the maximum of its segments, up to the rounding of a case file."""
        allowance = 1e-6 * max(abs(y) for _, y in self.points)
        return all(a * x + b <= y + allowance for a, b in self.segments() for x, y in self.points)

    def __call__(self, output: float) -> float:
        breaks = [x for x, _ in self.points[1:-1]]
        slope, intercept = self.segments()[bisect_left(breaks, output)]
        return slope * output + intercept


Cost = PolynomialCost | PiecewiseLinearCost
