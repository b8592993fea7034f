"""An optimal power flow in which every limit may give way, at a price."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models.blocks.base import Model, by_row
from gridbound.models.optimal_flow import opf

# Per unit or radian. A rating or a band is more often mistyped than a unit's capacity or a load.
VOLTAGE, RATING, ANGLE, GENERATOR, LOAD = 10.0, 0.3, 3.0, 10.0, 100.0
SOFT = ("voltage_limits", "generator_limits", "flow_limits", "angle_limits")


def elastic_opf(net: Network, options: OpfOptions) -> Model:
    """`shed[bus]` is the share of its load that a bus goes without."""
    top, buses, units = net.topology, net.buses, net.generators
    lines, base = net.branches, net.base_mva
    model = opf(
        net,
        taps=options.taps,
        phase_shifts=options.phase_shifts,
        omit=(*SOFT, "objective"),
        replace={"loads": _sheddable_loads},
    )
    model.give, model.soft = pyo.VarList(bounds=(0, None), initialize=0.01), pyo.ConstraintList()
    load = abs(buses.p_load_mw + 1j * buses.q_load_mvar) / base
    terms = [LOAD * float(load[net.position_of(bus)]) * share for bus, share in model.shed.items()]

    def soften(value: Any, on: Bools, low: Floats, high: Floats, weight: Floats | float) -> None:
        for sign, end in ((-1, low), (1, high)):
            for row, bound, price in by_row(on & np.isfinite(end), end, weight + np.zeros(len(on))):
                terms.append(price * (give := model.give.add()))
                model.soft.add(sign * value(row) - give <= sign * bound)

    # A band or a rating narrower than the others is the likelier cause, and so gives way sooner.
    width, number = (buses.vm_max_pu - buses.vm_min_pu).clip(1e-3, 1), buses.number.tolist()
    weight = VOLTAGE * ((width / np.median(width)) ** 2).clip(0.02, 1)
    soften(
        lambda row: model.vm[number[row - 1]], top.bus_on, buses.vm_min_pu, buses.vm_max_pu, weight
    )
    for output, low, high in (
        (model.p_gen, units.p_min_mw, units.p_max_mw),
        (model.q_gen, units.q_min_mvar, units.q_max_mvar),
    ):
        soften(output.__getitem__, top.generator_on, low / base, high / base, GENERATOR)
    start, end = lines.from_bus.tolist(), lines.to_bus.tolist()
    low, high = np.radians(lines.angle_limits_deg)
    soften(
        lambda row: model.va[start[row - 1]] - model.va[end[row - 1]],
        top.branch_on,
        low,
        high,
        ANGLE,
    )
    rating = lines.flow_limit_mva / base
    rated = top.branch_on & np.isfinite(rating)
    usual = np.median(rating[rated]) if rated.any() else 1
    for row, rate, part in by_row(rated, rating, (rating / usual).clip(0.02, 1)):
        terms.append(RATING * part * (give := model.give.add()))
        for p, q in ((model.p_from, model.q_from), (model.p_to, model.q_to)):
            model.soft.add(p[row] ** 2 + q[row] ** 2 <= (rate + give) ** 2)
    model.objective = pyo.Objective(expr=sum(terms))
    return model


def _sheddable_loads(model: Model) -> None:
    net = model.network
    model.shed = pyo.Var(model.buses, bounds=(0, 1), initialize=0.0)
    for name, load in (("p_load", net.buses.p_load_mw), ("q_load", net.buses.q_load_mvar)):
        full = {bus: float(load[net.position_of(bus)]) / net.base_mva for bus in model.buses}
        served = {bus: (1 - model.shed[bus]) * value for bus, value in full.items()}
        model.add_component(name, pyo.Expression(model.buses, initialize=served))
