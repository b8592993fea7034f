"""The most current that each branch's impedance can carry at an AC operating point.

The voltages alone allow (|V_from|/|t| + |V_to|) / |z|. For a tiny z that is so vast that the least
residual, charged against it, would ruin a bound. So it is lowered to what a rating allows, and
then by Kirchhoff's law: no branch takes more from a bus than all else can bring to it.

That does not limit a current round a loop of tiny impedances. But among lines with r, x ≥ 0 the
drops z·I are differences of voltages, so Σ z·|I|² = Σ z·I·conj(F) for any currents F with the same
injections, such as those along a tree. If these add up to J, then Σ |z|·|I|² ≤ 2·J²·Σ |z|.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import LIMITS
from gridbound.cases.network.network import Network
from gridbound.verify.convex.cones import EPSILON

MOST_PASSES = 100  # each carries a limit one branch further along a chain
TINY_PU = 1e-3  # of an impedance; any figure is valid, and this one keeps the clusters small


def most_currents(net: Network) -> Floats:
    """In per unit of the case; never quite zero, and infinite where nothing limits it."""
    top, lines, on = net.topology, net.branches, net.topology.branch_on
    vm_min, vm_max = np.clip(LIMITS["vm"].bounds(net), 0, None)
    # A row for each end. The current at the bus is that in the impedance over the ratio.
    at = np.array([top.branch_from[on], top.branch_to[on]])
    ratio = np.array([lines.ratio[on], np.ones(on.sum())])
    charging = _product(abs(lines.b_pu[on]) / 2, vm_max[at] / ratio)
    with np.errstate(divide="ignore"):
        driven = (vm_max[at] / ratio).sum(axis=0) / np.hypot(lines.r_pu, lines.x_pu)[on]
        rated = lines.flow_limit_mva[on] / net.base_mva * ratio / vm_min[at] + charging
        at_buses = _product(_most_powers(net), 1 / vm_min)
    shunts = np.hypot(net.buses.g_shunt_mw, net.buses.b_shunt_mvar) / net.base_mva
    at_buses += _product(shunts, vm_max)
    np.add.at(at_buses, at, charging / ratio)

    most = np.fmin(driven, np.fmin(*rated))
    for _ in range(MOST_PASSES):
        brought = ratio * (at_buses[at] + _sums_of_others(at, most / ratio))
        before, most = most, np.minimum(most, brought.min(axis=0))
        if not (most < before / 2).any():
            break
    currents = np.zeros(len(lines))
    currents[on] = np.minimum(most, _in_clusters(net, at, most / ratio, at_buses))
    return currents + EPSILON


def _in_clusters(net: Network, at: Ints, at_ends: Floats, at_buses: Floats) -> Floats:
    """The limit of each tiny line, from the most currents of the other branches and the buses."""
    lines, on, buses = net.branches, net.topology.branch_on, len(net.buses)
    z = np.hypot(lines.r_pu, lines.x_pu)[on]
    is_plain = (lines.ratio == 1) & (lines.shift_deg == 0) & (lines.r_pu >= 0) & (lines.x_pu >= 0)
    is_tiny = is_plain[on] & (z < TINY_PU)
    graph = sparse.csr_matrix((np.ones(is_tiny.sum()), at[:, is_tiny]), shape=(buses, buses))
    _, cluster = connected_components(graph, directed=False)
    injected = np.bincount(cluster, at_buses)
    np.add.at(injected, cluster[at[:, ~is_tiny]], at_ends[:, ~is_tiny])
    own, most = cluster[at[0, is_tiny]], np.full(len(z), np.inf)
    most[is_tiny] = injected[own] * np.sqrt(2 * np.bincount(own, z[is_tiny])[own] / z[is_tiny])
    return most


def _most_powers(net: Network) -> Floats:
    """The greatest |S| of each bus's load, units and converters together."""
    top, dc = net.topology, net.dc_lines

    def largest(limit: str) -> Floats:
        return np.abs(LIMITS[limit].bounds(net)).max(axis=0)

    delivered = _product(abs(1 - dc.loss_fraction), largest("dc_p")) + abs(dc.loss_mw)
    most = np.hypot(net.buses.p_load_mw, net.buses.q_load_mvar)
    for at, on, p, q in (
        (top.generator_at, top.generator_on, largest("p"), largest("q")),
        (top.dc_from, top.dc_on, largest("dc_p"), largest("dc_q_from")),
        (top.dc_to, top.dc_on, delivered, largest("dc_q_to")),
    ):
        np.add.at(most, at[on], np.hypot(p, q)[on])
    return most / net.base_mva


def _sums_of_others(at: Ints, values: Floats) -> Floats:
    """For each value, at least the sum of the others at its bus."""
    is_infinite = np.isinf(values)
    finite = np.where(is_infinite, 0, values)
    totals = np.bincount(at.ravel(), finite.ravel())[at]
    rounding = EPSILON * np.bincount(at.ravel())[at] * totals
    others_infinite = np.bincount(at.ravel(), is_infinite.ravel())[at] - is_infinite
    return np.where(others_infinite > 0, np.inf, totals - finite + rounding)


def _product(factor: Floats, limit: Floats) -> Floats:
    """Nothing times no limit is nothing."""
    return factor * np.where(factor == 0, 0, limit)
