"""The declared limits that the flows after many outages exceed. Arrays have a column for each."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit, element_states
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tables import FULL_TURN_DEG
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.units import one_per_unit
from gridbound.verify.contingencies import BREACH, NO_BREACHES, Breaches, side_number


class _Side(NamedTuple):
    """One side of a limit. The arrays are single columns."""

    number: int
    outward: int
    bound: Floats
    slope: Floats | None


class BreachFinder:
    """As `limit_sides`, for many points at once, and keeping only what is exceeded."""

    def __init__(self, net: Network) -> None:
        self.net = net
        applying = (limit for limit in LIMITS.values() if limit.applies(net).any())
        self.limits = [(limit, self._sides(limit)) for limit in applying]

    def breaches(self, point: OperatingPoint, is_on: dict[str, Bools]) -> list[Breaches]:
        """Those of each column, the worst first. `is_on` has what is in service, by table."""
        net, states, columns = self.net, element_states(self.net, point), point.vm_pu.shape[1]
        found, owners = [NO_BREACHES], [np.zeros(0, dtype=int)]
        for limit, sides in self.limits:
            state, scale = states[limit.table], one_per_unit(net, limit.unit)
            value = limit.value(net, state)
            if limit.unit == "deg":  # the points' angles are known only up to full turns
                value = value - FULL_TURN_DEG * np.round(value / FULL_TURN_DEG)
            for side in sides:
                bound = (
                    side.bound if side.slope is None else side.bound + side.slope * state["p_mw"]
                )
                edge = bound + side.outward * TOLERANCE_PU * scale
                is_beyond = value > edge if side.outward > 0 else value < edge
                at = np.divmod(np.flatnonzero(is_beyond & is_on[limit.table]), columns)
                part = np.zeros(len(at[0]), BREACH)
                part["side"], part["row"] = side.number, at[0]
                part["value"], part["bound"] = value[at], np.broadcast_to(bound, value.shape)[at]
                part["excess_pu"] = side.outward * (part["value"] - part["bound"]) / scale
                found.append(part)
                owners.append(at[1])
        breaches, owner = np.concatenate(found), np.concatenate(owners)
        order = np.lexsort((-breaches["excess_pu"], owner))
        breaches, firsts = breaches[order], np.searchsorted(owner[order], np.arange(columns + 1))
        return [breaches[first:end] for first, end in pairwise(firsts.tolist())]

    def _sides(self, limit: Limit) -> list[_Side]:
        slopes = (
            [each[:, None] for each in limit.slopes(self.net)] if limit.slopes else [None, None]
        )
        return [
            _Side(side_number(limit.name, side), OUTWARD[side], bound[:, None], slope)
            for side, bound, slope in zip(SIDES, limit.bounds(self.net), slopes, strict=True)
            if np.isfinite(bound).any()
        ]
