"""An uncertainty that is stated on the case, as it stands at any other dispatch.

A unit's output can be uncertain in two ways.

    given    A table, a polytope or an ellipsoid states it in MW, as for wind. It is not the
             dispatcher's: the case's own value is its forecast, and it takes no share.
    erring   `Box.percent` states it in percent of the set point, which the dispatcher still
             chooses. The unit misses that by those percentages, and takes its share as well.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.errors import InputError, some_of
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.boxes import Box, percent_box, percentages_of
from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope, ellipsoid_of
from gridbound.cases.uncertainty.cut_boxes import scaled_set, stated_set
from gridbound.cases.uncertainty.inputs import Inputs
from gridbound.cases.uncertainty.unit_box import UnitBox, first_and_motion

# For the P and the Q of the units at a bus: the inputs that state it, and its three columns.
STATED_BY = {"p": ("p_gen", "p"), "q": ("q_gen", "q")}
COLUMNS = {"p": ("p_mw", "p_min_mw", "p_max_mw"), "q": ("q_mvar", "q_min_mvar", "q_max_mvar")}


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
        hedge._require_supported()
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
        varied, top = self.stated.varied, self.net.topology
        others = slice(len(varied.kind) - len(self.erring_rows))
        buses = varied.bus[others][np.isin(varied.kind[others], STATED_BY[power])]
        return top.generator_on & np.isin(top.generator_at, buses)

    def unsteered(self, power: str) -> Bools:
        """Those and the erring units with one possible P: no dispatch keeps them within limits."""
        if power == "q":
            return self.given(power)
        units = self.net.generators
        return self.given(power) | (self.erring & (units.p_min_mw == units.p_max_mw))

    def pinned(self) -> Network:
        """The network in which each given output can only be its forecast."""
        units = self.net.generators
        columns = {"participation": np.where(self.unsteered("p"), 0, units.participation)}
        for power, (forecast, *limits) in COLUMNS.items():
            for name in limits:
                values = getattr(units, forecast), getattr(units, name)
                columns[name] = np.where(self.given(power), *values)
        return self.net.edit(generators=columns)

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
        size[len(size) - len(self.erring_rows) :] = dispatch.generators.p_mw[self.erring_rows]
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

    def _require_supported(self) -> None:
        net, top, varied = self.net, self.net.topology, self.stated.varied
        uncertain = self.erring | self.given("p") | self.given("q")
        for row in np.flatnonzero(uncertain & net.generators.is_dispatchable_load).tolist():
            raise InputError(
                f"{element_name(net, 'generators', row)} is a dispatchable load, whose output "
                "cannot be uncertain as well; leave it out of the uncertainty"
            )
        share = Slack.of(self.pinned(), True).share
        for row in np.flatnonzero(self.given("p") & (share > 0)).tolist():
            raise InputError(
                f"the uncertainty states the output of {element_name(net, 'generators', row)}, and "
                "no other unit of its island can take the imbalance; leave at least one out"
            )
        converters = np.r_[top.dc_from[top.dc_on], top.dc_to[top.dc_on]]
        for k in np.flatnonzero(np.isin(varied.kind, ("p", "q")) & np.isin(varied.bus, converters)):
            raise InputError(
                f"{varied.labels[k]} includes a DC line, which the dispatch sets; state "
                f"{varied.kind[k]}_load or {varied.kind[k]}_gen instead"
            )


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
