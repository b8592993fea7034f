"""The independent physics check.

It works branch by branch from Ohm's and Kirchhoff's laws, and shares no code with any solver or
model: it builds no admittance matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.limits import element_name, operating_limits
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.slack import Slack

TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class Violation:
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


@dataclass(frozen=True)
class Check:
    """The evidence for an operating point. `waived` limits were not part of the problem."""

    max_mismatch_pu: float
    max_violation_pu: float
    worst_bus: int
    violations: tuple[Violation, ...]
    waived: tuple[Violation, ...]

    @property
    def balanced(self) -> bool:
        return self.max_mismatch_pu <= TOLERANCE_PU


class Circuit:
    """The passive network. Voltages have the buses last; any axis before is a batch."""

    def __init__(self, net: Network) -> None:
        top, lines, buses = net.topology, net.branches, net.buses
        self.start, self.end = top.branch_from, top.branch_to
        impedance = np.where(top.branch_on, lines.r_pu + 1j * lines.x_pu, 1)
        self.series = top.branch_on / impedance
        self.charging = top.branch_on * 0.5j * lines.b_pu
        self.step_down = np.exp(-1j * np.radians(lines.shift_deg)) / lines.ratio
        self.shunt = top.bus_on * (buses.g_shunt_mw + 1j * buses.b_shunt_mvar) / net.base_mva
        self.leaving, self.arriving = (_adder(at, len(buses)) for at in (self.start, self.end))

    def flows(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The per-unit power into each branch at its from and its to end."""
        near, far = voltage[..., self.start] * self.step_down, voltage[..., self.end]
        through = (near - far) * self.series
        return (
            near * np.conj(through + self.charging * near),
            far * np.conj(self.charging * far - through),
        )

    def drawn(self, voltage: Complexes, flows: tuple[Complexes, Complexes]) -> Complexes:
        """The per-unit power that the branches and shunt of each bus take from it."""
        into_branches = (self.leaving @ flows[0].T + self.arriving @ flows[1].T).T
        return into_branches + voltage * np.conj(self.shunt * voltage)


def _adder(at: Ints, buses: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(at)), (at, np.arange(len(at)))), shape=(buses, len(at)))


def check_point(
    net: Network,
    point: OperatingPoint,
    is_waived: Callable[[str, int, float], bool] | None = None,
) -> Check:
    """Recompute the flows from the voltages, then test every bus balance and every limit."""
    with np.errstate(invalid="ignore", over="ignore"):
        circuit = Circuit(net)
        flows = circuit.flows(point.voltage_pu)
        mismatch = _mismatch_by_bus(net, point, circuit, flows)
        physical = replace(point, from_mva=flows[0] * net.base_mva, to_mva=flows[1] * net.base_mva)
        violations: list[Violation] = []
        waived: list[Violation] = []
        worst = 0.0
        for kind in operating_limits(net, physical):
            excess = kind.excess_pu
            for row in np.flatnonzero(excess > TOLERANCE_PU).tolist():
                violation = Violation(
                    kind.name,
                    element_name(net, kind.table, row),
                    float(kind.value[row]),
                    float(kind.bound[row]),
                    kind.unit,
                    float(excess[row]),
                )
                if is_waived and is_waived(kind.name, row, violation.bound):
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


def check_given_flows(net: Network, point: OperatingPoint, active_only: bool) -> Check:
    """For a convex model: its balances and limits, with the flows as they are given."""
    top, buses, n = net.topology, net.buses, len(net.buses)
    left = -buses.p_load_mw - 1j * buses.q_load_mvar
    left -= (buses.g_shunt_mw - 1j * buses.b_shunt_mvar) * point.vm_pu**2
    for at, mva in (
        (top.generator_at, point.generator_mva),
        (top.dc_from, point.dc_from_mva),
        (top.dc_to, point.dc_to_mva),
        (top.branch_from, -point.from_mva),
        (top.branch_to, -point.to_mva),
    ):
        left += _adder(at, n) @ mva
    mismatch = abs(left.real if active_only else left) * top.bus_on / net.base_mva
    judged = ("p_", "s_", "dc_p") + (("angle",) if active_only else ("vm", "q_", "dc_q", "capa"))
    limits = (kind for kind in operating_limits(net, point) if kind.name.startswith(judged))
    return Check(
        max_mismatch_pu=float(mismatch.max()),
        max_violation_pu=max(float(kind.excess_pu.max(initial=0)) for kind in limits),
        worst_bus=int(buses.number[mismatch.argmax()]),
        violations=(),
        waived=(),
    )


def _mismatch_by_bus(
    net: Network, point: OperatingPoint, circuit: Circuit, flows: tuple[Complexes, Complexes]
) -> Floats:
    """The worst error at each bus: of its balance, or of a flow reported there."""
    top, base = net.topology, net.base_mva
    supplied = -(top.bus_on * (net.buses.p_load_mw + 1j * net.buses.q_load_mvar))
    np.add.at(supplied, top.generator_at, top.generator_on * point.generator_mva)
    np.add.at(supplied, top.dc_from, top.dc_on * point.dc_from_mva)
    np.add.at(supplied, top.dc_to, top.dc_on * point.dc_to_mva)
    mismatch = abs(supplied / base - circuit.drawn(point.voltage_pu, flows))
    np.maximum.at(mismatch, top.branch_from, abs(point.from_mva / base - flows[0]))
    np.maximum.at(mismatch, top.branch_to, abs(point.to_mva / base - flows[1]))
    delivered = top.dc_on * net.dc_lines.delivered_mw(-point.dc_from_mva.real)
    np.maximum.at(mismatch, top.dc_to, abs(point.dc_to_mva.real - delivered) / base)
    return np.where(np.isnan(mismatch), np.inf, mismatch)


def check_witnesses(
    net: Network, circuit: Circuit, voltage: Complexes, injection: Complexes, slack: Slack
) -> Floats:
    """The largest mismatch of each row of voltages against its per-unit injections.

    What a power flow is free to choose is left out: Q where a voltage is held, and one imbalance
    for each slack group, which its members must share as agreed.
    """
    top = net.topology
    excess = circuit.drawn(voltage, circuit.flows(voltage)) - injection
    shares = slack.by_bus(net)
    active = excess.real - (shares @ (shares.T.sign() @ excess.real.T)).T
    reactive = np.where(top.regulated, abs(voltage) - net.start_vm_pu, excess.imag)
    return (np.maximum(abs(active), abs(reactive)) * top.bus_on).max(axis=1)
