"""The limits that a robust dispatch must keep, as ranges of named quantities.

A range measures the output P of a whole bus, but each unit has limits of its own. With the set
points p and the shares α, and sums over the units of the bus,

    P_unit = p_unit + (α_unit / Σα)·(P − Σp)                                            (1)

So the limit of the bus is the P at which the first of its units reaches its own.
"""

from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.cases.network.quantity_limits import LinearLimit, case_limits
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.hedged_set import HedgedSet


def hedged_limits(hedge: HedgedSet, dispatch: Network) -> list[LinearLimit]:
    """Where units err, (1) depends on their errors, and the limit stays the sum of theirs."""
    net, names = hedge.without_unsteered_limits(dispatch), Names(dispatch)
    limits = {limit.name: limit for limit in case_limits(net)}
    share = Slack.of(dispatch, True).share
    for bus in plants(net, ~hedge.erring).tolist():
        name = names.at_bus("p_gen", bus).name
        low, high = plant_range(net, bus, net.generators.p_mw, share)
        if name in limits:
            total = limits[name]
            limits[name] = replace(total, low=max(low, total.low), high=min(high, total.high))
        elif np.isfinite([low, high]).any():
            tolerance = TOLERANCE_PU * net.base_mva
            limits[name] = LinearLimit(name, {name: 1}, low, high, "MW", tolerance)
    return list(limits.values())


def plants(net: Network, chosen: Bools) -> Ints:
    """The buses that have several of these units in service."""
    top = net.topology
    return np.flatnonzero(np.bincount(top.generator_at[top.generator_on & chosen]) > 1)


def erring_plants(hedge: HedgedSet) -> Ints:
    """The buses with several erring units, of which a dispatch can move at least one."""
    steered = hedge.net.topology.generator_at[hedge.erring & ~hedge.unsteered("p")]
    return np.intersect1d(plants(hedge.net, hedge.erring), steered)


def plant_range(net: Network, bus: int, set_mw: Floats, share: Floats) -> tuple[float, float]:
    """The range of P by (1). Within the tolerance of it, each unit is within that of its limits."""
    units, tolerance = net.generators, TOLERANCE_PU * net.base_mva
    here = net.topology.generator_on & (net.topology.generator_at == bus)
    sharing = here & (share > 0)
    leverage, total = share[here].sum() / share[sharing], set_mw[here].sum()
    down = ((set_mw - units.p_min_mw + tolerance)[sharing] * leverage).min(initial=np.inf)
    up = ((units.p_max_mw - set_mw + tolerance)[sharing] * leverage).min(initial=np.inf)
    return float(total - down + tolerance), float(total + up - tolerance)
