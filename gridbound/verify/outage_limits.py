"""Where the flows after many outages stand against the declared limits."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.limits import (
    LIMITS,
    OUTWARD,
    SIDES,
    Limit,
)
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.topology import Topology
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


class Points(NamedTuple):
    """Operating points after outages, with a row for each. The injectors are `Injectors`.

    Attributes:
        voltage, vm, bus_on: By bus.
        flows: P and Q into the from end, and P and Q into the to end of each branch, in MVA.
        outputs: P and Q of each injector, in MVA.
        is_lost, injector_on: By branch, and by injector.
    """

    voltage: Complexes
    vm: Floats
    flows: Floats
    outputs: Floats
    bus_on: Bools
    is_lost: Bools
    injector_on: Bools

    @classmethod
    def of(cls, net: Network, point: OperatingPoint) -> "Points":
        """The one row of a point of the network as it is."""
        top, into_from, into_to = net.topology, point.from_mva, point.to_mva
        output = np.r_[point.generator_mva, point.dc_from_mva, point.dc_to_mva]
        return cls(
            voltage=point.voltage_pu[None],
            vm=point.vm_pu[None],
            flows=np.array([into_from.real, into_from.imag, into_to.real, into_to.imag])[:, None],
            outputs=np.array([output.real, output.imag])[:, None],
            bus_on=top.bus_on[None],
            is_lost=~top.branch_on[None],
            injector_on=np.r_[top.generator_on, top.dc_on, top.dc_on][None],
        )

    def figure(self, net: Network, table: str, name: str) -> Floats:
        """One of the `element_states`. Few limits read the dear ones, so each is found alone."""
        top, (p, q) = net.topology, self.outputs
        units, lines = len(net.generators), len(net.dc_lines)
        figures: dict[tuple[str, str], Callable[[], Floats]] = {
            ("buses", "vm_pu"): lambda: self.vm,
            ("generators", "p_mw"): lambda: p[:, :units],
            ("generators", "q_mvar"): lambda: q[:, :units],
            ("branches", "p_from_mw"): lambda: self.flows[0],
            ("branches", "q_from_mvar"): lambda: self.flows[1],
            ("branches", "p_to_mw"): lambda: self.flows[2],
            ("branches", "q_to_mvar"): lambda: self.flows[3],
            ("branches", "vm_from_pu"): lambda: self.vm.take(top.branch_from, axis=1),
            ("branches", "vm_to_pu"): lambda: self.vm.take(top.branch_to, axis=1),
            ("branches", "angle_deg"): lambda: self._angles(top),
            ("branches", "tap_pu"): lambda: np.tile(net.branches.ratio, (len(p), 1)),
            ("branches", "shift_deg"): lambda: np.tile(net.branches.shift_deg, (len(p), 1)),
            ("dc_lines", "p_mw"): lambda: -p[:, units : units + lines],
            ("dc_lines", "q_from_mvar"): lambda: q[:, units : units + lines],
            ("dc_lines", "q_to_mvar"): lambda: q[:, units + lines :],
        }
        return figures[table, name]()

    def _angles(self, top: Topology) -> Floats:
        near, far = (self.voltage.take(end, axis=1) for end in (top.branch_from, top.branch_to))
        return np.angle(near * far.conj(), deg=True)

    def is_on(self, net: Network, table: str, point: Ints, row: Ints) -> Bools:
        """Whether each of these rows of the table is in service at its point."""
        top = net.topology
        if table == "buses":
            return self.bus_on[point, row]
        if table == "branches":
            is_fed = top.branch_on[row] & self.bus_on[point, top.branch_from[row]]
            return is_fed & ~self.is_lost[point, row]
        return self.injector_on[point, row if table == "generators" else len(net.generators) + row]


class _Side(NamedTuple):
    """One side of a limit, for some `rows` of its table."""

    number: int
    outward: int
    rows: Ints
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
        return self.standings(Points.of(self.net, point), np.arange(len(self.net.branches)))[0]

    def standings(self, points: Points, heavy: Ints) -> list[Standing]:
        """Ratings are read only for the `heavy` branches: the overloaded, and the most loaded."""
        net, vm = self.net, points.vm
        found, loading = [(NO_STANDING.breaches, np.zeros(0, dtype=int))], np.full(len(vm), np.nan)
        for limit, sides in self.limits:
            state = {name: points.figure(net, limit.table, name) for name in limit.reads}
            if limit.quantity in LOADINGS:
                value = limit.value(net, {name: each[:, heavy] for name, each in state.items()})
                side = sides[0]._replace(rows=heavy, bound=sides[0].bound[heavy])
                found.append(self._beyond(limit, side, value, points))
                loading = np.fmax(loading, 100 * (value / side.bound).max(axis=1))
            else:
                value = limit.value(net, state)
                found += [self._beyond(limit, side, value, points) for side in sides]

        parts, owners = zip(*found, strict=True)
        breaches, owner = joined_breaches(parts), np.concatenate(owners)
        order = np.lexsort((-breaches["excess_pu"], owner))
        breaches, firsts = breaches.take(order), np.searchsorted(owner[order], range(len(vm) + 1))
        by_point = (breaches[first:end] for first, end in pairwise(firsts.tolist()))
        lowest = vm.min(axis=1)
        split = np.flatnonzero(lowest == 0)
        lowest[split] = np.where(points.bus_on[split], vm[split], np.inf).min(axis=1)
        extremes = lowest, vm.max(axis=1), loading
        return list(map(Standing, by_point, *(each.tolist() for each in extremes)))

    def _beyond(
        self, limit: Limit, side: _Side, value: Floats, points: Points
    ) -> tuple[Breaches, Ints]:
        """The breaches of one side, and the point of each."""
        net, bound, scale = self.net, side.bound, one_per_unit(self.net, limit.unit)
        if side.slope is not None:
            bound = bound + side.slope * points.figure(net, limit.table, "p_mw")
        edge = bound + side.outward * TOLERANCE_PU * scale
        is_beyond = value > edge if side.outward > 0 else value < edge
        point, at = np.divmod(is_beyond.ravel().nonzero()[0], value.shape[1])
        if not len(point):
            return NO_STANDING.breaches, point
        is_on = points.is_on(net, limit.table, point, side.rows[at])
        point, at = point[is_on], at[is_on]
        found = np.empty(len(at), BREACH)
        found["side"], found["row"], found["value"] = side.number, side.rows[at], value[point, at]
        found["bound"] = bound[at] if side.slope is None else bound[point, at]
        found["excess_pu"] = side.outward * (found["value"] - found["bound"]) / scale
        return found, point

    def _sides(self, limit: Limit, first: int) -> list[_Side]:
        sides = []
        for index, bound in enumerate(limit.bounds(self.net)):
            if np.isfinite(bound).any():
                slope = limit.slopes(self.net)[index] if limit.slopes else None
                rows = np.arange(len(bound))
                sides.append(_Side(first + index, OUTWARD[SIDES[index]], rows, bound, slope))
        return sides


def joined_breaches(parts: Iterable[Breaches]) -> Breaches:
    """NumPy's `concatenate` is slow here, for it compares the fields of every part."""
    return np.frombuffer(b"".join(part.tobytes() for part in parts), BREACH)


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
