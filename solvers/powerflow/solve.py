"""One power flow, from the network to its operating point."""

from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools, Complexes
from gridbound.cases.limits import element_name
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.topology import name_buses
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow, newton
from gridbound.solvers.powerflow.reactive import FlowMethod, Sources, enforce_q_limits
from gridbound.solvers.powerflow.starts import starts

SUSPECT_VM_PU = 0.5


@dataclass(frozen=True)
class FlowSolution:
    flow: Flow
    point: OperatingPoint
    warnings: tuple[str, ...]


def solve_flow(
    equations: FlowEquations,
    method: FlowMethod = newton,
    *,
    flat: bool = False,
    q_limits: bool = False,
) -> FlowSolution:
    numbers = equations.net.buses.number
    flow, warnings = _first_solution(equations, method, flat)
    if q_limits and not flow.failure:
        flow, held = enforce_q_limits(equations, flow, method)
        if flow.failure:
            flow = replace(flow, failure=f"with Q limits enforced, {flow.failure}")
        elif held.any():
            warnings.append(
                f"at a Q limit and off the voltage set point: {name_buses(numbers[held != 0])}"
            )
    if not flow.failure and (oddity := _oddity(equations.net, flow.voltage)):
        warnings.append(f"{oddity}: this solution may not be the operating point")
    return FlowSolution(flow, operating_point(equations, flow.voltage), tuple(warnings))


def _oddity(net: Network, voltage: Complexes) -> str:
    """A sign of one of the equations' other solutions, which no network runs at."""
    if abs(voltage).min() < SUSPECT_VM_PU:
        return f"bus {net.buses.number[abs(voltage).argmin()]} is at {abs(voltage).min():.3f} pu"
    top = net.topology
    turn = voltage[top.branch_from] * np.conj(voltage[top.branch_to])
    for row in np.flatnonzero(
        top.branch_on & ((turn * np.exp(-1j * np.radians(net.branches.shift_deg))).real < 0)
    ).tolist():
        return f"the angle across {element_name(net, 'branches', row)} exceeds 90 degrees"
    return ""


def _first_solution(
    equations: FlowEquations, method: FlowMethod, flat: bool
) -> tuple[Flow, list[str]]:
    tried: list[tuple[str, Flow]] = []
    for name, start in starts(equations, flat):
        flow = method(equations, start, equations.injection)
        if not flow.failure and not _oddity(equations.net, flow.voltage):
            notes = [f"no operating point was found from {old}; used {name}" for old, _ in tried]
            return flow, notes
        tried.append((name, flow))
    return min((flow for _, flow in tried), key=lambda flow: flow.mismatches[-1]), []


def operating_point(equations: FlowEquations, voltage: Complexes) -> OperatingPoint:
    """The outputs and flows (2) that go with the voltages."""
    net, slack, admittance = equations.net, equations.slack, equations.admittance
    top, units, dc, base = net.topology, net.generators, net.dc_lines, net.base_mva
    power = equations.power(voltage)
    imbalance = equations.imbalance(power - equations.injection) * base
    p = top.generator_on * units.p_mw + slack.share * imbalance[slack.group]
    q = Sources.of(net).share(power.imag * base + net.buses.q_load_mvar)
    q_units, q_from, q_to = np.split(q, [len(units), len(units) + len(dc)])
    return admittance.point(net, voltage, p + 1j * q_units, dc.p_from_mw, q_from, q_to)


def implied_point(
    net: Network, voltage: Complexes, p_free: Bools, q_free: Bools
) -> tuple[Network, OperatingPoint]:
    """The point of voltages that were not solved for the schedule, and a network that agrees.

    At the buses marked free, the first generator, or failing one the load, takes what is implied.
    """
    top, equations = net.topology, FlowEquations.of(net)
    excess = (equations.power(voltage) - equations.injection) * net.base_mva * top.bus_on
    excess = excess.real * p_free + 1j * excess.imag * (q_free & ~top.regulated)
    units = np.flatnonzero(top.generator_on)
    buses, first = np.unique(top.generator_at[units], return_index=True)
    output = net.generators.p_mw + 1j * net.generators.q_mvar
    output[units[first]] += excess[buses]
    excess[buses] = 0
    implied = net.edit(
        buses={
            "p_load_mw": net.buses.p_load_mw - excess.real,
            "q_load_mvar": net.buses.q_load_mvar - excess.imag,
        },
        generators={"p_mw": output.real, "q_mvar": output.imag},
    )
    return implied, operating_point(FlowEquations.of(implied), voltage)
