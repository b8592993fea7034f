"""The gains Gᵀμ of step 3: how far each remainder moves each state.

They are all stored here. A large network has too many, and uses `sparse_gains` instead.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.intervals import Interval
from gridbound.solvers.parallel.batches import Batches

Found = TypeVar("Found")

SINGLE_EPSILON = 2.0**-23  # twice the relative error of one operation in single precision
OTHER_ROUNDINGS = 8  # besides one for each term of a sum: the casts, the product, the last addition

# Called with some states, their μ (columns) and their ‖e‖₁; perhaps on several threads at once.
Visitor = Callable[[Ints, Floats, Floats], None]


class _Block(NamedTuple):
    """Gᵀμ = raising − lowering, a column for each of these states. Neither part is negative.

    They are in single precision, which halves their size.
    """

    states: Ints
    raising: Floats
    lowering: Floats


class Gains:
    """Solves Jᵀμ = c for each row c of C, and shows every μ to `visit` once."""

    def __init__(self, expansion: Expansion, batches: Batches, visit: Visitor) -> None:
        def block_of(states: Ints) -> _Block:
            mu, error = expansion.adjoint(expansion.C[states].T.toarray(order="F"))
            visit(states, mu, error)
            gain = (expansion.G.T @ mu).astype(np.float32)
            return _Block(states, gain.clip(min=0), (-gain).clip(min=0))

        self._count = expansion.C.shape[0]
        found = batches.map("Inverting the Jacobian", block_of, np.arange(self._count))
        self._blocks = [block for _, block in found]

    def effect_of(self, rho: Interval) -> Interval:
        """An enclosure of μᵀG·ρ for every state."""
        above_and_below = np.array([rho.high.clip(min=0), (-rho.low).clip(min=0)], dtype=np.float32)
        below_and_above = above_and_below[::-1]
        up, down = np.empty((2, self._count))
        for states, raising, lowering in self._blocks:
            up[states], down[states] = above_and_below @ raising + below_and_above @ lowering
        # The sums have no negative term, so this covers every rounding in single precision.
        rounding = 1 + (len(rho.low) + OTHER_ROUNDINGS) * SINGLE_EPSILON
        return Interval(-rounding * down, rounding * up)

    def rehearsed(self, search: Callable[[], Found | None]) -> bool:
        """Whether a search that calls `effect_of` finds something."""
        return search() is not None

    def proven(self, search: Callable[[], Found | None]) -> Found | None:
        """What it finds. With every gain at hand, nothing needs preparing."""
        return search()
