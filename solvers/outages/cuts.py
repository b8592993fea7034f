"""A limit after an outage, as a linear function of the set points u before it.

    excess(u) ≈ excess(u₀) + slope·(u − u₀)

The vector u has each unit's P, each unit's Q, each bus's voltage and each DC line's P, in per unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.tolerance import TOLERANCE_PU

MOST_LOWERINGS = 2  # of one cut, which bridges a kink for a few rounds and is then stale


class Breach(NamedTuple):
    """A side of a declared limit, such as `vm_min`, and the row of its table."""

    side: str
    row: int


@dataclass(frozen=True)
class Cut:
    """constant + slope·u, the excess of one limit after one outage.

    `idle` counts the rounds since it last bound.
    """

    outage: Outage
    breach: Breach
    constant: float
    slope: Floats
    idle: int = 0
    lowerings: int = 0

    @classmethod
    def through(
        cls, outage: Outage, breach: Breach, at: Floats, excess: float, slope: Floats
    ) -> "Cut":
        return cls(outage, breach, float(excess - slope @ at), slope)

    def excess(self, at: Floats) -> float:
        return float(self.constant + self.slope @ at)

    def lowered_to(self, excess: float, at: Floats) -> Iterator["Cut"]:
        """One that overstates the `excess` would shut out secure dispatches, so it is lowered."""
        too_much = self.excess(at) - excess
        if too_much <= TOLERANCE_PU:
            yield self
        elif self.lowerings < MOST_LOWERINGS:
            yield replace(self, constant=self.constant - too_much, lowerings=self.lowerings + 1)


def set_points(net: Network) -> Floats:
    """u."""
    units, base = net.generators, net.base_mva
    return stacked(
        units.p_mw / base, units.q_mvar / base, net.buses.vm_pu, net.dc_lines.p_from_mw / base
    )


def stacked(p_gen: Floats, q_gen: Floats, vm: Floats, p_dc: Floats) -> Floats:
    """In the order of u, along the last axis."""
    return np.concatenate([p_gen, q_gen, vm, p_dc], axis=-1)
