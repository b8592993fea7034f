"""A start for the hand-written optimisers that uses the limits, not the stored operating point."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.schedule import other_demand_mva
from gridbound.solvers.powerflow.linear_flow import LinearFlow

LOSS_ALLOWANCE = 1.02  # generation over load, for the losses of a usual transmission grid
USUAL_VOLTAGES_PU = (0.8, 1.2)  # the middle of a wider or an open band would be no good start
# The admittance, in pu, that ties each bus to its wanted voltage: about that of one branch.
PULL_TO_MID_BAND = 10.0
WIDEST_SWING_RAD = 0.3  # across a branch; up to here a linear flow is near the true one
TINY = 1e-9  # divides in place of zero


def centred_start(net: Network) -> tuple[Network, Complexes]:
    """The network at a balanced dispatch, and the voltages that go with it."""
    p_mw = balanced_dispatch(net)
    return net.edit(generators={"p_mw": p_mw, "q_mvar": 0}), centred_voltages(net, p_mw)


def centred_voltages(net: Network, p_mw: Floats) -> Complexes:
    """Near mid-band, from a linear flow with these outputs of the units."""
    top, linear = net.topology, LinearFlow(net)
    low, high = (np.clip(vm, net.buses.vm_min_pu, net.buses.vm_max_pu) for vm in USUAL_VOLTAGES_PU)
    middle = np.where(top.bus_on, (low + high) / 2, 1)
    magnitude = linear.magnitudes(middle, np.flatnonzero(top.bus_on), PULL_TO_MID_BAND)

    generated = np.bincount(top.generator_at, p_mw, len(net.buses))
    power = (generated - other_demand_mva(net).real) / net.base_mva
    idle = linear.angles(np.zeros(len(power)), top.reference)
    loading = linear.angles(power, top.reference) - idle
    # That dispatch ignores the network. Where it would overload a branch badly, go part of the way.
    swing = abs(loading[top.branch_from] - loading[top.branch_to])[top.branch_on]
    angle = idle + loading * min(1, WIDEST_SWING_RAD / swing.max(initial=TINY))
    return magnitude * np.exp(1j * angle)


def balanced_dispatch(net: Network) -> Floats:
    """MW of each unit: all those of an island at one fraction of their ranges, meeting its load."""
    top, units = net.topology, net.generators
    demand_mw = np.where(top.bus_on, net.buses.p_load_mw + net.buses.g_shunt_mw, 0)
    load = np.bincount(top.island, demand_mw) * LOSS_ALLOWANCE
    ample = abs(load).sum() + net.base_mva  # stands in for an infinite limit
    low = np.where(top.generator_on, units.p_min_mw.clip(-ample, ample), 0)
    high = np.where(top.generator_on, units.p_max_mw.clip(-ample, ample), 0)
    island = top.island[top.generator_at]
    least, room = np.bincount(island, low, len(load)), np.bincount(island, high - low, len(load))
    fraction = ((load - least) / np.maximum(room, TINY)).clip(0, 1)
    return low + fraction[island] * (high - low)
