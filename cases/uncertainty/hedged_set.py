"""An uncertainty that is stated on the case, as it stands at any other dispatch.

A unit's output can be uncertain in two ways.

    given    A table, a polytope or an ellipsoid states it in MW, as in `given_outputs`.
    erring   `Box.percent` states it in percent of the set point, which the dispatcher still
             chooses. The unit misses that by those percentages, and takes its share as well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.boxes import Box, percent_box, percentages_of
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope, ellipsoid_of
from gridbound.cases.uncertainty.cut_boxes import scaled_set, stated_set
from gridbound.cases.uncertainty.given_outputs import (
    COLUMNS,
    given_units,
    require_no_dispatchable_load,
    with_given_units_held,
)
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.cases.uncertainty.unit_box import UnitBox, first_and_motion


class Deviation(NamedTuple):
    """A point of the set. Before its share, a unit gives factor·(its set point) + offset."""

    load_mva: Complexes
    factor: Floats
    offset_mva: Complexes


@dataclass(frozen=True, eq=False)
class HedgedSet:
    """The last inputs of `stated` belong to the `erring_rows`, in fractions of their set points."""

    net: Network
    stated: Box | Ellipsoid
    erring_rows: Ints

    @classmethod
    def of(
        cls, net: Network, uncertainty: Box | Polytope | Ellipsoid, budget: float | None = None
    ) -> "HedgedSet":
        uncertainty.varied.require_same_schedule(net)
        rows = np.empty(0, dtype=int)
        if isinstance(uncertainty, Box):
            uncertainty, rows = _with_erring_units(net, uncertainty)
        hedge = cls(net, stated_set(uncertainty, budget), rows)
        require_no_dispatchable_load(net, hedge.erring)
        return hedge

    @property
    def vary(self) -> tuple[float, float] | None:
        """The percentages of a box from `Box.percent`."""
        return percentages_of(self.stated) if isinstance(self.stated, Box) else None

    @cached_property
    def erring(self) -> Bools:
        return np.isin(np.arange(len(self.net.generators)), self.erring_rows)

    def given(self, power: str) -> Bools:
        """The units whose "p" or "q" the set states."""
        return given_units(self.net, self.stated.varied, power, self._stated_inputs)

    def unsteered(self, power: str) -> Bools:
        """Those and the erring units with one possible P: no dispatch keeps them within limits."""
        if power == "q":
            return self.given(power)
        units = self.net.generators
        return self.given(power) | (self.erring & (units.p_min_mw == units.p_max_mw))

    def pinned(self) -> Network:
        """The network in which each given output can only be its forecast."""
        shares = np.where(self.unsteered("p"), 0, self.net.generators.participation)
        net = self.net.edit(generators={"participation": shares})
        return with_given_units_held(net, self.stated.varied, self._stated_inputs)

    def unpinned(self, net: Network) -> Network:
        """With the case's own limits again."""
        names = [name for _, *limits in COLUMNS.values() for name in limits]
        return net.edit(generators={name: getattr(self.net.generators, name) for name in names})

    def without_unsteered_limits(self, net: Network) -> Network:
        columns = {}
        for power, (_, *limits) in COLUMNS.items():
            for name, end in zip(limits, (-np.inf, np.inf), strict=True):
                columns[name] = np.where(self.unsteered(power), end, getattr(net.generators, name))
        return net.edit(generators=columns)

    def on(self, dispatch: Network) -> Box | Ellipsoid:
        """The set at these set points. Its positions mean the same at every dispatch."""
        stated, size = self.stated, np.ones(len(self.stated.varied.kind))
        size[self._stated_inputs :] = dispatch.generators.p_mw[self.erring_rows]
        varied = replace(stated.varied, net=dispatch, nominal=stated.varied.nominal * size)
        if isinstance(stated, Ellipsoid):
            return ellipsoid_of(varied, stated.centre, stated.factor)
        return replace(stated, varied=varied, first=stated.first * size, last=stated.last * size)

    def scaled(self, factor: float) -> "HedgedSet":
        return replace(self, stated=scaled_set(self.stated, factor))

    def deviation(self, position: Floats) -> Deviation:
        net, top, box = self.net, self.net.topology, self._unit_box
        of_loads = box.loads.change(position[None])[0] * net.base_mva
        load = net.buses.p_load_mw + 1j * net.buses.q_load_mvar - of_loads
        factor, offset = np.ones(len(net.generators)), np.zeros(len(net.generators), dtype=complex)
        if count := len(self.erring_rows):
            first, motion = first_and_motion(self.stated)
            factor[self.erring_rows] = (first + motion @ position)[-count:]
        else:
            of_units = box.spread.change(position[None])[0] * net.base_mva - of_loads
            offset = of_units[top.generator_at] * _parts_of_their_buses(net)
        return Deviation(load, factor, offset)

    def warnings(self) -> list[str]:
        """For outputs that the set takes beyond their units' limits."""
        beyond = [*self._stated_beyond_limits("p"), *self._stated_beyond_limits("q")]
        fixed = np.flatnonzero(self.unsteered("p") & self.erring)
        beyond += [element_name(self.net, "generators", row) for row in fixed.tolist()]
        if not beyond:
            return []
        return [
            "outputs that no dispatch can move are taken as stated, although they pass their "
            f"units' limits, which are not judged: {some_of(beyond)}"
        ]

    @property
    def _stated_inputs(self) -> int:
        """How many come before those of the erring units."""
        return len(self.stated.varied.kind) - len(self.erring_rows)

    @cached_property
    def _unit_box(self) -> UnitBox:
        return UnitBox.of(self.net, self.on(self.net))

    def _stated_beyond_limits(self, power: str) -> list[str]:
        stated, varied, net = self.stated, self.stated.varied, self.net
        if isinstance(stated, Ellipsoid):
            reach = sparse.linalg.norm(stated.factor, axis=1)
            ends = np.array([stated.centre - reach, stated.centre + reach, varied.nominal])
        else:
            ends = np.array([stated.first, stated.last, varied.nominal])
        given, beyond = self.given(power), []
        for k in np.flatnonzero(varied.kind == f"{power}_gen").tolist():
            here = given & (net.topology.generator_at == varied.bus[k])
            low, high = (getattr(net.generators, name)[here].sum() for name in COLUMNS[power][1:])
            excess = max(low - ends[:, k].min(), ends[:, k].max() - high)
            if here.any() and excess > TOLERANCE_PU * net.base_mva:
                beyond.append(f"{varied.labels[k]} (limits {low:g} to {high:g})")
        return beyond


