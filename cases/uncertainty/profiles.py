"""Injections that follow a table: a row for each step, and a column for each input or group.

A column sets only what it names, so a load keeps its Q where only `p_load:14` is given. A group's
column holds factors of the case's own values. Where columns overlap, the narrowest holds: an input
before an area or zone, and those before all loads or all generators.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.errors import InputError, some_of, warn_user
from gridbound.cases.formats.profile_table import ProfileTable, read_profile_table
from gridbound.cases.formats.table import Source
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.inputs import LINEAR, POLAR, Input, InputNames, Inputs
from gridbound.cases.uncertainty.percentages import FAR_BELOW, LARGEST_FACTOR

if TYPE_CHECKING:
    import pandas as pd

FIGURES = P_LOAD, Q_LOAD, P_GEN, Q_GEN = range(4)  # what columns set at each bus
OF_LOAD, OF_GENERATION = slice(0, 2), slice(2, 4)
FIGURE_OF = {"p_load": P_LOAD, "q_load": Q_LOAD, "p_gen": P_GEN, "q_gen": Q_GEN}
FIGURE_OF |= {"p": P_LOAD, "q": Q_LOAD}  # a net injection counts as a load
SCALED = {"loads": [P_LOAD, Q_LOAD], "generators": [P_GEN]}
NO_COLUMN = -1
ALL_STEPS = slice(None)
_GROUP = re.compile(r"(loads|generators)(?::(area|zone)[_=:]*(\d{1,15}))?", re.ASCII)


class Changes(NamedTuple):
    """From the case's own values, as P + jQ in MW and MVAr, for each step (rows) and bus."""

    load: Complexes
    generation: Complexes


class PolarColumns(NamedTuple):
    """A load that is given by `s_load`, `pf_load` or both."""

    bus: int
    size: int
    power_factor: int


