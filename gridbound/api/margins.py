"""How the extremes over a box stand against the operating limits."""

from dataclasses import dataclass

import numpy as np

from gridbound.api.bounds_result import SIDES
from gridbound.api.result import Record
from gridbound.cases.check import TOLERANCE_PU
from gridbound.cases.network import Network
from gridbound.cases.quantities import Names, Quantity

VIOLATED, UNDECIDED = "violated", "undecided"


@dataclass(frozen=True)
class QuantityLimit:
    """`span` is the width of the allowed range, by which margins of all kinds are compared."""

    quantity: Quantity
    side: str
    bound: float
    span: float


def quantity_limits(net: Network) -> list[QuantityLimit]:
    names, top, limits = Names(net), net.topology, []

    def add(quantity: Quantity, low: float, high: float, span: float) -> None:
        span = span if 0 < span < np.inf else quantity.scale(net)
        for side, bound in zip(SIDES, (low, high), strict=True):
            if np.isfinite(bound):
                limits.append(QuantityLimit(quantity, side, float(bound), float(span)))

    for bus in np.flatnonzero(top.bus_on).tolist():
        low, high = net.buses.vm_min_pu[bus], net.buses.vm_max_pu[bus]
        add(names.at_bus("vm", bus), low, high, high - low)
    ratings = net.branches.flow_limit_mva
    for row in np.flatnonzero(top.branch_on).tolist():
        for at_to_end in (False, True):
            add(names.on_branch("s", row, at_to_end), -np.inf, ratings[row], ratings[row])
    return limits


def assess(net: Network, limits: list[QuantityLimit], attained: dict[str, Record]) -> list[Record]:
    """A row for each limit whose quantity was bounded, the tightest first."""
    rows = []
    for limit in limits:
        if (reached := attained.get(limit.quantity.name)) is None:
            continue
        outward = 1 if limit.side == "max" else -1
        margin = outward * (limit.bound - reached[limit.side])
        violated = margin < -TOLERANCE_PU * limit.quantity.scale(net)
        rows.append(
            {
                "quantity": limit.quantity.name,
                "side": limit.side,
                "limit": limit.bound,
                "base": reached["base"],
                "attained": reached[limit.side],
                "unit": limit.quantity.unit,
                "margin_percent": 100 * margin / limit.span,
                "verdict": VIOLATED if violated else UNDECIDED,
            }
        )
    return sorted(rows, key=lambda row: row["margin_percent"])
