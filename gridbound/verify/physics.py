"""Whether a point obeys the network's laws, and where it stands against the limits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.errors import some_of
from gridbound.cases.network.limits import Limit, LimitSide, limit_sides
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.nodes import Nodes
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.circuit import Circuit, CircuitState
from gridbound.verify.laws import OwnLaws, law_errors, state_at, with_stated_flows

Waiver = Callable[[Limit, str, int], bool]
"""Whether the user has waived this side of this limit for this row."""


@dataclass(frozen=True)
class Violation:
    """`limit` is the name of a declared limit, with `_min` or `_max`."""

    limit: str
    element: str
    value: float
    bound: float
    unit: str
    excess_pu: float

    def __str__(self) -> str:
        return (
            f"{self.limit} of {self.element}: {self.value:.6g} against {self.bound:.6g} {self.unit}"
        )


def kind_of(violation: Violation) -> str:
    """The name of its limit in `LIMITS`."""
    return violation.limit.rpartition("_")[0]


@dataclass(frozen=True)
class Check:
    """The evidence for an operating point. `waived` limits were not part of the problem.

    `max_stationarity` is the residual of an optimum's KKT conditions, relative to the objective's
    gradient. It is None where there are no multipliers to check.
    """

    max_mismatch_pu: float
    max_violation_pu: float
    worst_bus: int
    violations: tuple[Violation, ...]
    waived: tuple[Violation, ...]
    max_stationarity: float | None = None

    @property
    def balanced(self) -> bool:
        return self.max_mismatch_pu <= TOLERANCE_PU


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """A check with its workings. `point` has the flows that the verifier found."""

    check: Check
    circuit: Circuit
    point: OperatingPoint
    sides: list[LimitSide]


def check_point(net: Network, point: OperatingPoint, is_waived: Waiver | None = None) -> Check:
    """Recompute the flows from the voltages, then test every bus balance and every limit."""
    return inspect_point(net, point, is_waived).check


def inspect_point(
    net: Network,
    point: OperatingPoint,
    is_waived: Waiver | None = None,
    limits: Iterable[Limit] | None = None,
    own_laws: OwnLaws | None = None,
) -> Inspection:
    """`check_point`, for these limits rather than `LIMITS` if they are given.

    Where a law is the user's own, the point's figure is taken as it is.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        circuit = Circuit(net)
        state = state_at(net, circuit, point)
        if own_laws:
            state = with_stated_flows(net, circuit, state, point, own_laws)
        mismatch = _mismatch_by_bus(net, point, law_errors(net, point, state, own_laws or {}))
        base = net.base_mva
        physical = replace(point, from_mva=state.into_from * base, to_mva=state.into_to * base)
        sides = limit_sides(net, physical, limits)
    return Inspection(check_of(net, mismatch, sides, is_waived), circuit, physical, sides)


def check_of(
    net: Network, mismatch: Floats, sides: list[LimitSide], is_waived: Waiver | None
) -> Check:
    """From the mismatch of each bus in per unit, and where a point stands against its limits."""
    violations, waived, worst = list[Violation](), list[Violation](), 0.0
    for side in sides:
        limit, excess = side.limit, side.excess_pu.copy()
        for row in np.flatnonzero(excess > TOLERANCE_PU).tolist():
            element = element_name(net, limit.table, row)
            value, bound = float(side.value[row]), float(side.bound[row])
            violation = Violation(side.name, element, value, bound, limit.unit, float(excess[row]))
            if is_waived and is_waived(limit, side.side, row):
                waived.append(violation)
                excess[row] = 0
            else:
                violations.append(violation)
        worst = float(np.max(excess, initial=worst))
    return Check(
        max_mismatch_pu=float(mismatch.max()),
        max_violation_pu=worst,
        worst_bus=int(net.buses.number[mismatch.argmax()]),
        violations=tuple(sorted(violations, key=lambda v: -v.excess_pu)),
        waived=tuple(sorted(waived, key=lambda v: -v.excess_pu)),
    )


def physics_fault(check: Check) -> str:
    """Empty if the point is balanced."""
    if check.balanced:
        return ""
    return (
        "the solver's point fails the physics check, with a mismatch of "
        f"{check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
    )


def limit_fault(violations: Iterable[Violation]) -> str:
    """Empty if there are none."""
    broken = some_of(violations)
    return f"the solver's point exceeds limits: {broken}" if broken else ""


def _mismatch_by_bus(net: Network, point: OperatingPoint, errors: dict[str, Floats]) -> Floats:
    """The worst error at each bus: of its balance, or of a power that is reported there."""
    top, base = net.topology, net.base_mva
    mismatch = np.hypot(errors["p_balance"], errors["q_balance"])
    for at, on, mva in (
        (top.generator_at, top.generator_on, point.generator_mva),
        (top.dc_from, top.dc_on, point.dc_from_mva),
        (top.dc_to, top.dc_on, point.dc_to_mva),
    ):
        np.maximum.at(mismatch, at[~on], abs(mva[~on]) / base)
    np.maximum.at(mismatch, top.branch_from, np.hypot(errors["p_from_law"], errors["q_from_law"]))
    np.maximum.at(mismatch, top.branch_to, np.hypot(errors["p_to_law"], errors["q_to_law"]))
    np.maximum.at(mismatch, top.dc_to, abs(errors["dc_loss"]))
    return np.where(np.isnan(mismatch), np.inf, mismatch)


def check_witnesses(
    net: Network, state: CircuitState, injection: Complexes, slack: Slack
) -> Floats:
    """The largest mismatch of each state (rows) against its per-unit injections.

    What a power flow is free to choose is left out: Q where a voltage is held, and one imbalance
    for each slack group, which its members must share as agreed.
    """
    top, shares = net.topology, slack.by_bus(net)
    excess = state.drawn - injection
    active = excess.real - (shares @ (shares.T.sign() @ excess.real.T)).T
    rise = abs(state.voltage) - Nodes.of(net).start_vm_pu
    reactive = np.where(top.regulated, rise, excess.imag)
    return np.maximum(abs(active), abs(reactive)).max(axis=1, where=top.bus_on, initial=0)
