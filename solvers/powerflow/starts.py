"""Voltages from which to start a power flow."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Complexes, Floats
from gridbound.solvers.powerflow.equations import FlowEquations


def stored_start(equations: FlowEquations) -> Complexes:
    net = equations.net
    return net.start_vm_pu * np.exp(1j * np.radians(net.buses.va_deg))


def flat_start(equations: FlowEquations) -> Complexes:
    return _flat_magnitudes(equations) * np.exp(1j * _reference_angles(equations))


def starts(equations: FlowEquations, flat: bool) -> Iterator[tuple[str, Complexes]]:
    """The start that was asked for, then one more to try if that fails."""
    if flat:
        yield "a flat start", flat_start(equations)
    else:
        yield "the stored voltages", stored_start(equations)
    yield "DC angles", _flat_magnitudes(equations) * np.exp(1j * _dc_angles(equations))


def _flat_magnitudes(equations: FlowEquations) -> Floats:
    return np.where(equations.holds_voltage, equations.net.start_vm_pu, 1.0)


def _reference_angles(equations: FlowEquations) -> Floats:
    """Each bus at the angle of its island's reference."""
    island, reference = equations.net.topology.island, equations.slack.reference
    stored = np.radians(equations.net.buses.va_deg)
    of_island = np.zeros(island.max() + 1)
    of_island[island[reference]] = stored[reference]
    return np.where(reference, stored, of_island[island])


def _dc_angles(equations: FlowEquations) -> Floats:
    """A lossless linear flow, which carries the phase shifts that a flat start ignores."""
    net, free = equations.net, equations.free_angle
    top, lines = net.topology, net.branches
    angles = _reference_angles(equations)
    on = np.flatnonzero(top.branch_on)
    identity = sparse.eye_array(len(net.buses), format="csr")
    across = identity[top.branch_from[on]] - identity[top.branch_to[on]]
    weight = 1 / np.hypot(lines.r_pu[on], lines.x_pu[on])
    # The loads absorb the surplus of each island, as its losses will.
    power = equations.injection.real
    load = (-power).clip(min=0) + 1e-12
    surplus = np.bincount(top.island, power) / np.bincount(top.island, load)
    power = power - surplus[top.island] * load
    flow = weight * (across @ angles - np.radians(lines.shift_deg[on]))
    susceptance = (across.T @ sparse.diags_array(weight) @ across)[free][:, free]
    if len(free):
        angles[free] += splu(susceptance.tocsc()).solve((power - across.T @ flow)[free])
    return angles
