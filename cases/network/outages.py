"""An outage, the network that it leaves, and the limits that hold afterwards.

If an outage breaks an island into parts, one part remains: of those that have a unit which holds a
voltage and can generate, the one with most buses, and then with most load. The others are lost,
with their load and their generation. If the island's reference is lost, the bus of the remaining
such unit with the largest Pmax takes its place.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.tables import ISOLATED, REFERENCE

NORMAL, SHORT_TERM, EMERGENCY = "normal", "short-term", "emergency"
# The columns that each choice reads, until one is not 0. The normal rating comes after them.
RATINGS = {
    NORMAL: (),
    SHORT_TERM: ("rate_short_term_mva",),
    EMERGENCY: ("rate_emergency_mva", "rate_short_term_mva"),
}
HIGHEST_BAND_PU = 2  # more was surely meant as a percentage


@dataclass(frozen=True, order=True)
class Outage:
    """Elements that are lost together, by their rows from 0 in rising order."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    name: str = ""

    def elements(self, net: Network) -> str:
        names = [element_name(net, "branches", row) for row in self.branches]
        names += [element_name(net, "generators", row) for row in self.generators]
        return " and ".join(names)

    def label(self, net: Network) -> str:
        """What results and messages call it."""
        return self.name or self.elements(net)


class Loss(NamedTuple):
    """The fields of a `Remainder` that say what is lost."""

    cut_off: Ints
    lost_load_mw: float
    lost_generation_mw: float


class Remainder(NamedTuple):
    """What an outage leaves.

    Attributes:
        net: The network, with every row in its place. None if no part of it can go on.
        cut_off: The positions of the buses that are lost.
        lost_load_mw: Their load at 1 pu, and that of any dispatchable load that is lost.
        lost_generation_mw: The set points of the units that trip or are cut off.
    """

    net: Network | None
    cut_off: Ints
    lost_load_mw: float
    lost_generation_mw: float

    @property
    def loss(self) -> Loss:
        return Loss(self.cut_off, self.lost_load_mw, self.lost_generation_mw)


def after_outage(net: Network, outage: Outage) -> Remainder:
    top, remains = net.topology, remaining_buses(net, outage)
    branch_on, unit_on = top.branch_on.copy(), top.generator_on & remains[top.generator_at]
    branch_on[list(outage.branches)] = False
    unit_on[list(outage.generators)] = False
    cut_off = np.flatnonzero(top.bus_on & ~remains)
    loss = loss_of(net, cut_off, np.flatnonzero(top.generator_on & ~unit_on))
    if not remains.any():
        return Remainder(None, *loss)

    kind = np.where(top.reference, REFERENCE, net.buses.type)
    kind[_new_references(net, unit_on)] = REFERENCE
    kind[cut_off] = ISOLATED
    after = net.edit(
        buses={"type": kind},
        generators={"in_service": unit_on},
        branches={"in_service": branch_on},
    )
    return Remainder(after, *loss)


def leading_units(net: Network) -> Bools:
    """Those that can keep a part going. An island of condensers alone makes do with them."""
    top = net.topology
    island = top.island[top.generator_at]
    holding = top.generator_on & top.regulated[top.generator_at]
    generating = holding & (net.generators.p_max_mw > 0)
    return generating | (holding & ~np.isin(island, island[generating]))


def loss_of(net: Network, buses: Ints, units: Ints) -> Loss:
    """The load and the generation that go with these buses and units."""
    output, is_load = net.generators.p_mw[units], net.generators.p_max_mw[units] <= 0
    load = net.buses.p_load_mw[buses].sum() - output[is_load].sum()
    return Loss(buses, float(load), float(output[~is_load].sum()))


def _new_references(net: Network, unit_on: Bools) -> Ints:
    """A bus for each island in which these units remain, but none at a reference."""
    top = net.topology
    island = top.island[top.generator_at]
    is_anchored = np.isin(island, island[unit_on & top.reference[top.generator_at]])
    candidates = np.flatnonzero(unit_on & leading_units(net) & ~is_anchored)
    candidates = candidates[np.argsort(-net.generators.p_max_mw[candidates], kind="stable")]
    _, first = np.unique(island[candidates], return_index=True)
    return top.generator_at[candidates[first]]


def remaining_buses(net: Network, outage: Outage) -> Bools:
    top = net.topology
    branch_on, can_lead = top.branch_on.copy(), leading_units(net)
    branch_on[list(outage.branches)] = False
    can_lead[list(outage.generators)] = False
    part = top.groups_joined_by(branch_on)
    size, load = np.bincount(part), np.bincount(part, net.buses.p_load_mw)
    at = top.generator_at[can_lead]
    at = at[np.lexsort((-load[part[at]], -size[part[at]]))]
    _, first = np.unique(top.island[at], return_index=True)
    return np.isin(part, part[at[first]])


@dataclass(frozen=True)
class OutageLimits:
    """The limits that hold after an outage.

    Attributes:
        ratings: "normal", "short-term" or "emergency". Where that rating is 0, the next lower one
            holds. It limits the current of a branch whose only normal limit is on its current.
        voltage_band: The low and the high voltage in pu. It only widens a bus's own limits.
    """

    ratings: str = NORMAL
    voltage_band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require_choice("ratings", self.ratings, list(RATINGS))
        if self.voltage_band is not None:
            object.__setattr__(self, "voltage_band", _checked_band(self.voltage_band))

    def on(self, net: Network) -> Network:
        """The network with these as its limits."""
        if self == OutageLimits():
            return net
        buses, lines, rating = net.buses, net.branches, self._stated_ratings(net)
        low, high = self.voltage_band or (math.inf, -math.inf)
        is_current = (lines.rate_mva == 0) & (lines.rate_current_mva > 0)
        return net.edit(
            buses={
                "vm_min_pu": np.minimum(buses.vm_min_pu, low),
                "vm_max_pu": np.maximum(buses.vm_max_pu, high),
            },
            branches={
                "rate_mva": np.where((rating > 0) & ~is_current, rating, lines.rate_mva),
                "rate_current_mva": np.where(
                    (rating > 0) & is_current, rating, lines.rate_current_mva
                ),
            },
        )

    def warnings(self, net: Network) -> list[str]:
        """What was asked for, but changes nothing."""
        top, buses, found = net.topology, net.buses, []
        if self.ratings != NORMAL and not self._stated_ratings(net)[top.branch_on].any():
            found.append(f"{net.name} has no {self.ratings} ratings, so the normal ones hold")
        if self.voltage_band:
            low, high = self.voltage_band
            if not ((low < buses.vm_min_pu) | (high > buses.vm_max_pu))[top.bus_on].any():
                found.append(
                    f"the voltage band of {low:g} to {high:g} pu widens no bus's limits, so those "
                    "hold; to narrow them, set vm_min_pu and vm_max_pu with net.edit"
                )
        return found

    def _stated_ratings(self, net: Network) -> Floats:
        """0 where the normal rating holds."""
        rating = np.zeros(len(net.branches))
        for name in RATINGS[self.ratings]:
            column = getattr(net.branches, name)
            net.branches.refuse((column < 0) & net.topology.branch_on, f"its {name} is negative")
            rating = np.where(rating == 0, column, rating)
        return rating


def _checked_band(band: object) -> tuple[float, float]:
    ends = list(band) if isinstance(band, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(isinstance(end, Real) for end in ends):
        low, high = map(float, ends)
        if 0 <= low < high <= HIGHEST_BAND_PU:
            return low, high
    raise InputError(
        f"the voltage band must be a low and a high voltage in pu, such as 0.9 and 1.1, not {band}"
    )
