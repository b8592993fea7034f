"""Boxes of voltages and flows, and what a solver claims about the operating points in one.

The coordinates are w = |V|² of every bus, then p, and then q, of the power that enters every
branch's series impedance. They are in per unit of the relaxation's working base.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.network import Network

COORDINATES = ("w", "p", "q")  # by their names among the variables of a relaxation


def branch_coordinates(net: Network) -> Ints:
    """For each branch, a row with the places of its from bus's w, its p and its q."""
    buses, branches = len(net.buses), len(net.branches)
    p = buses + np.arange(branches)
    return np.column_stack([net.topology.branch_from, p, p + branches])


@dataclass(frozen=True)
class Region:
    """The points whose coordinates lie from `low` to `high`, which may be infinite."""

    low: Floats
    high: Floats

    def within(self, coordinate: int, low: float = -np.inf, high: float = np.inf) -> "Region":
        """The part of it in which this coordinate has this range."""
        part = Region(self.low.copy(), self.high.copy())
        part.low[coordinate] = max(low, self.low[coordinate])
        part.high[coordinate] = min(high, self.high[coordinate])
        return part


@dataclass(frozen=True)
class Leaf:
    """No operating point in the region has an objective below the bound."""

    region: Region
    bound: float


@dataclass(frozen=True)
class RegionClaim:
    """Multipliers for the relaxation of a region. The verifier believes nothing of them.

    Attributes:
        objective: The weight of the objective, or the multiplier of a cut-off on it.
        laws: Those of the relaxation's own constraints, as in a `ConvexAnswer`.
        sides: For each coordinate, that of its lower end less that of its upper end.
        cuts: For each branch, the sum of those of its cuts, ℓ ≤ slopes·(w, p, q) + constant.
        cut_slopes: For each branch, the sum of its cuts' slopes, each times its multiplier.
    """

    objective: float
    laws: Mapping[str, Floats]
    sides: Floats
    cuts: Floats
    cut_slopes: Floats
