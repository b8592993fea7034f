"""The worst cases of units that share a bus and each miss their own set point.

The search measures only the bus's output P. With w for what each unit gives before its share α,
and sums over the units of the bus,

    P_unit = w_unit + (α_unit / Σα)·(P − Σw)                                            (1)

That is linear but for the losses, so each extreme is taken at the vertex of its slope.
"""

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import OUTWARD, SIDES
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.hedged_limits import erring_plants
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.cases.uncertainty.unit_box import first_and_motion
from gridbound.solvers.boundary.problem import RangeProblem


def plant_outputs(hedge: HedgedSet, net: Network) -> dict[int, str]:
    """By bus, the quantity P that the search must measure."""
    names = Names(net)
    return {bus: names.at_bus("p_gen", bus).name for bus in erring_plants(hedge).tolist()}


def broken_in_plants(hedge: HedgedSet, search: RangeProblem) -> list[Floats]:
    """The positions at which such a unit passes one of its own P limits."""
    net = hedge.without_unsteered_limits(search.net)
    units, rows, broken = net.generators, hedge.erring_rows, list[Floats]()
    first, motion = first_and_motion(search.uncertainty)
    for bus, name in plant_outputs(hedge, net).items():
        is_here = net.topology.generator_at[rows] == bus
        here, inputs = rows[is_here], len(first) - len(rows) + np.flatnonzero(is_here)
        w_first, w_slope = first[inputs], motion[inputs].toarray()
        share = search.equations.slack.share[here]
        part = share / share.sum() if share.any() else share
        target = np.full(len(here), search.target_of(name, "max"))
        p_slope = search.objectives.from_base(target).gradient * net.base_mva
        slope = w_slope + part[:, None] * (p_slope - w_slope.sum(axis=0))
        for side, limit in zip(SIDES, (units.p_min_mw, units.p_max_mw), strict=True):
            position = search.box.farthest(OUTWARD[side] * slope)
            p = search.objectives.evaluate(target, position).objective * net.base_mva
            w = w_first + position @ w_slope.T
            output = w.diagonal() + part * (p - w.sum(axis=1))  # (1)
            excess = OUTWARD[side] * (output - limit[here])
            broken.extend(position[excess > TOLERANCE_PU * net.base_mva])
    return broken
