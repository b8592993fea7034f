"""The optimal power flow with discretised swing equations of classical machines."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import dae
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.dynamics.contingencies import (
    Contingency,
    read_contingencies,
    require_simulable,
)
from gridbound.cases.dynamics.machines import Machines, read_machines
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source
from gridbound.cases.network.network import Network
from gridbound.models.blocks.base import Model, by_bus, by_row, constraints
from gridbound.models.optimal_flow import opf

RADAU_POINTS = 3
STEP_S = 0.05


def stable_opf(
    net: Network,
    *,
    machines: Source | None = None,
    contingencies: Source | None = None,
    frequency_hz: float = 60.0,
    duration_s: float = 1.5,
    step_s: float = STEP_S,
    spread_limit_deg: float = 160.0,
) -> Model:
    """The polar model of `opf`, in which rotor angles stay together after each contingency.

    The machines are classical. `step_s` is the length of a collocation element.
    """
    events = read_contingencies(net, contingencies)
    require_simulable(net, events, duration_s)
    if not (1e-4 * duration_s <= step_s <= duration_s and 0 < spread_limit_deg <= 180):
        raise InputError("step_s must lie within the duration, and spread_limit_deg within 180")
    data = read_machines(net, machines, "classical", frequency_hz)
    return with_swings(net, data, events, duration_s, spread_limit_deg, step_s)


def with_swings(
    net: Network,
    data: Machines,
    events: list[Contingency],
    duration_s: float,
    spread_limit_deg: float,
    step_s: float = STEP_S,
) -> Model:
    model = opf(net)
    model.max_spread = pyo.Param(initialize=math.radians(spread_limit_deg), mutable=True)
    _internal_voltages(model, data)
    model.contingency = pyo.Block(range(1, len(events) + 1))
    with PauseGC():
        for event, block in zip(events, model.contingency.values(), strict=True):
            state = {g: (model.rotor_angle[g], 0.0) for g in model.generators}
            for name, times in (
                ("during", (0.0, event.clear_s)),
                ("after", (event.clear_s, duration_s)),
            ):
                if times[1] > times[0]:
                    block.add_component(name, phase := pyo.Block())
                    state = _phase(
                        model, phase, data, event, name == "during", times, step_s, state
                    )
    return model


def _units(model: Model, machines: Machines) -> dict[int, tuple[int, Any]]:
    buses = model.network.generators.bus[model.network.topology.generator_on].tolist()
    return dict(zip(model.generators, zip(buses, machines.data, strict=True), strict=True))


def _internal_voltages(model: Model, machines: Machines) -> None:
    """E′ and δ behind x′d deliver each unit's P and Q."""
    model.emf = pyo.Var(model.generators, bounds=(0, None))
    model.rotor_angle = pyo.Var(model.generators)
    relations = {}
    for g, (bus, machine) in _units(model, machines).items():
        x, vm, e = float(machine["reactance"]), model.vm[bus], model.emf[g]
        p, q, ahead = model.p_gen[g], model.q_gen[g], model.rotor_angle[g] - model.va[bus]
        start = vm.value + x * complex(q.value, p.value) / vm.value
        e.set_value(abs(start))
        model.rotor_angle[g].set_value(model.va[bus].value + float(np.angle(start)))
        relations[g, "p"] = e * vm * pyo.sin(ahead) == x * p
        relations[g, "q"] = e * vm * pyo.cos(ahead) - vm**2 == x * q
    model.internal_voltage = constraints(relations)


