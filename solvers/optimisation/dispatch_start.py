"""A start for the hand-written optimisers that uses the limits, not the stored operating point."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.schedule import scheduled_injection_mva
from gridbound.solvers.powerflow.linear_flow import LinearFlow

LOSS_ALLOWANCE = 1.02
PULL_TO_MID_BAND = 10.0
WIDEST_SWING = 0.3  # rad


def centred_start(net: Network) -> tuple[Network, Complexes]:
    """The network at a balanced dispatch, and voltages from a linear flow near mid-band."""
    start = net.edit(generators={"p_mw": balanced_dispatch(net), "q_mvar": 0})
    top, linear = net.topology, LinearFlow(net)
    low, high = net.buses.vm_min_pu, net.buses.vm_max_pu
    middle = (np.clip(0.8, low, high) + np.clip(1.2, low, high)) / 2
    magnitude = linear.magnitudes(
        np.where(top.bus_on, middle, 1), np.flatnonzero(top.bus_on), PULL_TO_MID_BAND
    )
    power = scheduled_injection_mva(start).real / net.base_mva
    idle, loaded = (linear.angles(part, top.reference) for part in (0 * power, power))
    # That dispatch ignores the network. Where it would overload a branch badly, go part of the way.
    swing = abs((loaded - idle)[top.branch_from] - (loaded - idle)[top.branch_to])[top.branch_on]
    angle = idle + (loaded - idle) * min(1, WIDEST_SWING / swing.max(initial=1e-9))
    return start, magnitude * np.exp(1j * angle)


def balanced_dispatch(net: Network) -> Floats:
    """MW of each unit: all those of an island at one fraction of their ranges, meeting its load."""
    top, units = net.topology, net.generators
    load = (
        np.bincount(top.island, (net.buses.p_load_mw + net.buses.g_shunt_mw) * top.bus_on)
        * LOSS_ALLOWANCE
    )
    far = abs(load).sum() + net.base_mva
    low, high = (
        np.clip(limit, -far, far) * top.generator_on for limit in (units.p_min_mw, units.p_max_mw)
    )
    island = top.island[top.generator_at]
    least, room = (np.bincount(island, part, len(load)) for part in (low, high - low))
    fraction = ((load - least) / np.maximum(room, 1e-9)).clip(0, 1)
    return low + fraction[island] * (high - low)
