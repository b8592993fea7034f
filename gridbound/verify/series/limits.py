"""How long, and how far, a series is beyond each declared limit."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, element_states, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.units import one_per_unit


@dataclass(frozen=True)
class Exceedances:
    """For each side of each limit of each element, in the order of `LimitWatch.places`.

    Attributes:
        hours: The time for which it is exceeded by more than the tolerance.
        excess_pu: How far the worst value lies beyond its bound; negative inside.
        value, bound, step: Those of the worst step; the first of them, if several are equal.
    """

    hours: Floats
    excess_pu: Floats
    value: Floats
    bound: Floats
    step: Ints

    def then(self, later: "Exceedances") -> "Exceedances":
        is_worse = later.excess_pu > self.excess_pu
        worst = {
            name: np.where(is_worse, getattr(later, name), getattr(self, name))
            for name in ("excess_pu", "value", "bound", "step")
        }
        return Exceedances(self.hours + later.hours, **worst)


@dataclass(frozen=True)
class WatchedSide:
    """The `rows` of a limit's table that have a `bound` on this side, which may move with P."""

    limit: str
    side: str
    rows: Ints
    bound: Floats
    slope: Floats | None


class LimitWatch:
    def __init__(self, net: Network) -> None:
        self._net, self.sides = net, list[WatchedSide]()
        for name, limit in LIMITS.items():
            slopes = limit.slopes(net) if limit.slopes else (None, None)
            for side, bound, slope in zip(SIDES, limit.bounds(net), slopes, strict=True):
                if len(rows := np.flatnonzero(in_service(net, limit.table) & np.isfinite(bound))):
                    slope = None if slope is None else slope[rows, None]
                    self.sides.append(WatchedSide(name, side, rows, bound[rows, None], slope))

    def reads(self, figure: str) -> bool:
        return any(figure in LIMITS[each.limit].reads for each in self.sides)

    def places(self) -> list[tuple[str, str, int]]:
        """The limit's name, the side, and the row of its table."""
        return [(each.limit, each.side, row) for each in self.sides for row in each.rows.tolist()]

    def over(self, points: OperatingPoint, steps: Ints, hours: Floats) -> tuple[Exceedances, Ints]:
        """Of points that have a column for each step; and how many limits each step exceeds."""
        net, found, exceeded = self._net, [np.zeros((5, 0))], np.zeros(len(steps), dtype=int)
        states = element_states(net, points)
        for each in self.sides:
            limit, bound = LIMITS[each.limit], each.bound
            state, scale = states[limit.table], one_per_unit(net, limit.unit)
            # A setting, such as a tap, has one column for all steps.
            figures = {name: state[name].reshape(len(state[name]), -1) for name in limit.reads}
            value = np.broadcast_to(limit.value(net, figures)[each.rows], (len(bound), len(steps)))
            if each.slope is not None:
                bound = bound + each.slope * state["p_mw"][each.rows]
            beyond = value - bound if OUTWARD[each.side] > 0 else bound - value
            worst = np.arange(len(bound)), beyond.argmax(axis=1)
            excess_pu, duration = beyond[worst] / scale, np.zeros(len(bound))
            broken = np.flatnonzero(excess_pu > TOLERANCE_PU)
            is_beyond = beyond[broken] / scale > TOLERANCE_PU
            duration[broken] = (is_beyond * hours).sum(axis=1)
            exceeded += is_beyond.sum(axis=0)
            bound = np.broadcast_to(bound, value.shape)
            found.append(np.array([duration, excess_pu, value[worst], bound[worst], worst[1]]))
        duration, excess_pu, value, bound, column = np.hstack(found)
        return Exceedances(duration, excess_pu, value, bound, steps[column.astype(int)]), exceeded
