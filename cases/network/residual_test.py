"""The two tests for bad data, as the estimator and the verifier both apply them.

With each residual r in units of its σ, and its leverage h:

    χ² = Σ r²                against the quantile of a chi-square distribution
    r_N = |r| ÷ √(1 − h)     the normalised residual, which has unit variance in sound data
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gridbound.cases.arrays import Bools, Floats

CONFIDENCE = 0.99  # sound data fail either test once in a hundred times
LEAST_SUSPICIOUS = 3.0  # the usual threshold for r_N
CRITICAL_REDUNDANCY = 1e-6  # 1 − h below this is rounding: the residual is zero whatever the error


@dataclass(frozen=True)
class ResidualTest:
    """`normalised` is 0 for a row that is not used or is critical. `suspect` is the worst row."""

    chi_square: float
    chi_square_limit: float
    normalised: Floats
    is_critical: Bools
    suspect: int | None

    @classmethod
    def of(cls, residuals: Floats, leverage: Floats, used: Bools, unknowns: int) -> "ResidualTest":
        """`unknowns` is the number of variables less that of the exact equations."""
        count, redundancy = np.count_nonzero(used), 1 - leverage
        chi_square = float(residuals[used] @ residuals[used])
        limit = float(special.chdtri(max(count - unknowns, 1), 1 - CONFIDENCE))
        is_critical = used & (redundancy < CRITICAL_REDUNDANCY)
        deviation = np.sqrt(redundancy.clip(min=CRITICAL_REDUNDANCY))
        normalised = np.where(used & ~is_critical, abs(residuals) / deviation, 0)
        threshold = LEAST_SUSPICIOUS
        if chi_square <= limit:
            # Among many measurements the sum hides one gross error, so the largest is tested too.
            threshold = max(threshold, -special.ndtri((1 - CONFIDENCE) / (2 * count)))
        suspect = int(normalised.argmax()) if normalised.max() > threshold else None
        return cls(chi_square, limit, normalised, is_critical, suspect)
