"""Intervals and fuzzy numbers for the injections of a network."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints, ReadOnly
from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.inputs import Input, InputNames, Inputs, load_angle

CORE_COLUMNS = ("peak", "core_min", "core_max")


@dataclass(frozen=True, eq=False, repr=False)
class Box(ReadOnly):
    """Injections that each range over an interval. Build one with `percent` or `from_table`."""

    _inputs: Inputs
    # An input goes from `_first` to `_last` as its coordinate goes from 0 to 1; a group shares one.
    _first: Floats
    _last: Floats
    _coordinate: Ints

    @classmethod
    def percent(
        cls,
        net: Network,
        low: float,
        high: float,
        *,
        only: str | None = None,
        around: int | None = None,
        hops: int = 1,
        power_factor: tuple[float, float] | None = None,
        correlated: bool = False,
    ) -> "Box":
        """Each load's P and Q and each generator's P between these percentages of its value.

        `only` is "loads" or "generators". `around` keeps to the buses within `hops` branches of
        one. With `power_factor`, each load's S takes the percentages and its power factor this
        range. `correlated` moves all the percentages together.
        """
        require_network(net)
        if not (math.isfinite(low) and math.isfinite(high) and low <= high):
            raise InputError(f"{low:g}:{high:g} is no range of percentages; write LOW:HIGH")
        if only is not None:
            require_choice("kind of injection", only, ("loads", "generators"))
        if power_factor is not None and only == "generators":
            raise InputError("a power factor is a range for loads, but only generators vary")
        chosen = _subsystem(net, around, hops)
        loads = _loads(net, chosen, power_factor is not None) if only != "generators" else []
        inputs = Inputs.of(net, loads + (_generators(net, chosen) if only != "loads" else []))
        first, last = np.outer([low / 100, high / 100], inputs.nominal)
        is_angle = inputs.kind == "pf_load"
        if power_factor is not None:
            first[is_angle], last[is_angle] = map(load_angle, power_factor)
        coordinate = np.cumsum(is_angle) * is_angle if correlated else np.arange(len(first))
        return cls(inputs, first, last, coordinate)

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "Box":
        """From a CSV file or DataFrame with the columns `quantity`, `min`, `max` and `group`."""
        return _boxes(net, Table(table, ("quantity", "min", "max"), ("group",)))[0]

    def scaled(self, factor: float) -> "Box":
        """The box shrunk or grown about the network's own values."""
        if not 0 <= factor < math.inf:
            raise InputError(f"a box cannot be scaled by {factor}")
        nominal = self._inputs.nominal
        first, last = (nominal + factor * (end - nominal) for end in (self._first, self._last))
        return replace(self, _first=first, _last=last)

    def __repr__(self) -> str:
        return f"<Box of {len(self._first)} inputs on {self._inputs.net.name!r}>"


@dataclass(frozen=True, eq=False)
class FuzzyBox:
    """Trapezoidal fuzzy numbers: fully possible in the `core`, impossible beyond the `support`."""

    support: Box
    core: Box

    @classmethod
    def percent(cls, net: Network, *corners: float, **selection: Any) -> "FuzzyBox":
        """Three percentages for a triangle, or four for a trapezoid; the rest as `Box.percent`."""
        if len(corners) not in (3, 4) or any(not a <= b for a, b in pairwise(corners)):
            shown = ":".join(f"{corner:g}" for corner in corners)
            raise InputError(f"{shown} is no fuzzy number; give three or four rising percentages")
        return cls(
            Box.percent(net, corners[0], corners[-1], **selection),
            Box.percent(net, corners[1], corners[-2], **selection),
        )

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "FuzzyBox":
        """As `Box.from_table`, with `peak` or with `core_min` and `core_max`."""
        return cls(*_boxes(net, Table(table, ("quantity", "min", "max"), ("group", *CORE_COLUMNS))))

    def cut(self, alpha: float) -> Box:
        """The injections whose possibility is at least `alpha`."""
        if not 0 <= alpha <= 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
        outer, inner = self.support, self.core
        return replace(
            outer,
            _first=outer._first + alpha * (inner._first - outer._first),
            _last=outer._last + alpha * (inner._last - outer._last),
        )