def _phase(
    model: Model,
    b: Any,
    machines: Machines,
    event: Contingency,
    is_faulted: bool,
    times: tuple[float, float],
    step_s: float,
    state: dict[int, tuple[Any, Any]],
) -> dict[int, tuple[Any, Any]]:
    """Fill the block b from this state of (angle, slip in rad/s); return the state at its end."""
    units = _units(model, machines)
    units = {g: unit for g, unit in units.items() if is_faulted or g - 1 != event.generator}
    b.time = dae.ContinuousSet(bounds=times)
    b.angle = pyo.Var(list(units), b.time, initialize=lambda _, g, _t: model.rotor_angle[g].value)
    b.slip = pyo.Var(list(units), b.time, initialize=0.0)
    b.angle_rate = dae.DerivativeVar(b.angle, wrt=b.time, initialize=0.0)
    b.slip_rate = dae.DerivativeVar(b.slip, wrt=b.time, initialize=0.0)
    elements = math.ceil((times[1] - times[0]) / step_s - 1e-9)
    pyo.TransformationFactory("dae.collocation").apply_to(b, nfe=elements, ncp=RADAU_POINTS)
    first, *later = b.time
    _network(model, b, units, event, is_faulted, later)

    b.middle = pyo.Var(later, initialize=np.mean([model.rotor_angle[g].value for g in units]))
    continuity, swing, spread = {}, {}, {}
    for g, (bus, machine) in units.items():
        continuity[g, "angle"] = b.angle[g, first] == state[g][0]
        continuity[g, "slip"] = b.slip[g, first] == state[g][1]
        inertia, damping = (
            float(machine[k]) / machines.radians_per_s for k in ("inertia", "damping")
        )
        for t in later:
            angle, slip = b.angle[g, t], b.slip[g, t]
            across = b.vr[bus, t] * pyo.sin(angle) - b.vi[bus, t] * pyo.cos(angle)
            surplus = model.p_gen[g] - model.emf[g] * across / float(machine["reactance"])
            swing[g, t, "angle"] = b.angle_rate[g, t] == slip
            swing[g, t, "slip"] = b.slip_rate[g, t] == (surplus - damping * slip) / inertia
            spread[g, t] = (-model.max_spread / 2, angle - b.middle[t], model.max_spread / 2)
    b.continuity, b.swing = constraints(continuity), constraints(swing)
    b.spread_limit = constraints(spread)
    return {g: (b.angle[g, later[-1]], b.slip[g, later[-1]]) for g in units}


def _network(
    model: Model,
    b: Any,
    units: dict[int, tuple[int, Any]],
    event: Contingency,
    is_faulted: bool,
    times: list[float],
) -> None:
    """Kirchhoff's current law at each time, with each load as its admittance before the fault."""
    net, vm, va = model.network, model.vm, model.va
    start = {i: vm[i].value * np.exp(1j * va[i].value) for i in model.buses}
    b.vr = pyo.Var(model.buses, times, initialize=lambda _, i, _t: start[i].real)
    b.vi = pyo.Var(model.buses, times, initialize=lambda _, i, _t: start[i].imag)
    admittance = _admittance(
        net, net.topology.branch_on if is_faulted else event.branches_left(net)
    )
    for bus, machine in units.values():
        admittance[bus][bus] += 1 / (1j * float(machine["reactance"]))
    fault = net.buses.number[event.fault] if is_faulted and event.fault is not None else None
    relations = {}
    for i, row in admittance.items():
        sources = [(g, float(m["reactance"])) for g, (bus, m) in units.items() if bus == i]
        p, q = model.p_load[i], model.q_load[i]
        for t in times:
            vr, vi, z = b.vr[i, t], b.vi[i, t], event.impedance_pu
            real = sum(y.real * b.vr[k, t] - y.imag * b.vi[k, t] for k, y in row.items())
            imag = sum(y.imag * b.vr[k, t] + y.real * b.vi[k, t] for k, y in row.items())
            real += (p * vr + q * vi) / vm[i] ** 2
            imag += (p * vi - q * vr) / vm[i] ** 2
            for g, x in sources:
                real -= model.emf[g] * pyo.sin(b.angle[g, t]) / x
                imag += model.emf[g] * pyo.cos(b.angle[g, t]) / x
            if i == fault:  # what is left over flows through the fault
                real, imag = vr + z.real * real - z.imag * imag, vi + z.imag * real + z.real * imag
            relations[i, t, "real"], relations[i, t, "imaginary"] = real == 0, imag == 0
    b.current_law = constraints(relations)


def _admittance(net: Network, branches: Any) -> dict[int, dict[int, complex]]:
    shunts = (net.buses.g_shunt_mw + 1j * net.buses.b_shunt_mvar) / net.base_mva
    rows, lines = {bus: {bus: shunt} for bus, shunt in by_bus(net, shunts)}, net.branches
    ratios = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    for _, i, k, z, charging, ratio in by_row(
        branches, lines.from_bus, lines.to_bus, lines.r_pu + 1j * lines.x_pu, lines.b_pu, ratios
    ):
        rows[i][i] += (1 / z + 0.5j * charging) / abs(ratio) ** 2
        rows[k][k] += 1 / z + 0.5j * charging
        rows[i][k] = rows[i].get(k, 0) - 1 / z / ratio.conjugate()
        rows[k][i] = rows[k].get(i, 0) - 1 / z / ratio
    return rows
