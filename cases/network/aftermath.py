"""What many outages leave of one network, as arrays with a row for each outage.

Each row says what `after_outage` says. Building that network takes far longer than solving it, so
it is built only where an outage changes more than what is in service.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.bridges import buses_beyond_bridges
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import (
    Loss,
    Outage,
    after_outage,
    leading_units,
    loss_of,
    remaining_buses,
)
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.network.slack import Slack

NO_BUSES = np.zeros(0, dtype=int)
NO_LOSS = Loss(NO_BUSES, 0.0, 0.0)


class Injectors(NamedTuple):
    """The generators, then the DC converters at from ends, then those at to ends; in per unit.

    The limits are those that the regulation keeps, and infinite otherwise. The last four fields
    are the lines of the capability curves.
    """

    bus: Ints
    p_set: Floats
    q_set: Floats
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    min_slope: Floats
    min_intercept: Floats
    max_slope: Floats
    max_intercept: Floats

    @classmethod
    def of(cls, net: Network, regulation: str, is_distributed: bool) -> "Injectors":
        top, units, dc, base = net.topology, net.generators, net.dc_lines, net.base_mva
        level, far = np.zeros(2 * len(dc)), np.full(2 * len(dc), np.inf)
        limits_q = regulation == LIMITED
        limits_p = limits_q and is_distributed
        (min_slope, min_intercept), (max_slope, max_intercept) = map(units.curve, ("min", "max"))
        q_min = np.r_[units.q_min_mvar, dc.q_from_min_mvar, dc.q_to_min_mvar]
        q_max = np.r_[units.q_max_mvar, dc.q_from_max_mvar, dc.q_to_max_mvar]
        return cls(
            bus=np.r_[top.generator_at, top.dc_from, top.dc_to],
            p_set=np.r_[units.p_mw, -dc.p_from_mw, dc.delivered_mw(dc.p_from_mw)] / base,
            q_set=np.r_[units.q_mvar, dc.q_from_mvar, dc.q_to_mvar] / base,
            p_min=np.where(limits_p, np.r_[units.p_min_mw, -far] / base, -np.inf),
            p_max=np.where(limits_p, np.r_[units.p_max_mw, far] / base, np.inf),
            q_min=np.where(limits_q, q_min / base, -np.inf),
            q_max=np.where(limits_q, q_max / base, np.inf),
            min_slope=np.r_[min_slope, level],
            min_intercept=np.where(limits_q, np.r_[min_intercept, -far] / base, -np.inf),
            max_slope=np.r_[max_slope, level],
            max_intercept=np.where(limits_q, np.r_[max_intercept, far] / base, np.inf),
        )


class Service(NamedTuple):
    """What is in service, and in which role. The columns are the buses, or the `Injectors`.

    Attributes:
        bus_on, is_reference: By bus.
        injector_on, share: By injector. The shares of a slack group sum to 1.
        vm_set: For an injector in service, the voltage that its bus holds; 0 if it holds none.
    """

    bus_on: Bools
    is_reference: Bools
    injector_on: Bools
    share: Floats
    vm_set: Floats

    @classmethod
    def of(cls, net: Network, is_distributed: bool) -> "Service":
        """The one row of a network as it is."""
        top, slack = net.topology, Slack.of(net, is_distributed)
        at = np.r_[top.generator_at, top.dc_from, top.dc_to]
        return cls(
            bus_on=top.bus_on,
            is_reference=slack.reference,
            injector_on=np.r_[top.generator_on, top.dc_on, top.dc_on],
            share=np.r_[slack.share, np.zeros(2 * len(top.dc_on))],
            vm_set=np.where(top.regulated, net.start_vm_pu, 0)[at],
        )


@dataclass(frozen=True)
class OutageFlows:
    """A solver's claim, with a row for each outage.

    Attributes:
        voltage: By bus, in per unit.
        imbalance: Δ by island, in per unit. It is not read under a single slack.
        failures: By row, why there is no flow.
    """

    voltage: Complexes
    imbalance: Floats
    failures: dict[int, str]


class Aftermath:
    """For one network without ties. `island` numbers the islands in service from 0, by bus."""

    def __init__(self, net: Network, regulation: str, is_distributed: bool) -> None:
        top = net.topology
        self.net, self.regulation, self.is_distributed = net, regulation, is_distributed
        self.injectors = Injectors.of(net, regulation, is_distributed)
        self.intact = Service.of(net, is_distributed)
        labels = np.unique(top.island[top.bus_on])
        self.islands = len(labels)
        self.island = np.where(top.bus_on, np.searchsorted(labels, top.island), 0)

        leaders = top.generator_at[leading_units(net)]
        self._leaders = np.bincount(self.island[leaders])
        self._size = np.bincount(self.island[top.bus_on])
        leaders = leaders[np.argsort(~top.reference[leaders], kind="stable")]
        roots = leaders[np.unique(self.island[leaders], return_index=True)[1]]
        self._beyond = buses_beyond_bridges(top, roots)

    def of(self, outages: Sequence[Outage]) -> tuple[Service, list[Loss]]:
        net, at, units = self.net, self.injectors.bus, len(self.net.generators)
        service = Service(*(np.tile(column, (len(outages), 1)) for column in self.intact))
        losses = []
        for row, outage in enumerate(outages):
            cut_off = self._cut_off(outage)
            if not (len(cut_off) or outage.generators):
                losses.append(NO_LOSS)
                continue
            own = Service(*(column[row] for column in service))
            own.bus_on[cut_off] = False
            own.injector_on[list(outage.generators)] = False
            own.injector_on[~own.bus_on[at]] = False
            lost = np.flatnonzero(self.intact.injector_on & ~own.injector_on)
            losses.append(loss_of(net, cut_off, lost[lost < units]))
            if len(lost) and not self._regroup(own, lost):
                self._rebuild(own, outage)
        return service, losses

    def _cut_off(self, outage: Outage) -> Ints:
        """The search for connected buses is needed only where the answer is not plain."""
        top = self.net.topology
        if len(outage.branches) == 1 and not outage.generators:
            beyond = self._beyond.get(outage.branches[0], NO_BUSES)
            if not len(beyond) or 2 * len(beyond) < self._size[self.island[beyond[0]]]:
                return np.sort(beyond)
        if not outage.branches:
            islands = self.island[top.generator_at[list(outage.generators)]]
            if (self._leaders[islands] > len(islands)).all():
                return NO_BUSES
        return np.flatnonzero(top.bus_on & ~remaining_buses(self.net, outage))

    def _regroup(self, own: Service, lost: Ints) -> bool:
        """Share out the part of these injectors, unless the roles of others may change too."""
        at, top = self.injectors.bus, self.net.topology
        is_hit = np.zeros(len(own.bus_on), dtype=bool)
        is_hit[at[lost]] = True
        has_converter = lost[-1] >= len(top.generator_on)
        if has_converter or top.reference[at[lost]].any():
            return False
        # A bus's last unit sets its voltage, so its other units must agree with that one.
        beside = np.flatnonzero(own.injector_on & is_hit[at] & (own.vm_set > 0))
        if len(beside) and not self._agree(beside):
            return False
        own.share[lost] = 0
        if not self.is_distributed:
            return True
        left = np.bincount(self.island[at], own.share)
        if not left.all():
            return False
        own.share[:] = own.share / left[self.island[at]]
        return True

    def _agree(self, injectors: Ints) -> bool:
        set_points = self.net.generators.vm_pu
        if injectors[-1] >= len(set_points):
            return False
        return bool((set_points[injectors] == self.intact.vm_set[injectors]).all())

    def _rebuild(self, own: Service, outage: Outage) -> None:
        left = after_outage(self.net, outage).net
        found = [0] * len(own) if left is None else Service.of(left, self.is_distributed)
        for column, values in zip(own, found, strict=True):
            column[:] = values
