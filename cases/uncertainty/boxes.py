"""Intervals and fuzzy numbers for the injections of a network.

Input k of a box is first[k] + t·(last[k] − first[k]), where t, from 0 to 1, is the coordinate
`coordinate[k]`. Inputs that move together share a coordinate.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Internal, Ints, ReadOnly
from gridbound.cases.errors import InputError, require_at_least, require_choice, warn_user
from gridbound.cases.formats.table import Row, Source, Table
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.inputs import Input, InputNames, Inputs, load_angle
from gridbound.cases.uncertainty.percentages import (
    as_range,
    holds_fractions,
    percentage_warnings,
    table_warnings,
)

INTERVAL_COLUMNS = ("quantity", "min", "max")
CORE_COLUMNS = ("peak", "core_min", "core_max")
# A percentage that is read back from a box is rounded to these decimals, which restores it.
DECIMALS = 9


@dataclass(frozen=True, eq=False, repr=False)
class Box(ReadOnly):
    """Injections that each range over an interval. Build one with `percent` or `from_table`."""

    varied: Internal[Inputs]
    first: Internal[Floats]
    last: Internal[Floats]
    coordinate: Internal[Ints]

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
        """Each load's P and Q and each generator's P between two percentages of its value.

        A range that looks like fractions (0.8, 1.2) or like deviations (−20, 20) is taken as
        written, with a warning.

        Args:
            net: The network, whose own values are 100%.
            low: The least percentage, such as 80.
            high: The greatest percentage, such as 120.
            only: "loads" or "generators"; by default both vary.
            around: A bus number. Only the buses near it vary; by default all do.
            hops: How many branches from `around` count as near.
            power_factor: The range of each load's power factor, positive if it lags. The
                percentages are then those of its apparent power.
            correlated: Whether all the percentages move together.
        """
        box = percent_box(
            net,
            low,
            high,
            only=only,
            around=around,
            hops=hops,
            power_factor=power_factor,
            correlated=correlated,
        )
        warn_user(box.varied.warnings)
        return box

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "Box":
        """An interval for each row of a table.

        Args:
            net: The network.
            table: A path, a DataFrame or a dict of the columns `quantity`, `min`, `max` and
                perhaps `group`. Values are in MW, MVAr or MVA, or text such as "120%".
        """
        support, _ = _support_and_core(net, Table(table, INTERVAL_COLUMNS, ("group",)))
        return support

    def scaled(self, factor: float) -> "Box":
        """The box shrunk or grown about the network's own values.

        Args:
            factor: What multiplies each end's distance from those values: 0.5 makes 80:120 into
                90:110.
        """
        if not 0 <= factor < math.inf:
            raise InputError(f"a box cannot be scaled by {factor}")
        nominal = self.varied.nominal
        first, last = (nominal + factor * (end - nominal) for end in (self.first, self.last))
        return replace(self, first=first, last=last)

    def __repr__(self) -> str:
        return f"<Box of {len(self.first)} inputs on {self.varied.net.name!r}>"


@dataclass(frozen=True, eq=False)
class FuzzyBox:
    """Trapezoidal fuzzy numbers: fully possible in the `core`, impossible beyond the `support`."""

    support: Box
    core: Box

    @classmethod
    def percent(cls, net: Network, *corners: float, **selection: Any) -> "FuzzyBox":
        """The same fuzzy number, in percent of its own value, for each injection.

        Args:
            net: The network, whose own values are 100%.
            *corners: Three rising percentages for a triangle, or four for a trapezoid.
            **selection: The keywords of `Box.percent`.
        """
        if len(corners) not in (3, 4) or any(not a <= b for a, b in pairwise(corners)):
            raise InputError(
                f"{as_range(corners)} is no fuzzy number; give three or four rising percentages"
            )
        support = percent_box(net, corners[0], corners[-1], **selection)
        core = percent_box(net, corners[1], corners[-2], **selection)
        # The number is judged as a whole: a core near zero is no mistake in 0:2:100.
        varied = replace(support.varied, warnings=percentage_warnings(corners))
        warn_user(varied.warnings)
        return cls(replace(support, varied=varied), replace(core, varied=varied))

    @classmethod
    def from_table(cls, net: Network, table: Source) -> "FuzzyBox":
        """A fuzzy number for each row of a table.

        Args:
            net: The network.
            table: As for `Box.from_table`, with `peak` or with `core_min` and `core_max`.
        """
        rows = Table(table, INTERVAL_COLUMNS, ("group", *CORE_COLUMNS))
        return cls(*_support_and_core(net, rows))

    def cut(self, alpha: float) -> Box:
        """The injections whose possibility is at least `alpha`.

        Args:
            alpha: From 0, which gives the support, to 1, which gives the core.
        """
        if not 0 <= alpha <= 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha}")
        outer, inner = self.support, self.core
        return replace(
            outer,
            first=outer.first + alpha * (inner.first - outer.first),
            last=outer.last + alpha * (inner.last - outer.last),
        )


def percent_box(
    net: Network,
    low: float,
    high: float,
    *,
    only: str | None = None,
    around: int | None = None,
    hops: int = 1,
    power_factor: tuple[float, float] | None = None,
    correlated: bool = False,
) -> Box:
    """`Box.percent` without its Python warning, for a range that the user has not just typed."""
    require_network(net)
    if not (math.isfinite(low) and math.isfinite(high) and low <= high):
        raise InputError(f"{low:g}:{high:g} is no range of percentages; write LOW:HIGH")
    if only is not None:
        require_choice("kind of injection", only, ("loads", "generators"))
    if power_factor is not None and only == "generators":
        raise InputError("a power factor is a range for loads, but only generators vary")

    chosen, found = _subsystem(net, around, hops), []
    if only != "generators":
        found += _loads(net, chosen, polar=power_factor is not None)
    if only != "loads":
        found += _generators(net, chosen)
    selection = {
        "only": only,
        "around": around,
        "hops": hops,
        "power_factor": power_factor,
        "correlated": correlated,
    }
    varied = replace(Inputs.of(net, found, percentage_warnings((low, high))), selection=selection)

    first, last = np.outer([low / 100, high / 100], varied.nominal)
    is_angle = varied.kind == "pf_load"
    if power_factor is not None:
        first[is_angle], last[is_angle] = map(load_angle, power_factor)
    if correlated:
        # The percentages share coordinate 0, and each power factor keeps one of its own.
        return Box(varied, first, last, np.where(is_angle, np.cumsum(is_angle), 0))
    return Box(varied, first, last, np.arange(len(first)))


def percentages_of(box: Box) -> tuple[float, float] | None:
    """Those of a box from `Box.percent`, which may have been scaled since; else None."""
    varied = box.varied
    if varied.selection is None:
        return None
    for k in np.flatnonzero((varied.kind != "pf_load") & (varied.nominal != 0))[:1]:
        low, high = (100 * float(end[k] / varied.nominal[k]) for end in (box.first, box.last))
        return round(low, DECIMALS), round(high, DECIMALS)
    return 100, 100


def read_uncertainty(net: Network, source: Source) -> Box | FuzzyBox:
    """Fuzzy numbers if the table has a column for their cores."""
    table = Table(source, INTERVAL_COLUMNS, ("group", *CORE_COLUMNS))
    support, core = _support_and_core(net, table)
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
            if value != 0 or kind == "pf_load"
        ]
    return inputs


def _generators(net: Network, chosen: Bools) -> list[Input]:
    top, units = net.topology, net.generators
    inputs, seen = [], Counter[int]()
    for row in np.flatnonzero(top.generator_on & chosen[top.generator_at] & (units.p_mw != 0)):
        bus = int(top.generator_at[row])
        seen[bus] += 1
        label = f"p_gen:{units.bus[row]}" + (f"#{seen[bus]}" if seen[bus] > 1 else "")
        inputs.append(Input(label, "p_gen", bus, float(units.p_mw[row])))
    return inputs


def _support_and_core(net: Network, table: Table) -> tuple[Box, Box]:
    """The two are the same for plain intervals."""
    require_network(net)
    names = InputNames(net)
    found, corners, coordinates, doubted = [], [], [], []
    groups: dict[str | int, int] = {}
    for row in table.rows:
        with row.blamed():
            entry = names.find(row.text("quantity"))
        found.append(entry)
        corners.append(_corners(row, entry))
        group = row.text("group").casefold() or len(found)  # without one, a row is alone
        coordinates.append(groups.setdefault(group, len(groups)))
        if entry.kind != "pf_load" and holds_fractions([(row, "min"), (row, "max")], entry.nominal):
            doubted.append(row)
    varied = Inputs.of(net, found, table_warnings(doubted))
    warn_user(varied.warnings)
    first, core_first, core_last, last = np.array(corners).T
    coordinate = np.array(coordinates)
    return Box(varied, first, last, coordinate), Box(varied, core_first, core_last, coordinate)


def _corners(row: Row, entry: Input) -> list[float]:
    """The four corners of a row's trapezoid, in the input's unit."""
    columns = ("min", *_core_columns(row), "max")
    if entry.kind == "pf_load":
        factors = [row.number(column) for column in columns]
        with row.blamed():
            values = list(map(load_angle, factors))
    else:
        values = [row.number(column, percent_of=entry.nominal) for column in columns]
    # Rising percentages of a negative value fall, and so may the angles of rising power factors.
    may_fall = entry.kind == "pf_load" or (entry.nominal < 0 and row.text("min").endswith("%"))
    if values != sorted(values) and not (may_fall and values == sorted(values, reverse=True)):
        raise row.fault(f"{', '.join(dict.fromkeys(columns))} must not fall, in that order")
    if entry.kind == "s_load" and values[0] < 0:
        raise row.fault("an apparent power cannot be negative")
    return values


def _core_columns(row: Row) -> tuple[str, str]:
    has_core = row.text("core_min") or row.text("core_max")
    if row.text("peak") and has_core:
        raise row.fault("give either a peak or a core, not both")
    if row.text("peak"):
        return "peak", "peak"
    return ("core_min", "core_max") if has_core else ("min", "max")
