"""Where the flows after many outages stand against the declared limits."""

from dataclasses import fields
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.limits import (
    LIMITS,
    OUTWARD,
    SIDES,
    Limit,
    element_states,
    in_service,
)
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tables import FULL_TURN_DEG
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.units import one_per_unit
from gridbound.verify.physics import Violation

# An exceeded limit, in few bytes. `side` counts the two sides of each of `LIMITS` in turn.
BREACH = np.dtype(
    [("side", "i2"), ("row", "i4"), ("value", "f8"), ("bound", "f8"), ("excess_pu", "f8")]
)
Breaches = NDArray[np.void]
LOADINGS = ("s", "i")  # the quantities of the limits that rate a branch


class Standing(NamedTuple):
    """One flow's `breaches`, the worst first, and its extremes; NaN where there are none."""

    breaches: Breaches
    vm_min_pu: float = np.nan
    vm_max_pu: float = np.nan
    loading_percent: float = np.nan


NO_STANDING = Standing(np.zeros(0, BREACH))


class _Side(NamedTuple):
    """One side of a limit. The arrays are single columns."""

    number: int
    outward: int
    bound: Floats
    slope: Floats | None


class LimitReader:
    """As `limit_sides`, for many points at once, and keeping only what is exceeded."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.limits = [
            (limit, self._sides(limit, place * len(SIDES)))
            for place, limit in enumerate(LIMITS.values())
            if limit.applies(net).any()
        ]

    def standing(self, point: OperatingPoint) -> Standing:
        """That of one point of the network as it is."""
        columns = (getattr(point, part.name)[:, None] for part in fields(point))
        tables = ("buses", "generators", "branches", "dc_lines")
        is_on = {table: in_service(self.net, table)[:, None] for table in tables}
        return self.standings(OperatingPoint(*columns), is_on)[0]

    def standings(self, points: OperatingPoint, is_on: dict[str, Bools]) -> list[Standing]:
        """The arrays have a column for each point. `is_on` has what is in service, by table."""
        net, vm, states = self.net, points.vm_pu, element_states(self.net, points)
        found = [(NO_STANDING.breaches, np.zeros(0, dtype=int))]
        loading = np.full(vm.shape[1], np.nan)
        for limit, sides in self.limits:
            state = states[limit.table]
            value = limit.value(net, state)
            if limit.unit == "deg":  # the points' angles are known only up to full turns
                value = value - FULL_TURN_DEG * np.round(value / FULL_TURN_DEG)
            found += [self._beyond(limit, side, value, state, is_on[limit.table]) for side in sides]
            if limit.quantity in LOADINGS:
                loading = np.fmax(loading, (value * (100 / sides[0].bound)).max(axis=0))

        breaches, column = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((-breaches["excess_pu"], column))
        breaches, firsts = breaches[order], np.searchsorted(column[order], range(vm.shape[1] + 1))
        by_column = (breaches[first:end] for first, end in pairwise(firsts.tolist()))
        extremes = np.where(is_on["buses"], vm, np.inf).min(axis=0), vm.max(axis=0), loading
        return list(map(Standing, by_column, *(each.tolist() for each in extremes)))

    def _beyond(
        self, limit: Limit, side: _Side, value: Floats, state: dict[str, Floats], is_on: Bools
    ) -> tuple[Breaches, Ints]:
        """The breaches of one side, and the column of each."""
        scale = one_per_unit(self.net, limit.unit)
        bound = side.bound if side.slope is None else side.bound + side.slope * state["p_mw"]
        edge = bound + side.outward * TOLERANCE_PU * scale
        is_beyond = value > edge if side.outward > 0 else value < edge
        at = np.divmod(np.flatnonzero(is_beyond & is_on), value.shape[1])
        found = np.zeros(len(at[0]), BREACH)
        found["side"], found["row"] = side.number, at[0]
        found["value"], found["bound"] = value[at], np.broadcast_to(bound, value.shape)[at]
        found["excess_pu"] = side.outward * (found["value"] - found["bound"]) / scale
        return found, at[1]

    def _sides(self, limit: Limit, first: int) -> list[_Side]:
        sides = []
        for index, bound in enumerate(limit.bounds(self.net)):
            if np.isfinite(bound).any():
                slope = limit.slopes(self.net)[index][:, None] if limit.slopes else None
                sides.append(_Side(first + index, OUTWARD[SIDES[index]], bound[:, None], slope))
        return sides


def violations_of(net: Network, breaches: Breaches) -> list[Violation]:
    limits, found = list(LIMITS.values()), []
    for side, row, value, bound, excess_pu in breaches.tolist():
        limit = limits[side // len(SIDES)]
        name, element = (
            f"{limit.name}_{SIDES[side % len(SIDES)]}",
            element_name(net, limit.table, row),
        )
        found.append(Violation(name, element, value, bound, limit.unit, excess_pu))
    return found
