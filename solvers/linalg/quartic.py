"""The exact line search for equations that are quadratic in their variables.

Along a step the residual is r₀ + t·r₁ + t²·r₂, so its squared norm is a quartic in t, whose least
value lies at an end of the range or at a root of a cubic.
"""

import numpy as np

from gridbound.cases.arrays import Bools, Floats

EXACT_ROWS_MET = 1e-9  # below this their residual is rounding, and needs no penalty
# The penalty on exact rows outweighs their multipliers by this margin, up to this weight on a row.
PENALTY_MARGIN, HEAVIEST_WEIGHT = 10, 1e3


def best_length(
    along: Floats, longest: float, exact: Bools | None = None, multipliers: Floats | None = None
) -> float:
    """The t in [0, longest] that minimises ‖r₀ + t·r₁ + t²·r₂‖², a quartic; `along` has the three.

    Exact rows count through their multipliers and a penalty, so that the step always descends.
    """
    linear = np.zeros(3)
    if exact is not None and multipliers is not None and exact.any():
        violation = np.linalg.norm(along[0, exact])
        linear = 2 * along[:, exact] @ multipliers
        if violation > EXACT_ROWS_MET:
            weight = max(1.0, np.sqrt(PENALTY_MARGIN * np.linalg.norm(multipliers) / violation))
            along = along * np.where(exact, min(weight, HEAVIEST_WEIGHT), 1)
        else:
            along = along[:, ~exact]
    gram = along @ along.T
    quartic = np.array(
        [
            gram[2, 2],
            2 * gram[1, 2],
            gram[1, 1] + 2 * gram[0, 2] + linear[2],
            2 * gram[0, 1] + linear[1],
            0,
        ]
    )
    if not np.isfinite(quartic).all():
        return 0.0
    turning = np.roots(np.polyder(quartic)).real
    lengths = np.r_[min(1.0, longest), longest, 0, turning[(turning > 0) & (turning < longest)]]
    return float(lengths[np.polyval(quartic, lengths).argmin()])
