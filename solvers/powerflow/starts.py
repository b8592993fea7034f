"""Voltages from which to start a power flow."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Complexes, Floats, Ints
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
    yield "a linear flow", _linear_start(equations)


def _flat_magnitudes(equations: FlowEquations) -> Floats:
    return np.where(equations.holds_voltage, equations.net.start_vm_pu, 1.0)


def _reference_angles(equations: FlowEquations) -> Floats:
    """Each bus at the angle of its island's reference."""
    island, reference = equations.net.topology.island, equations.slack.reference
    stored = np.radians(equations.net.buses.va_deg)
    of_island = np.zeros(island.max() + 1)
    of_island[island[reference]] = stored[reference]
    return np.where(reference, stored, of_island[island])


def _linear_start(equations: FlowEquations) -> Complexes:
    """A lossless linear flow. It carries the taps and shifts that a flat start ignores."""
    net = equations.net
    top, lines = net.topology, net.branches
    on = np.flatnonzero(top.branch_on)
    identity = sparse.eye_array(len(net.buses), format="csr")
    across = identity[top.branch_from[on]] - identity[top.branch_to[on]]
    weight = 1 / np.hypot(lines.r_pu[on], lines.x_pu[on])
    laplacian = across.T @ sparse.diags_array(weight) @ across

    def settle(level: Floats, free: Ints, offset: Floats, supply: Floats | float) -> Floats:
        if len(free):
            excess = supply - across.T @ (weight * (across @ level - offset[on]))
            level[free] += splu(laplacian[free][:, free].tocsc()).solve(excess[free])
        return level

    # The loads absorb the surplus of each island, as its losses will.
    power = equations.injection.real
    load = (-power).clip(min=0) + 1e-12
    surplus = np.bincount(top.island, power) / np.bincount(top.island, load)
    balanced, shift = power - surplus[top.island] * load, np.radians(lines.shift_deg)
    angle = settle(_reference_angles(equations), equations.free_angle, shift, balanced)
    log_ratio = np.log(np.where(top.branch_on, lines.ratio, 1))
    log_vm = settle(np.log(_flat_magnitudes(equations)), equations.free_voltage, log_ratio, 0)
    return np.exp(log_vm + 1j * angle)