def read_uncertainty(net: Network, source: Source) -> Box | FuzzyBox:
    """Fuzzy numbers if the table has a column for their cores."""
    table = Table(source, ("quantity", "min", "max"), ("group", *CORE_COLUMNS))
    support, core = _boxes(net, table)
    return FuzzyBox(support, core) if set(CORE_COLUMNS) & set(table.columns) else support


def _subsystem(net: Network, around: int | None, hops: int) -> Bools:
    if around is None:
        return net.topology.bus_on
    require_at_least("hops", hops, 0)
    chosen = np.arange(len(net.buses)) == net.position_of(around)
    for _ in range(min(hops, len(chosen))):
        chosen = chosen | (net.topology.adjacency @ chosen > 0)
    return chosen & net.topology.bus_on


def _loads(net: Network, chosen: Bools, polar: bool) -> list[Input]:
    inputs = []
    for bus in np.flatnonzero(chosen).tolist():
        load = complex(net.buses.p_load_mw[bus], net.buses.q_load_mvar[bus])
        parts = {"p_load": load.real, "q_load": load.imag}
        # A power factor means little for a load that exports or draws no P.
        if polar and load.real > 0:
            parts = {"s_load": abs(load), "pf_load": float(np.angle(load))}
        inputs += [
            Input(f"{kind}:{net.buses.number[bus]}", kind, bus, value)
            for kind, value in parts.items()
            if value or kind == "pf_load"
        ]
    return inputs


def _generators(net: Network, chosen: Bools) -> list[Input]:
    top, units, inputs, seen = net.topology, net.generators, [], Counter[int]()
    for row in np.flatnonzero(top.generator_on & chosen[top.generator_at] & (units.p_mw != 0)):
        bus = int(top.generator_at[row])
        seen[bus] += 1
        label = f"p_gen:{units.bus[row]}" + (f"#{seen[bus]}" if seen[bus] > 1 else "")
        inputs.append(Input(label, "p_gen", bus, float(units.p_mw[row])))
    return inputs


def _boxes(net: Network, table: Table) -> tuple[Box, Box]:
    """The support and the core, which are the same for plain intervals."""
    require_network(net)
    names, found, corners, coordinates = InputNames(net), [], [], []
    groups: dict[object, int] = {}
    for row in table.rows:
        try:
            found.append(names.find(row.text("quantity")))
        except InputError as error:
            raise row.fault(error) from None
        corners.append(_corners(row, found[-1]))
        coordinates.append(
            groups.setdefault(row.text("group").casefold() or len(found), len(groups))
        )
    inputs, (a, b, c, d) = Inputs.of(net, found), np.array(corners).T
    return Box(inputs, a, d, np.array(coordinates)), Box(inputs, b, c, np.array(coordinates))


def _corners(row: Row, entry: Input) -> Sequence[float]:
    if row.text("peak") and (row.text("core_min") or row.text("core_max")):
        raise row.fault("give either a peak or a core, not both")
    core = (
        ("core_min", "core_max") if row.text("core_min") or row.text("core_max") else ("min", "max")
    )
    columns = ("min", *(("peak", "peak") if row.text("peak") else core), "max")
    if entry.kind == "pf_load":
        factors = [row.number(column) for column in columns]
        try:
            values = list(map(load_angle, factors))
        except InputError as error:
            raise row.fault(error) from None
    else:
        values = [row.number(column, percent_of=entry.nominal) for column in columns]
    # Rising percentages of a negative value fall, and so may the angles of rising power factors.
    may_fall = entry.kind == "pf_load" or (entry.nominal < 0 and row.text("min").endswith("%"))
    if values != sorted(values) and not (may_fall and values == sorted(values, reverse=True)):
        raise row.fault(f"{', '.join(dict.fromkeys(columns))} must not fall, in that order")
    if entry.kind == "s_load" and values[0] < 0:
        raise row.fault("an apparent power cannot be negative")
    return values
