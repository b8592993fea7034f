"""What the solver of a convex model hands back, and the base on which that model is stated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network

DC_FORMULATIONS = ("dc", "dc-reactance")
RELAXATIONS = ("soc", "sdp")


@dataclass(frozen=True)
class ConvexAnswer:
    """A claim, of which the verifier believes nothing. It is in per unit of the working base.

    Attributes:
        values: By its name, each variable for every row of its table.
        multipliers: By the name of a family of constraints G ≥ 0, G = 0 or G in a cone, the y of
            the Lagrangian, objective − y·G. A family that is absent has none.
        objective: The value that the solver gives its point.
        claims_infeasible: Whether the multipliers are meant to show that no point exists.
        failure: Why the solver gave up, if it did.
    """

    values: Mapping[str, Floats] = field(default_factory=dict)
    multipliers: Mapping[str, Floats] = field(default_factory=dict)
    objective: float = math.nan
    claims_infeasible: bool = False
    failure: str = ""


def working_base_mva(net: Network) -> float:
    """A power of the size of this network's flows, whatever base its file has.

    A conic solver's tolerances are absolute, so a load of 4 kW on a base of 100 MVA is lost in
    them. A branch carries between one load and all of them; this is the geometric mean.
    """
    loads = abs(net.buses.p_load_mw + 1j * net.buses.q_load_mvar)[net.topology.bus_on]
    if not loads.any():
        return net.base_mva
    return float(loads.sum() / np.sqrt(np.count_nonzero(loads)))
