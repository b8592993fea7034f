"""What the hand-written interior-point methods share.

Each bound has a distance z > 0 and a multiplier μ > 0. A step aims at z∘μ = γ, the barrier
parameter. Mehrotra chooses γ from how far the affine step, which aims at γ = 0, would get:

    σ = (gap after the affine step ÷ gap)²        γ = σ·gap ÷ m        gap = z·μ, over m bounds

See Nocedal and Wright, Numerical Optimization, chapters 14 and 19. The objective is scaled to have
slopes of about 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.linalg.vectors import dot

FEASIBILITY = 2e-8  # of a constraint at an optimum: fifty times within what the verifier allows
SMALLEST_OBJECTIVE = 1e-2  # a gap relative to less than this could never be met
# The least σ: usually, and where the problem is not convex and a fast fall of γ would jam it.
LEAST_CENTRING, CAUTIOUS_CENTRING = 0.01, 0.3
GAP_UNDERSHOOT = 10  # γ stops this far below what is wanted; less only spoils the conditioning
USUAL_MULTIPLIER = 100  # larger ones carry their rounding into the Lagrangian's gradient
# A regularisation that is too small grows by the first; the next iteration starts below the last.
REGULARISATION_GROWTH, REGULARISATION_DECAY = 8, 3


def longest_step(value: Floats, change: Floats, fraction: float) -> float:
    """The fraction-to-the-boundary rule: at most 1, and using at most that much of any value."""
    return 1 / max(1.0, float(-(change / value).min(initial=0)) / fraction)


def centring(
    z: Floats,
    z_move: Floats,
    mu: Floats,
    mu_move: Floats,
    wanted_gap: float,
    is_cautious: bool,
    is_bold: bool = False,
) -> tuple[float, Floats]:
    """γ from the affine step, and that step's second-order error in z∘μ for the corrector.

    At a length α that error is α²·Δz∘Δμ. The corrector is itself taken only by about α, so a bold
    one asks for α·Δz∘Δμ. That saves a seventh of the iterations on a network.
    """
    gap = dot(z, mu)
    primal, dual = longest_step(z, z_move, 1), longest_step(mu, mu_move, 1)
    affine_gap = dot(z + primal * z_move, mu + dual * mu_move)
    sigma = (affine_gap / gap) ** 2 if gap else 0
    sigma = np.clip(sigma, CAUTIOUS_CENTRING if is_cautious else LEAST_CENTRING, 1)
    gamma = max(sigma * gap, wanted_gap / GAP_UNDERSHOOT) / max(len(z), 1)
    share = np.sqrt(primal * dual) if is_bold and not is_cautious else primal * dual
    return gamma, share * z_move * mu_move


def wanted_gap(tolerance: float, objective: float) -> float:
    """The duality gap that is small enough for this scaled objective."""
    return tolerance * max(abs(objective), SMALLEST_OBJECTIVE)


def multiplier_scale(largest: float) -> float:
    """What the Lagrangian's gradient is divided by before it is judged."""
    return max(1, largest / USUAL_MULTIPLIER)


def next_regularisation(failed: float, last_needed: float) -> float:
    """What to add to the Hessian's diagonal after `failed` was too little."""
    return max(REGULARISATION_GROWTH * failed, last_needed / REGULARISATION_DECAY)


@dataclass(frozen=True)
class StallRule:
    """A run has stalled if `window` iterations do not cut its infeasibility to this `share`.

    Below the `floor` it is only slow to converge, not lost.
    """

    window: int
    share: float
    floor: float

    def has_stalled(self, infeasibilities: Sequence[float]) -> bool:
        earlier = min(infeasibilities[: -self.window], default=np.inf)
        return min(infeasibilities[-self.window :]) > max(self.share * earlier, self.floor)
