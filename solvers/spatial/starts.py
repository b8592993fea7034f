"""A start for a local method, from a point of the relaxation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.convex_answer import working_base_mva
from gridbound.cases.network.network import Network


def start_from(net: Network, values: Mapping[str, Floats]) -> dict[str, Any]:
    """As the arguments of `Network.edit`. The angles are those of W along a spanning tree."""
    top, lines, base = net.topology, net.branches, working_base_mva(net)
    z = (lines.r_pu + 1j * lines.x_pu) * base / net.base_mva
    w = np.where(top.bus_on, values["w"].clip(min=np.finfo(float).eps), 1)
    behind_ratio = w[top.branch_from] / lines.ratio**2 - z.conj() * (values["p"] + 1j * values["q"])
    across = np.angle(behind_ratio, deg=True) + lines.shift_deg
    of_islands = np.zeros(len(w))
    of_islands[top.island[top.reference]] = net.buses.va_deg[top.reference]
    va = of_islands[top.island] - top.summed_from_references(across)
    outputs = {"p_mw": base * values["p_gen"], "q_mvar": base * values["q_gen"]}
    return {
        "buses": {"vm_pu": np.sqrt(w), "va_deg": np.where(top.reference, net.buses.va_deg, va)},
        "generators": outputs | {"vm_pu": np.sqrt(w[top.generator_at])},
    }
