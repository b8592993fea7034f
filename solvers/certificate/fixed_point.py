"""Step 3: find intervals of the states that the power flow equations map into themselves.

A solution of J·δ = B·ξ + r + G·ρ is a fixed point of the continuous map

    Φ(δ) = J⁻¹·(B·ξ + r + G·ρ(δ, ξ))

Given intervals X, the δ whose states C·δ lie in X form a compact convex set. If Φ sends that set
into itself for every ξ in the box, then by Brouwer's theorem it holds a solution for every ξ.

Take one state cᵀδ, and solve Jᵀμ = c, with the residual e = c − Jᵀμ. Then

    cᵀΦ = μᵀB·ξ + μᵀr + μᵀG·ρ + eᵀΦ

The first term is within ±‖Bᵀμ‖₁, the state's reach. The second is a constant shift. The third is
bounded by the intervals of ρ from step 2, and the signs of the gains Gᵀμ. The argument is made for
each ξ alone, so with a budget ‖ξ‖₁ ≤ Γ the reach need only count the Γ largest entries of Bᵀμ. In
a ball it is ‖Bᵀμ‖₂, and in the hull of some points the greatest |μᵀB·ξ| at any of them.

The last is at most ‖e‖₁·‖Φ‖∞. Every unknown is a state, or a sum of states along a path from a
reference, so ‖Φ‖∞ ≤ ‖C·Φ‖₁. If the ‖e‖₁ of all states sum to less than ½, their terms make up less
than half of ‖C·Φ‖₁, which is then at most twice what the first three terms allow.

X starts as the first two terms. It is widened a little and replaced by its image, until the image
lies within it.
"""

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.uncertainty.regions import ExplicitRegion, PointHull
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.certificate.remainders import Remainders
from gridbound.solvers.certificate.sparse_gains import gains_of
from gridbound.solvers.parallel.batches import Batches

MAX_ROUNDS = 150  # the images settle ever more slowly towards the largest box that has a proof
GROWTH = 1e-3  # the images rise towards their limit, so X must step past it to contain one
LARGEST_STATE = 2.0  # in radians or ln pu; nothing near this size maps into itself
LARGEST_SOLVE_ERROR = 0.5  # the ½ of the derivation
# Many times the rounding of the sums in double precision, and far below what anyone reads.
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 1e-9, 1e-10


class FixedPoint:
    """The map Φ, bounded state by state. `rounds` counts the images that its searches took."""

    def __init__(
        self, expansion: Expansion, batches: Batches, region: ExplicitRegion | None = None
    ) -> None:
        self.expansion, self.remainders, self._region = expansion, Remainders(expansion), region
        self.rounds = 0
        self._invariants: dict[float, Interval | None] = {}
        self._reach, self._shift, self._solve_error = np.empty((3, expansion.state_count))
        self._gains = gains_of(expansion, batches, self._note_linear_terms)

    def invariant(self, fraction: float) -> Interval | None:
        """States that hold a solution for every ξ within ±fraction; None if none were found."""
        if fraction not in self._invariants:
            self._invariants[fraction] = self._gains.proven(lambda: self._search(fraction))
        return self._invariants[fraction]

    def is_promising(self, fraction: float) -> bool:
        """Whether `invariant` is likely to find any. This is no proof."""
        return self._gains.rehearsed(lambda: self._search(fraction))

    def range_of(self, slope: Floats) -> Interval:
        """That of slopeᵀξ, for each column. Only a hull is not symmetric about the centre."""
        reach = self.reach_of(slope)
        is_hull = isinstance(self._region, PointHull)
        return Interval(-(self.reach_of(-slope) if is_hull else reach), reach)

    def reach_of(self, slope: Floats) -> Floats:
        """The greatest slopeᵀξ, for each column."""
        return self._region.reach(slope.T) if self._region else abs(slope).sum(axis=0)

    def peak_of(self, slope: Floats) -> Floats:
        """The ξ that gives it."""
        return 2 * self._region.farthest(slope.T).T - 1 if self._region else np.sign(slope)

    def _search(self, fraction: float) -> Interval | None:
        if not self._solve_error.sum() < LARGEST_SOLVE_ERROR:
            return None
        rows = self.expansion.state_rows
        of_voltages = np.concatenate([rows.a, rows.d, rows.u])
        X = exactly(self._shift).widened(fraction * self._reach)
        for _ in range(MAX_ROUNDS):
            X = X.widened(GROWTH * X.radius + 2 * ABSOLUTE_MARGIN)
            if not (X.magnitude[of_voltages] < LARGEST_STATE).all():
                return None
            image = self.image(X, fraction)
            self.rounds += 1
            if X.contains(image):
                return self._settled(image, fraction)
            X = image
        return None

    def image(self, X: Interval, fraction: float) -> Interval:
        """An enclosure of C·Φ(δ), for states in X and ξ within ±fraction."""
        rho = self.remainders.enclose(self.remainders.factors(X, fraction))
        image = self._gains.effect_of(rho).widened(fraction * self._reach).shifted(self._shift)
        return image.widened(margin(image.magnitude, self._solve_error, image))

    def _settled(self, image: Interval, fraction: float) -> Interval | None:
        """A fixed point in X lies in X's image, and so in the image of that."""
        return self.image(image, fraction).intersection(image)

    def _note_linear_terms(self, states: Ints, mu: Floats, solve_error: Floats) -> None:
        self._reach[states] = self.range_of(self.expansion.B.T @ mu).magnitude
        self._shift[states] = self.expansion.r @ mu
        self._solve_error[states] = solve_error


def margin(size: Floats, solve_error: Floats, X: Interval) -> Floats:
    """The allowance for the term eᵀδ with the states in X, and for rounding at this size."""
    largest_unknown = X.magnitude.sum() / (1 - LARGEST_SOLVE_ERROR)
    return solve_error * largest_unknown + RELATIVE_MARGIN * size + ABSOLUTE_MARGIN
