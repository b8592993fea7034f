"""Weighted scenarios of a distribution: all, a sample, or 2m + 1 points (Oh 2019, section 2.3).

A distribution is a sum of independent factors. Hong's point estimate gives a factor of deviation σ,
skewness λ₃ and kurtosis λ₄ two points, ξ₁·σ and ξ₂·σ from the mean, that match its four moments:

    ξ₁,₂ = λ₃/2 ± √(λ₄ − 3·λ₃²/4),    w₁,₂ = 1 / (|ξ₁,₂|·(ξ₁ − ξ₂))

The mean itself takes what is left of the weight, which may be negative.
"""

import math

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.uncertainty.distributions import Distribution, JointOutcomes
from gridbound.cases.uncertainty.range_answers import ScenarioPlan

# The paper cuts a normal into five blocks. Five Gauss-Hermite points match its first nine moments.
NORMAL_NODES, NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# A singular value below this share of the largest is rounding.
RANK_TOLERANCE = 1e-10
# Cumulative probabilities that agree to this many decimals are the same.
PROBABILITY_DECIMALS = 12
# Beyond this, a sample is as good and far quicker.
MOST_SCENARIOS = 2_000_000


def factors_of(distribution: Distribution) -> list[JointOutcomes]:
    """Every factor as discrete outcomes."""
    loadings = distribution.loadings.tocsc()
    columns = (slice(*loadings.indptr[k : k + 2]) for k in range(loadings.shape[1]))
    normal = (
        JointOutcomes(
            loadings.indices[own].tolist(),
            np.outer(NORMAL_NODES, loadings.data[own]),
            NORMAL_WEIGHTS / NORMAL_WEIGHTS.sum(),
        )
        for own in columns
    )
    return [*distribution.discrete, *normal]


def scenario_count(distribution: Distribution) -> int:
    return math.prod(len(factor.probabilities) for factor in factors_of(distribution))


def enumerated(distribution: Distribution) -> ScenarioPlan:
    if scenario_count(distribution) > MOST_SCENARIOS:
        raise InputError(
            f"there are more than {MOST_SCENARIOS:,} scenarios to enumerate; use 'monte-carlo'"
        )
    return _all_of(distribution)


def all_or_sampled(distribution: Distribution, count: int, seed: int) -> ScenarioPlan:
    """Five points give a normal input's moments but not its tails, so that is always sampled."""
    if scenario_count(distribution) <= count and not distribution.loadings.shape[1]:
        return _all_of(distribution)
    return sampled(distribution, count, seed)


def _all_of(distribution: Distribution) -> ScenarioPlan:
    """A scenario's number has a digit for each factor, which is that factor's outcome."""
    factors, weights = factors_of(distribution), np.ones(1)
    for factor in factors:
        weights = np.outer(factor.probabilities, weights).ravel()

    def deviations(rows: Ints) -> Floats:
        total = np.zeros((len(rows), len(distribution.mean)))
        for factor in factors:
            rows, outcome = np.divmod(rows, len(factor.probabilities))
            total[:, factor.inputs] += factor.deviations[outcome]
        return total

    return ScenarioPlan("all", weights, deviations)


def sampled(distribution: Distribution, count: int, seed: int) -> ScenarioPlan:
    """Each batch draws from a stream of its own, so the workers do not change the sample."""

    def deviations(rows: Ints) -> Floats:
        rng, loadings = np.random.default_rng([seed, rows[0]]), distribution.loadings
        total = rng.normal(size=(len(rows), loadings.shape[1])) @ loadings.T
        for factor in distribution.discrete:
            drawn = rng.choice(factor.deviations, len(rows), p=factor.probabilities)
            total[:, factor.inputs] += drawn
        return total

    return ScenarioPlan("sample", np.full(count, 1 / count), deviations)


def point_estimate(distribution: Distribution) -> ScenarioPlan:
    """The mean, and after it the points of each factor."""
    moved: list[tuple[list[int], Floats]] = []
    weights: list[float] = []
    for factor in factors_of(distribution):
        points, own_weights = _points_of(factor)
        moved += [(factor.inputs, point) for point in points]
        weights += own_weights.tolist()

    def deviations(rows: Ints) -> Floats:
        total = np.zeros((len(rows), len(distribution.mean)))
        for own, row in zip(total, rows, strict=True):
            if row > 0:
                inputs, point = moved[row - 1]
                own[inputs] = point
        return total

    return ScenarioPlan("points", np.array([1 - sum(weights), *weights]), deviations)


def _points_of(factor: JointOutcomes) -> tuple[Floats, Floats]:
    """Outcomes that do not lie on one line have no one skewness, and are all kept."""
    left, singular, right = np.linalg.svd(factor.deviations, full_matrices=False)
    rank = np.count_nonzero(singular > RANK_TOLERANCE * singular[0])
    if rank == 0:
        return factor.deviations[:0], np.empty(0)
    if rank > 1:
        return factor.deviations, factor.probabilities
    along, direction = left[:, 0], singular[0] * right[0]
    sigma = np.sqrt(factor.probabilities @ along**2)
    skewness, kurtosis = (factor.probabilities @ (along / sigma) ** k for k in (3, 4))
    xi = skewness / 2 + np.array([1, -1]) * np.sqrt(kurtosis - 0.75 * skewness**2)
    return np.outer(xi * sigma, direction), 1 / (abs(xi) * (xi[0] - xi[1]))


def marginal_outcomes(distribution: Distribution) -> tuple[Floats, Floats]:
    """Few joint outcomes, with probabilities, in which every factor has its own distribution."""
    factors = factors_of(distribution) or [JointOutcomes([], np.zeros((1, 0)), np.ones(1))]
    # The equations of different buses are fitted separately, so factors can share their rows.
    cumulative = [np.cumsum(factor.probabilities) for factor in factors]
    edges = np.unique(np.concatenate(cumulative).round(PROBABILITY_DECIMALS))
    chances = np.diff(edges, prepend=0)
    total = np.zeros((len(edges), len(distribution.mean)))
    for factor, own_edges in zip(factors, cumulative, strict=True):
        outcome = np.searchsorted(own_edges, edges - chances / 2)
        total[:, factor.inputs] += factor.deviations[outcome]
    return total, chances