def _with_erring_units(net: Network, box: Box) -> tuple[Box, Ints]:
    """A box of percentages leaves out units that the case has idle, but a dispatch may run them."""
    varied, units, top = box.varied, net.generators, net.topology
    selection, vary = varied.selection, percentages_of(box)
    if selection is None or vary is None or selection["only"] == "loads":
        return box, np.empty(0, dtype=int)
    can_run = top.generator_on & ((units.p_min_mw != 0) | (units.p_max_mw != 0))
    running = net.edit(generators={"p_mw": np.where(can_run, 1.0, 0.0)})
    outputs = percent_box(
        running,
        *vary,
        only="generators",
        around=selection["around"],
        hops=selection["hops"],
        correlated=selection["correlated"],
    )
    loads = varied.kind != "p_gen"
    coordinate = outputs.coordinate
    if not selection["correlated"]:
        coordinate = coordinate + loads.sum()

    def joined(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        return np.concatenate([ours[loads], theirs])

    inputs = Inputs(
        net,
        (*np.array(varied.labels, dtype=str)[loads].tolist(), *outputs.varied.labels),
        joined(varied.kind, outputs.varied.kind),
        joined(varied.bus, outputs.varied.bus),
        joined(varied.nominal, outputs.varied.nominal),
        varied.warnings,
        selection,
    )
    ends = joined(box.first, outputs.first), joined(box.last, outputs.last)
    rows = np.flatnonzero(can_run & np.isin(top.generator_at, outputs.varied.bus))
    return Box(inputs, *ends, joined(box.coordinate, coordinate)), rows


def _parts_of_their_buses(net: Network) -> Floats:
    """The units of a bus share a change of its output by their set points, or else equally."""
    top = net.topology
    at, size = top.generator_at, np.where(top.generator_on, abs(net.generators.p_mw), 0.0)
    size[top.generator_on & (np.bincount(at, size)[at] == 0)] = 1
    return np.divide(size, np.bincount(at, size)[at], out=np.zeros(len(at)), where=size > 0)
