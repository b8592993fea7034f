"""Between the units that users see and the per unit and radians of the equations."""

import math

from gridbound.cases.network.network import Network


def one_per_unit(net: Network, unit: str) -> float:
    """The size of 1 pu, or of 1 rad, in this unit: "pu", "deg", "MW", "MVAr" or "MVA"."""
    if unit == "pu":
        return 1.0
    if unit == "deg":
        return 180 / math.pi
    return net.base_mva
