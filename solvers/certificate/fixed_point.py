"""Find a box of states that the power flow equations map into itself."""

from collections.abc import Iterator

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.remainders import Interval, Remainders, exactly
from gridbound.solvers.parallel.batches import Batches

MAX_ROUNDS = 150
GROWTH = 1e-3
LARGEST_STATE = 2.0  # in radians or ln pu; nothing near this size maps into itself
# Many times the rounding of the sums in double precision, and far below what anyone reads.
RELATIVE_MARGIN, ABSOLUTE_MARGIN = 1e-9, 1e-10
STORED_BYTES = 1.5e9


class FixedPoint:
    """The map δ → J⁻¹(B·ξ + r + G·ρ(δ, ξ)), bounded state by state."""

    def __init__(self, expansion: Expansion, batches: Batches) -> None:
        self.expansion, self.remainders, self._batches = expansion, Remainders(expansion), batches
        count = expansion.states.shape[0]
        self._reach, self._shift, self._error = np.empty((3, count))
        self.rounds = 0
        self._stored: list[tuple[Ints, Floats, Floats]] = []
        keep = 8 * count * expansion.remainders <= STORED_BYTES
        for rows, weights, error in self._inverse_rows("Inverting the Jacobian"):
            self._error[rows] = error
            self._reach[rows] = abs(expansion.inputs.T @ weights).sum(axis=0)
            self._shift[rows] = expansion.residual @ weights
            if keep:
                self._stored.append((rows, *self._signed_parts(weights)))

    def _inverse_rows(self, stage: str) -> Iterator[tuple[Ints, Floats, Floats]]:
        states = self.expansion.states

        def solve(rows: Ints) -> tuple[Floats, Floats]:
            return self.expansion.adjoint(states[rows].T.toarray(order="F"))

        for rows, (weights, error) in self._batches.map(stage, solve, np.arange(states.shape[0])):
            yield rows, weights, error

    def _signed_parts(self, weights: Floats) -> tuple[Floats, Floats]:
        """How remainders raise, and how they lower, these states.

        Single precision halves the size.
        """
        gain = (self.expansion.mixing.T @ weights).astype(np.float32)
        return gain.clip(min=0), (-gain).clip(min=0)

    def _gains(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        yield from self._stored
        if not self._stored:
            for rows, weights, _ in self._inverse_rows("Bounding the remainders"):
                yield rows, *self._signed_parts(weights)

    def image(self, states: Interval, fraction: float) -> Interval:
        """An enclosure of where the map sends these states, for that fraction of the box."""
        rho = self.remainders.enclose(self.remainders.factors(states, fraction))
        ends = np.array([rho.high.clip(min=0), (-rho.low).clip(min=0)], dtype=np.float32)
        up, down = np.empty((2, len(self._reach)))
        for rows, raising, lowering in self._gains():
            up[rows], down[rows] = ends @ raising + ends[::-1] @ lowering
        # The sums have no negative term, so this covers every rounding in single precision.
        rounding = 1 + (len(rho.low) + 8) * 2.0**-23
        image = (
            Interval(-rounding * down, rounding * up)
            .widened(fraction * self._reach)
            .shifted(self._shift)
        )
        return image.widened(self.margin(image.size, self._error, image))

    def margin(self, size: Floats, solve_error: Floats, states: Interval) -> Floats:
        # Every unknown is a state or a sum of states along a path, so their total bounds ‖δ‖∞.
        return 2 * solve_error * states.size.sum() + RELATIVE_MARGIN * size + ABSOLUTE_MARGIN

    def invariant(self, fraction: float) -> Interval | None:
        """States that hold a solution for every position (Brouwer), or None if none were found."""
        if not self._error.sum() < 0.5:
            return None
        states = exactly(self._shift).widened(fraction * self._reach)
        geometric = slice(0, -self.expansion.equations.shares.shape[1])
        for _ in range(MAX_ROUNDS):
            states = states.widened(GROWTH * states.radius + 2 * ABSOLUTE_MARGIN)
            if not (states.size[geometric] < LARGEST_STATE).all():
                return None
            image = self.image(states, fraction)
            self.rounds += 1
            if (image.low >= states.low).all() and (image.high <= states.high).all():
                # Every fixed point of the larger box lies in its image.
                return self.image(image, fraction).meet(image)
            states = image
        return None
