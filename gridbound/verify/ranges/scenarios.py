"""Whether weighted scenarios are those of the user's distribution, input by input.

They must have each input's mean and variance σ²: exactly if they are all or a point estimate, and
otherwise within what chance allows N samples. By Bernstein's inequality that is

    σ·√(2L/N) + K·L/N    for the mean, and K times as much for the variance,

but for a chance of 2·exp(−L). K is a discrete input's largest deviation, and √2·σ for a normal one
(Laurent and Massart). No one sample lies further out than K, or K·√L if the input is normal.
"""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.uncertainty.distributions import Distribution
from gridbound.cases.uncertainty.range_answers import ScenarioPlan
from gridbound.verify.ranges.flows import Rejection, require_within

# L: chance alone then fails a test less than once in 10¹².
LOG_ODDS = 30
# Of an exact sum of weights or moments, relative.
ROUNDING = 1e-9


@dataclass(frozen=True)
class InputSums:
    """By input, over some scenarios' deviations d: Σ w·d, Σ w·d² and the greatest |d|."""

    first: Floats
    second: Floats
    furthest: Floats

    @classmethod
    def of(cls, weights: Floats, deviations: Floats) -> "InputSums":
        furthest = abs(deviations).max(axis=0, initial=0)
        return cls(weights @ deviations, weights @ deviations**2, furthest)

    def __add__(self, other: "InputSums") -> "InputSums":
        furthest = np.maximum(self.furthest, other.furthest)
        return InputSums(self.first + other.first, self.second + other.second, furthest)


def check_plan(distribution: Distribution, plan: ScenarioPlan, done: int, sums: InputSums) -> None:
    """Reject the plan, whose first `done` scenarios have these sums."""
    weights, labels = plan.weights, distribution.varied.labels
    rounding = ROUNDING * abs(weights).sum()
    if not abs(weights.sum() - 1) <= rounding:
        raise Rejection(f"the scenarios' weights sum to {weights.sum():.6g}, not to 1")
    if plan.sampling != "points" and weights.min() < 0:
        raise Rejection("a scenario has a negative weight")

    variance, scale, furthest = _spread_of(distribution)
    allowed = rounding * (scale + abs(distribution.mean))
    if plan.sampling == "sample":
        if np.ptp(weights) > rounding / len(weights):
            raise Rejection("the samples do not have equal weights")
        require_within(
            sums.furthest - furthest, allowed, lambda k: f"a sample of {labels[k]} lies too far out"
        )
        allowed += np.sqrt(2 * variance * LOG_ODDS / done) + scale * LOG_ODDS / done
    total = weights[:done].sum()
    require_within(
        abs(sums.first / total),
        allowed,
        lambda k: f"the scenarios do not have the mean of {labels[k]}",
    )
    require_within(
        abs(sums.second / total - variance),
        (scale + rounding) * allowed,
        lambda k: f"the scenarios do not have the variance of {labels[k]}",
    )


def _spread_of(distribution: Distribution) -> tuple[Floats, Floats, Floats]:
    """σ² and K of each input, and the furthest that a sample of it can lie."""
    variance = np.asarray(distribution.loadings.power(2).sum(axis=1), dtype=float)
    scale = np.sqrt(2 * variance)
    furthest = scale * np.sqrt(LOG_ODDS)
    for outcomes in distribution.discrete:
        variance[outcomes.inputs] = outcomes.probabilities @ outcomes.deviations**2
        scale[outcomes.inputs] = furthest[outcomes.inputs] = abs(outcomes.deviations).max(axis=0)
    return variance, scale, furthest
