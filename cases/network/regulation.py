"""How units respond to a change: `ideal` whatever their limits, or `limited` by them.

Under limited regulation, with one imbalance Δ for each slack group, each generator gives

    P = clip(Pset + share·Δ, Pmin, Pmax)

With a single slack, P is not limited. Each bus that holds a voltage, a reference too, is in one of

    V = Vset  and  Qmin ≤ Q ≤ Qmax        Q = Qmax  and  V ≤ Vset        Q = Qmin  and  V ≥ Vset

where the Q limits are the sums over its sources, within each generator's capability curve at its P.
Buses that ties join count as one, at the bus that leads their node.
"""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network
from gridbound.cases.network.nodes import Nodes
from gridbound.cases.network.slack import Slack

IDEAL, LIMITED = "ideal", "limited"
REGULATIONS = (IDEAL, LIMITED)
# The declared limits that units keep under limited regulation.
REACTIVE_LIMITS = ("q", "capability", "dc_q_from", "dc_q_to")
UNIT_LIMITS = ("p", *REACTIVE_LIMITS)
RUN_OUT = "have run out"  # in the message of any flow whose units cannot give what is asked


class Units(NamedTuple):
    """The generators in service, in the order of their plants; in per unit.

    Attributes:
        row: Each one's row in the network's table.
        bus: The position of its own bus, which ties may join to its plant's.
        plant, group: Its position among the `Plants`, and that plant's slack group.
        share: Of the group's imbalance.
        part: Of any change of its bus's set point, such as an uncertain `p_gen`: by the size of
            the set points, or equally if they are all zero.
        p_set, p_min, p_max: With a single slack, the limits are infinite.
        q_min, q_max: Its own limits; both its set point if its own bus holds no voltage, but
            its plant does.
        min_slope, min_intercept, max_slope, max_intercept: The lines of its capability curve.
    """

    row: Ints
    bus: Ints
    plant: Ints
    group: Ints
    share: Floats
    part: Floats
    p_set: Floats
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    min_slope: Floats
    min_intercept: Floats
    max_slope: Floats
    max_intercept: Floats


class Plants(NamedTuple):
    """The buses that have a generator or hold a voltage, in the order of their slack groups.

    Attributes:
        bus, group: Each one's position in the bus table, and its slack group.
        is_sharing, is_regulating: Whether it has a share, and whether it holds a voltage.
        vm_set: Its voltage set point.
        other_min, other_max: What its generators' Q limits must be added to, to give the limits
            of its Q beyond the scheduled injection: its converters' limits, less all scheduled Q.
        unit_starts: Plant k has the units from unit_starts[k] up to unit_starts[k + 1].
        group_starts: Likewise the plants of each group.
    """

    bus: Ints
    group: Ints
    is_sharing: Bools
    is_regulating: Bools
    vm_set: Floats
    other_min: Floats
    other_max: Floats
    unit_starts: Ints
    group_starts: Ints


def plants_and_units(net: Network, slack: Slack) -> tuple[Plants, Units]:
    require_ordered_limits(net, UNIT_LIMITS if slack.distributed else REACTIVE_LIMITS)
    top, table, dc, base = net.topology, net.generators, net.dc_lines, net.base_mva
    buses, on, sharing = len(net.buses), np.flatnonzero(top.generator_on), slack.share > 0
    nodes, group = Nodes.of(net), np.zeros(buses, dtype=int)
    node_of = nodes.lead[top.generator_at]
    group[node_of[sharing]] = slack.group[sharing]
    bus = np.union1d(node_of[on], nodes.lead[top.regulated])
    bus = bus[np.argsort(group[bus], kind="stable")]
    plant_at = np.zeros(buses, dtype=int)
    plant_at[bus] = np.arange(len(bus))
    row = on[np.argsort(plant_at[node_of[on]], kind="stable")]
    at, own = node_of[row], top.generator_at[row]

    def of_converters(at_from: Floats, at_to: Floats) -> Floats:
        ends = nodes.lead[np.r_[top.dc_from[top.dc_on], top.dc_to[top.dc_on]]]
        return np.bincount(ends, np.r_[at_from[top.dc_on], at_to[top.dc_on]], buses)

    scheduled = np.bincount(at, table.q_mvar[row], buses)
    scheduled += of_converters(dc.q_from_mvar, dc.q_to_mvar)
    plants = Plants(
        bus=bus,
        group=group[bus],
        is_sharing=np.isin(bus, node_of[sharing]),
        is_regulating=top.regulated[bus],
        vm_set=nodes.start_vm_pu[bus],
        other_min=(of_converters(dc.q_from_min_mvar, dc.q_to_min_mvar) - scheduled)[bus] / base,
        other_max=(of_converters(dc.q_from_max_mvar, dc.q_to_max_mvar) - scheduled)[bus] / base,
        unit_starts=np.searchsorted(plant_at[at], np.arange(len(bus) + 1)),
        group_starts=np.searchsorted(group[bus], np.arange(slack.reference.sum() + 1)),
    )

    size = abs(table.p_mw[row])
    size = np.where(np.bincount(own, size, buses)[own] > 0, size, 1.0)
    is_fixed = top.regulated[at] & ~top.regulated[own]
    (min_slope, min_intercept), (max_slope, max_intercept) = table.curve("min"), table.curve("max")
    units = Units(
        row=row,
        bus=own,
        plant=plant_at[at],
        group=group[at],
        share=slack.share[row],
        part=size / np.bincount(own, size, buses)[own],
        p_set=table.p_mw[row] / base,
        p_min=np.where(slack.distributed, table.p_min_mw[row] / base, -np.inf),
        p_max=np.where(slack.distributed, table.p_max_mw[row] / base, np.inf),
        q_min=np.where(is_fixed, table.q_mvar[row], table.q_min_mvar[row]) / base,
        q_max=np.where(is_fixed, table.q_mvar[row], table.q_max_mvar[row]) / base,
        min_slope=min_slope[row],
        min_intercept=np.where(is_fixed, -np.inf, min_intercept[row]) / base,
        max_slope=max_slope[row],
        max_intercept=np.where(is_fixed, np.inf, max_intercept[row]) / base,
    )
    return plants, units


def reactive_range(units: Units, p: Floats) -> tuple[Floats, Floats]:
    """Each unit's Q limits at these outputs. Where its curve leaves no room, the upper holds."""
    high = np.minimum(units.q_max, units.max_slope * p + units.max_intercept)
    low = np.maximum(units.q_min, units.min_slope * p + units.min_intercept)
    return np.minimum(low, high), high


def shortfall_mw(slack: Slack, moved_mw: Floats) -> Floats:
    """What each unit was asked for beyond what it gave, from how far each left its set point."""
    by_share = np.divide(moved_mw, slack.share, out=np.zeros(len(moved_mw)), where=slack.share > 0)
    # The free units have moved furthest for their shares, by Δ.
    highest, lowest = np.zeros((2, slack.reference.sum()))
    np.maximum.at(highest, slack.group, by_share)
    np.minimum.at(lowest, slack.group, by_share)
    imbalance = np.where(highest > -lowest, highest, lowest)
    return slack.share * (imbalance[slack.group] - by_share)
