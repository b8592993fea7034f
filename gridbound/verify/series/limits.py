"""How long, and how far, a series is beyond each declared limit."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, Limit, element_states, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.units import one_per_unit

ROUNDING_PU = (
    1e-12  # values this close are equal, so that a held voltage is worst at its first step
)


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
        is_worse = later.excess_pu > self.excess_pu + ROUNDING_PU
        worst = {
            name: np.where(is_worse, getattr(later, name), getattr(self, name))
            for name in ("excess_pu", "value", "bound", "step")
        }
        return Exceedances(self.hours + later.hours, **worst)


@dataclass(frozen=True)
class WatchedSide:
    """One side of a limit, with the `rows` that have it. The `bound` of the others is infinite."""

    limit: Limit
    side: str
    rows: Ints
    bound: Floats
    slope: Floats | None


class LimitWatch:
    def __init__(self, net: Network) -> None:
        self._net, self._sides = net, list[WatchedSide]()
        for limit in LIMITS.values():
            slopes = limit.slopes(net) if limit.slopes else (None, None)
            for side, bound, slope in zip(SIDES, limit.bounds(net), slopes, strict=True):
                applies = in_service(net, limit.table) & np.isfinite(bound)
                if len(rows := np.flatnonzero(applies)):
                    bound = np.where(applies, bound, OUTWARD[side] * np.inf)
                    self._sides.append(WatchedSide(limit, side, rows, bound, slope))

    def reads(self, figure: str) -> bool:
        return any(figure in each.limit.reads for each in self._sides)

    def places(self) -> list[tuple[Limit, str, int]]:
        """The limit, its side, and the row of its table."""
        return [(each.limit, each.side, row) for each in self._sides for row in each.rows.tolist()]

    def over(self, points: OperatingPoint, steps: Ints, hours: Floats) -> tuple[Exceedances, Ints]:
        """Of points that have a column for each step; and how many limits each step exceeds."""
        from gridbound.verify.series import kernels  # it loads numba

        net, found, exceeded = self._net, [np.zeros((5, 0))], np.zeros(len(steps), dtype=np.int64)
        states = element_states(net, points)
        for each in self._sides:
            limit, rows, outward = each.limit, each.rows, float(OUTWARD[each.side])
            state, scale = states[limit.table], one_per_unit(net, limit.unit)
            # A setting, such as a tap, has one column for all steps.
            figures = {name: state[name].reshape(len(each.bound), -1) for name in limit.reads}
            value = limit.value(net, figures)
            if value.shape[1] < len(steps):
                value = np.tile(value, len(steps))
            # A bound that moves with P stands still for the value less that move.
            levelled = value if each.slope is None else value - each.slope[:, None] * state["p_mw"]
            allowed = TOLERANCE_PU * scale, ROUNDING_PU * scale
            duration, column = kernels.tally(
                np.ascontiguousarray(levelled.T), each.bound, outward, *allowed, hours, exceeded
            )
            worst, at_rest = (rows, column[rows]), each.bound[rows]
            excess_pu = outward * (levelled[worst] - at_rest) / scale
            bound = at_rest + (value[worst] - levelled[worst])
            found.append(np.array([duration[rows], excess_pu, value[worst], bound, column[rows]]))
        duration, excess_pu, value, bound, column = np.hstack(found)
        return Exceedances(duration, excess_pu, value, bound, steps[column.astype(int)]), exceeded