@dataclass(frozen=True, eq=False, repr=False)
class Profiles:
    """The steps of a series, in the order of time.

    Attributes:
        net: The network whose values the columns replace or scale.
        index: Each step's time stamp, or its label if there are none.
        hours: How long each step lasts.
        columns: The values of each column, by step.
        nominal: Each column's value in the case itself; 1 for a group.
        owner: The column that sets each of the `FIGURES` (columns) of each bus.
        weight: What a unit of that column adds to the figure.
        polar: The loads that are no linear function of their columns.
        sets_generator: For each generator, whether a column sets its P, alone or in a group.
        warnings: What was assumed in reading the table, and the doubts about it.
    """

    net: Network
    index: "pd.Index"
    hours: Floats
    columns: tuple[Floats, ...]
    nominal: Floats
    owner: Ints
    weight: Floats
    polar: tuple[PolarColumns, ...]
    sets_generator: Bools
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, net: Network, profiles: Source, timezone: str | None = None) -> "Profiles":
        """From a path, a DataFrame or a dict of columns. `timezone` is that of local stamps."""
        require_network(net)
        table = read_profile_table(profiles, timezone)
        inputs, groups = _meanings(net, table)
        nominal = np.ones(len(table.labels))
        nominal[list(inputs)] = [entry.nominal for entry in inputs.values()]
        owner, weight = _owners(net, table, inputs, groups)
        columns = tuple(
            values * nominal[k] if table.is_percentage[k] else values
            for k, values in enumerate(table.columns)
        )
        top, steps = net.topology, table.steps
        sets_generator = top.generator_on & (owner[top.generator_at, P_GEN] != NO_COLUMN)
        warn_user(doubts := _doubts(table, inputs, groups))  # at once, for the run may be long
        warnings = (
            *steps.warnings,
            *Inputs.of(net, list(inputs.values())).warnings,
            *doubts,
        )
        polar = _polar_columns(table, inputs)
        return cls(
            net,
            steps.index,
            steps.hours,
            columns,
            nominal,
            owner,
            weight,
            polar,
            sets_generator,
            warnings,
        )

    def __len__(self) -> int:
        return len(self.hours)

    def changes(self, steps: slice = ALL_STEPS) -> Changes:
        """Dense, so ask for a slice of a long series."""
        values = np.array([column[steps] for column in self.columns])
        moved, buses = np.subtract(values.T, self.nominal, order="C"), self.net.buses
        load, generation = (self._figures(moved, pair) for pair in (OF_LOAD, OF_GENERATION))
        for bus, size, power_factor in self.polar:
            own = complex(buses.p_load_mw[bus], buses.q_load_mvar[bus])
            mva = abs(own) if size == NO_COLUMN else values[size]
            angle = np.angle(own)
            if power_factor != NO_COLUMN:
                angle = np.copysign(np.arccos(abs(values[power_factor])), values[power_factor])
            load[:, bus] = mva * np.exp(1j * angle) - own
        return Changes(load, generation)

    def set_points(self, generation: Complexes) -> Complexes:
        """P + jQ of each generator (last axis), after these changes of each bus's generation."""
        units = self.net.generators
        moved = generation[..., self.net.topology.generator_at]
        return units.p_mw + 1j * units.q_mvar + self._parts * moved

    def network_at(self, step: int) -> Network:
        """The network with the loads and set points of one step, counted from 0."""
        step = range(len(self))[step]
        (load,), (generation,) = self.changes(slice(step, step + 1))
        buses, outputs = self.net.buses, self.set_points(generation)
        return self.net.edit(
            buses={
                "p_load_mw": buses.p_load_mw + load.real,
                "q_load_mvar": buses.q_load_mvar + load.imag,
            },
            generators={"p_mw": outputs.real, "q_mvar": outputs.imag},
        )

    def _figures(self, moved: Floats, pair: slice) -> Complexes:
        """The change of a pair of figures, if the columns have moved this far from the case."""
        weight = self.weight[:, pair].ravel()
        if not weight.any():
            return np.zeros((len(moved), len(self.weight)), dtype=complex)
        # Where no column is the owner, any will do, since its weight is 0.
        figures = moved.take(self.owner[:, pair].ravel(), axis=1, mode="clip")
        figures *= weight
        return figures.view(complex)

    @cached_property
    def _parts(self) -> Floats:
        """A bus's units share a change by the size of their set points, or equally if all are 0."""
        top, buses = self.net.topology, len(self.net.buses)
        at, size = top.generator_at, np.where(top.generator_on, abs(self.net.generators.p_mw), 0)
        size = np.where(np.bincount(at, size, buses)[at] > 0, size, top.generator_on)
        return np.divide(size, np.bincount(at, size, buses)[at], out=size, where=size > 0)


class _Group(NamedTuple):
    figures: list[int]
    buses: Bools
    is_whole: bool


def _meanings(net: Network, table: ProfileTable) -> tuple[dict[int, Input], dict[int, _Group]]:
    """What each column stands for, by its position."""
    names, inputs, groups = InputNames(net), {}, {}
    for k, label in enumerate(table.labels):
        try:
            if match := _GROUP.fullmatch(label):
                groups[k] = _group(net, *match.groups())
            elif label.partition(":")[0] in (*LINEAR, *POLAR) and ":" in label:
                inputs[k] = names.find(label)
            else:
                raise InputError(
                    f"it is unknown; write {', '.join((*LINEAR, *POLAR))} with a bus, as in "
                    "p_load:14, or for a factor loads, generators, loads:area=1 or loads:zone=1. "
                    "Call the stamps time, and a column to be ignored note"
                )
        except InputError as error:
            raise InputError(f"{table.name}: column {label!r}: {error}") from None
    return inputs, groups


def _group(net: Network, kind: str, division: str | None, number: str) -> _Group:
    buses = net.topology.bus_on
    if division:
        known = getattr(net.buses, division)
        buses = buses & (known == int(number))
        if not buses.any():
            there = some_of((f"{each:g}" for each in np.unique(known[net.topology.bus_on])), 10)
            raise InputError(f"{net.name} has no {division} {number}; it has {there}")
    if not _own_figures(net)[buses][:, SCALED[kind]].any():
        raise InputError(f"these {kind} have no power in {net.name}, so a factor changes nothing")
    return _Group(SCALED[kind], buses, division is None)


