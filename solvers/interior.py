"""What the hand-written interior-point methods share: the step to the boundary, and the barrier."""

import numpy as np

from gridbound.cases.arrays import Floats


def reach(value: Floats, change: Floats, share: float) -> float:
    """The longest step, up to 1, that uses at most this share of any positive value."""
    return 1 / max(1.0, float(-(change / value).min(initial=0)) / share)


def centring(
    z: Floats, z_move: Floats, mu: Floats, mu_move: Floats, least: float, wanted_gap: float
) -> tuple[float, Floats]:
    """Mehrotra's γ, from how far a move to μ·z = 0 gets, and that move's second-order error."""
    gap, primal, dual = z @ mu, reach(z, z_move, 1), reach(mu, mu_move, 1)
    share = ((z + primal * z_move) @ (mu + dual * mu_move) / gap) ** 2 if gap else 0
    return max(np.clip(share, least, 1) * gap, wanted_gap / 10) / max(
        len(z), 1
    ), primal * dual * z_move * mu_move
