"""Two sets of samples that share nothing: one sets the margins, and the other tests the dispatch.

A margin that m of N samples exceed is exceeded with a probability above the risk ε only if no more
than m samples fell in a tail of weight ε. The chance of that is the binomial

    Σ C(N, i)·εⁱ·(1 − ε)ᴺ⁻ⁱ    over i ≤ m

whatever the distribution. We take the largest m for which it is at most 1 − `CONFIDENCE`.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from gridbound.cases.arrays import Floats
from gridbound.cases.uncertainty.chance import Samples
from gridbound.cases.uncertainty.distributions import Distribution, JointOutcomes
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.solvers.probabilistic.scenarios import enumerated, sampled

# With which each margin is wide enough. More would waste much of the risk if samples are few.
CONFIDENCE = 0.9


def allowed_beyond(count: int, risk: float) -> int:
    """m, for N samples; −1 if they are too few."""
    chances = special.bdtr(np.arange(count + 1), count, risk)
    return int(np.count_nonzero(chances <= 1 - CONFIDENCE)) - 1


def fewest_samples(risk: float) -> int:
    """The least N that has an m."""
    return math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-risk))


def drawn(distribution: Distribution, count: int, seed: int) -> tuple[Samples, Samples]:
    """Those for the margins, and fresh ones, which a probabilistic flow with this seed draws."""
    fresh = sampled(distribution, count, seed)
    # A batch's stream is named by its first row, so later rows are other streams.
    later = replace(fresh, deviations=lambda rows: fresh.deviations(rows + count))
    return Samples(distribution, later), Samples(distribution, fresh)


def halved(varied: Inputs, records: Floats, seed: int) -> tuple[Samples, Samples]:
    """The same from records (rows). They are split at random, so that both halves span the year."""
    first, second = np.array_split(np.random.default_rng(seed).permutation(records), 2)
    return _each_once(varied, first), _each_once(varied, second)


def _each_once(varied: Inputs, records: Floats) -> Samples:
    count, size = records.shape
    mean = records.mean(axis=0)
    outcomes = JointOutcomes(list(range(size)), records - mean, np.full(count, 1 / count))
    distribution = Distribution(varied, mean, (outcomes,), sparse.csr_array((size, 0)))
    return Samples(distribution, enumerated(distribution))