def _own_figures(net: Network) -> Floats:
    top, units = net.topology, net.generators
    generated = (
        np.bincount(top.generator_at, np.where(top.generator_on, output, 0), len(net.buses))
        for output in (units.p_mw, units.q_mvar)
    )
    return np.column_stack([net.buses.p_load_mw, net.buses.q_load_mvar, *generated])


def _owners(
    net: Network, table: ProfileTable, inputs: dict[int, Input], groups: dict[int, _Group]
) -> tuple[Ints, Floats]:
    """The column that sets each figure (columns) of each bus, and what a unit of it adds."""
    weight = _own_figures(net)
    owner = np.full(weight.shape, NO_COLUMN)
    for are_whole in (True, False):
        rivals = [k for k, group in groups.items() if group.is_whole == are_whole]
        for k in rivals:
            cells = np.outer(groups[k].buses, np.isin(FIGURES, groups[k].figures)) & (weight != 0)
            if len(taken := np.argwhere(cells & np.isin(owner, rivals))):
                bus, figure = taken[0]
                raise InputError(
                    f"{table.name}: the columns {table.labels[owner[bus, figure]]!r} and "
                    f"{table.labels[k]!r} both scale bus {net.buses.number[bus]}; keep one"
                )
            owner[cells] = k
    for k, entry in inputs.items():
        if entry.kind in POLAR:
            owner[entry.bus, [P_LOAD, Q_LOAD]] = NO_COLUMN
            continue
        figure, is_net = FIGURE_OF[entry.kind], entry.kind in ("p", "q")
        owner[entry.bus, figure], weight[entry.bus, figure] = k, -1 if is_net else 1
        if entry.kind == "p":  # no group may move the bus's generators as well
            owner[entry.bus, P_GEN] = NO_COLUMN
    return owner, np.where(owner == NO_COLUMN, 0, weight)


def _polar_columns(table: ProfileTable, inputs: dict[int, Input]) -> tuple[PolarColumns, ...]:
    found: dict[int, PolarColumns] = {}
    for k, entry in inputs.items():
        if entry.kind not in POLAR:
            continue
        values = table.columns[k]
        known = found.get(entry.bus, PolarColumns(entry.bus, NO_COLUMN, NO_COLUMN))
        if entry.kind == "s_load":
            table.refuse(k, values < 0, "an apparent power cannot be negative")
            found[entry.bus] = known._replace(size=k)
        else:
            is_faulty = (values == 0) | (abs(values) > 1) | table.is_percentage[k]
            table.refuse(
                k, is_faulty, "a power factor is a number between 0 and 1 (or -1, leading)"
            )
            found[entry.bus] = known._replace(power_factor=k)
    return tuple(found.values())


def _doubts(table: ProfileTable, inputs: dict[int, Input], groups: dict[int, _Group]) -> list[str]:
    """Factors that look like MW or percentages, and MW that look like factors."""
    large, small = [], []
    for k, values in enumerate(table.columns):
        if table.is_percentage[k]:
            continue
        if k in groups:
            if values.mean() > LARGEST_FACTOR:
                large.append(table.labels[k])
        elif abs(own := inputs[k].nominal) > FAR_BELOW:
            most = values.max()
            if values.min() >= 0 and 0 < most <= min(LARGEST_FACTOR, abs(own) / FAR_BELOW):
                small.append(table.labels[k])
    doubts = (
        (large, "the values are taken as factors of the case's own; if 80 means 80%, write so"),
        (small, "the values are a small part of the case's own; if 0.8 means 80%, write so"),
    )
    return [f"{table.name}: {some_of(labels)}: {doubt}" for labels, doubt in doubts if labels]
