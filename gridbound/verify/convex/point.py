"""The operating point that a convex model's variables stand for, and its check."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.limits import LIMITS, limit_sides
from gridbound.cases.network.point import OperatingPoint
from gridbound.verify.circuit import adder
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.physics import Check, check_of

# Ten times that of the AC check: a conic solver's tolerance is relative to its largest number.
CONVEX_TOLERANCE_PU = 1e-5


def point_at(laws: ConvexLaws, x: Floats) -> OperatingPoint:
    """A DC model has voltages of 1 pu and no reactive power."""
    net, top = laws.net, laws.net.topology

    def power(table: str, name: str) -> Floats:
        state = laws.states.get((table, name))
        return np.zeros(len(getattr(net, table))) if state is None else state(x) * laws.base_mva

    if laws.is_dc:
        vm, va = top.bus_on.astype(float), laws.variable("va")(x)
    else:
        vm, va = np.sqrt(laws.variable("w")(x).clip(min=0)), _fitted_angles(laws, laws.mutual(x))
    sent = power("dc_lines", "p_mw")
    delivered = np.where(top.dc_on, net.dc_lines.delivered_mw(sent), 0)
    return OperatingPoint(
        vm_pu=vm,
        va_deg=np.degrees(va),
        generator_mva=power("generators", "p_mw") + 1j * power("generators", "q_mvar"),
        from_mva=power("branches", "p_from_mw") + 1j * power("branches", "q_from_mvar"),
        to_mva=power("branches", "p_to_mw") + 1j * power("branches", "q_to_mvar"),
        dc_from_mva=-sent + 1j * power("dc_lines", "q_from_mvar"),
        dc_to_mva=delivered + 1j * power("dc_lines", "q_to_mvar"),
    )


def _fitted_angles(laws: ConvexLaws, mutual: Complexes) -> Floats:
    """Round a loop the angles of W need not add up to zero, so these fit them by least squares."""
    top, n = laws.net.topology, len(laws.net.buses)
    on, unknown = top.branch_on, np.flatnonzero(top.bus_on & ~top.reference)
    incidence = sparse.csr_array(adder(top.branch_from[on], n) - adder(top.branch_to[on], n))
    angles = np.where(top.reference, np.radians(laws.net.buses.va_deg), 0)
    if len(unknown):
        own, left = incidence[unknown], np.angle(mutual[on]) - angles @ incidence
        angles[unknown] = spsolve(own @ own.T, own @ left)
    return angles


def check_own_flows(laws: ConvexLaws, x: Floats, point: OperatingPoint) -> Check:
    """The model's own balances, and the limits that it states, on the base of the case."""
    net = laws.net
    mismatch = np.zeros(len(net.buses))
    for name in ("p_balance", "q_balance"):
        if balance := laws.families.get(name):
            mismatch[balance.rows] = np.hypot(mismatch[balance.rows], balance.excess(x))
    stated = [limit for name, limit in LIMITS.items() if name not in laws.left_out]
    if not laws.is_dc:  # its angle limits bound the angles of W, and not the fitted ones
        stated = [limit for limit in stated if "angle_deg" not in limit.reads]
    mismatch *= laws.base_mva / net.base_mva
    check = check_of(net, mismatch, limit_sides(net, point, stated), None)
    broken = (each for each in check.violations if each.excess_pu > CONVEX_TOLERANCE_PU)
    return replace(check, violations=tuple(broken))
