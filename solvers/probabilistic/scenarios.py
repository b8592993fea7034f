"""Weighted scenarios of a distribution: all, a sample, or 2m + 1 points (section 2.3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.uncertainty.distributions import Distribution, Scenarios

# The paper cuts a normal into five blocks. Five Gauss-Hermite points match its first nine moments.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@dataclass(frozen=True)
class Plan:
    """`deviations` gives the inputs of some scenarios, measured from their means."""

    weights: Floats
    deviations: Callable[[Ints], Floats]


def factors_of(distribution: Distribution) -> list[Scenarios]:
    """Every factor as discrete outcomes."""
    loadings = distribution._loadings.tocsc()
    columns = (slice(*loadings.indptr[k : k + 2]) for k in range(loadings.shape[1]))
    normal = (
        Scenarios(
            loadings.indices[own].tolist(),
            np.outer(_NODES, loadings.data[own]),
            _WEIGHTS / _WEIGHTS.sum(),
        )
        for own in columns
    )
    return [*distribution._discrete, *normal]


def scenario_count(distribution: Distribution) -> int:
    return math.prod(len(factor.probabilities) for factor in factors_of(distribution))


def enumerated(distribution: Distribution) -> Plan:
    factors, weights = factors_of(distribution), np.ones(1)
    for factor in factors:
        weights = np.outer(factor.probabilities, weights).ravel()

    def deviations(rows: Ints) -> Floats:
        total = np.zeros((len(rows), len(distribution._mean)))
        for factor in factors:
            rows, outcome = np.divmod(rows, len(factor.probabilities))
            total[:, factor.inputs] += factor.deviations[outcome]
        return total

    return Plan(weights, deviations)


def sampled(distribution: Distribution, count: int, seed: int) -> Plan:
    def deviations(rows: Ints) -> Floats:
        rng, loadings = np.random.default_rng([seed, rows[0]]), distribution._loadings
        total = rng.normal(size=(len(rows), loadings.shape[1])) @ loadings.T
        for factor in distribution._discrete:
            total[:, factor.inputs] += rng.choice(
                factor.deviations, len(rows), p=factor.probabilities
            )
        return total

    return Plan(np.full(count, 1 / count), deviations)


def point_estimate(distribution: Distribution) -> Plan:
    """Hong's 2m + 1 points: the mean, and two for each factor that match its first four moments.

    A group of discrete inputs has no one skewness, so it keeps all its outcomes.
    """
    moved: list[tuple[list[int], Floats]] = []
    weights: list[float] = []
    for factor in factors_of(distribution):
        left, singular, right = np.linalg.svd(factor.deviations, full_matrices=False)
        if (singular > 1e-10 * singular[0]).sum() > 1:
            moved += [(factor.inputs, outcome) for outcome in factor.deviations]
            weights += factor.probabilities.tolist()
        elif singular[0] > 0:
            sigma = np.sqrt(factor.probabilities @ left[:, 0] ** 2)
            skew, kurtosis = (factor.probabilities @ (left[:, 0] / sigma) ** k for k in (3, 4))
            places = skew / 2 + np.array([1, -1]) * np.sqrt(kurtosis - 0.75 * skew**2)
            moved += [(factor.inputs, place * sigma * singular[0] * right[0]) for place in places]
            weights += (1 / (abs(places) * (places[0] - places[1]))).tolist()

    def deviations(rows: Ints) -> Floats:
        total = np.zeros((len(rows), len(distribution._mean)))
        for own, row in zip(total, rows, strict=True):
            if row:
                own[moved[row - 1][0]] = moved[row - 1][1]
        return total

    return Plan(np.array([1 - sum(weights), *weights]), deviations)


def marginal_outcomes(distribution: Distribution) -> tuple[Floats, Floats]:
    """Few joint outcomes, with probabilities, in which every factor has its own distribution."""
    factors = factors_of(distribution) or [Scenarios([], np.zeros((1, 0)), np.ones(1))]
    # The equations of different buses are fitted separately, so factors can share their rows.
    edges = np.unique(
        np.concatenate([np.cumsum(factor.probabilities) for factor in factors]).round(12)
    )
    chances = np.diff(edges, prepend=0)
    total = np.zeros((len(edges), len(distribution._mean)))
    for factor in factors:
        outcome = np.searchsorted(np.cumsum(factor.probabilities), edges - chances / 2)
        total[:, factor.inputs] += factor.deviations[outcome]
    return total, chances
