"""An optimal power flow in which limits may be exceeded and loads shed, at a price.

    minimise  Σ weight·excess + Σ LOAD·|S_load|·shed
    subject to  value ≤ bound + excess,  excess ≥ 0,  0 ≤ shed ≤ 1

This ℓ1 penalty leaves most excesses at exactly zero. Limits that are not in `SOFT` stay hard.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import LIMITS, OUTWARD, SIDES, in_service
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models.blocks.base import Model, by_row, constraints
from gridbound.models.optimal_flow import opf

# Per unit or radian. A rating or a band is more often mistyped than a unit's capacity or a load.
VOLTAGE, RATING, ANGLE, GENERATOR, LOAD = 10.0, 0.3, 3.0, 10.0, 100.0
# A band or a rating narrower than the others is the likelier cause, and so costs down to this part.
LEAST_PART = 0.02
BAND_RANGE_PU = (1e-3, 1.0)  # a fixed voltage and an unlimited one count as bands this wide
STARTING_EXCESS = 0.01  # an interior point starts off its bounds
SOFT = ("voltage_limits", "generator_limits", "flow_limits", "current_limits", "angle_limits")


def elastic_opf(net: Network, options: OpfOptions) -> Model:
    """`shed[bus]` is the share of its load that a bus goes without."""
    model = opf(
        net,
        taps=options.taps,
        phase_shifts=options.phase_shifts,
        omit=(*SOFT, "objective"),
        replace={"loads": _sheddable_loads},
    )
    model.excess = pyo.VarList(bounds=(0, None), initialize=STARTING_EXCESS)
    model.soft = pyo.ConstraintList()
    width = (net.buses.vm_max_pu - net.buses.vm_min_pu).clip(*BAND_RANGE_PU)
    voltage_weight = VOLTAGE * ((width / np.median(width)) ** 2).clip(LEAST_PART, 1)
    load = np.hypot(net.buses.p_load_mw, net.buses.q_load_mvar) / net.base_mva
    penalties = [
        *(LOAD * float(load[net.position_of(bus)]) * shed for bus, shed in model.shed.items()),
        *_soften_voltages(model, voltage_weight, ANGLE),
        *_soften(model, "p", lambda row: model.p_gen[row], GENERATOR),
        *_soften(model, "q", lambda row: model.q_gen[row], GENERATOR),
        *_soften_flows(model, RATING),
    ]
    model.objective = pyo.Objective(expr=sum(penalties))
    return model


def elastic_correction(net: Network, redispatch_mw: float) -> Model:
    """The least sum of excesses with each unit near its set point, and within its own limits.

    `near[unit, side]` has the unit's move, which may be longer only at a higher price.
    """
    omitted = [name for name in SOFT if name != "generator_limits"]
    model = opf(net, omit=(*omitted, "objective"))
    model.excess = pyo.VarList(bounds=(0, None), initialize=STARTING_EXCESS)
    model.soft = pyo.ConstraintList()
    units, most = net.generators, redispatch_mw / net.base_mva
    can_move = net.topology.generator_on & (units.p_min_mw != units.p_max_mw)
    moves = list(by_row(can_move & np.isfinite(most), units.p_mw / net.base_mva))
    model.further = pyo.Var([unit for unit, _ in moves], bounds=(0, None), initialize=0.0)
    model.near = constraints(
        {
            (unit, side): sign * model.p_gen[unit] - model.further[unit] <= sign * p_set + most
            for unit, p_set in moves
            for side, sign in OUTWARD.items()
        }
    )
    penalties = [*_soften_voltages(model, 1.0, 1.0), *_soften_flows(model, 1.0)]
    model.objective = pyo.Objective(expr=sum(penalties) + GENERATOR * sum(model.further.values()))
    return model


def _soften_voltages(model: Model, of_size: Floats | float, of_angle: float) -> Iterator[Any]:
    number, lines = model.network.buses.number.tolist(), model.network.branches
    start, end = lines.from_bus.tolist(), lines.to_bus.tolist()
    yield from _soften(model, "vm", lambda row: model.vm[number[row - 1]], of_size)
    yield from _soften(
        model, "angle", lambda row: model.va[start[row - 1]] - model.va[end[row - 1]], of_angle
    )


def _soften_flows(model: Model, weight: float) -> Iterator[Any]:
    lines = model.network.branches
    yield from _soften_ratings(model, lines.flow_limit_mva, weight, of_current=False)
    yield from _soften_ratings(model, lines.current_limit_mva, weight, of_current=True)


def _soften(
    model: Model, name: str, value: Callable[[int], Any], weight: Floats | float
) -> Iterator[Any]:
    """State the limit of this name with an excess for each bound, and yield their penalties."""
    limit = LIMITS[name]
    on = in_service(model.network, limit.table)
    weights = np.broadcast_to(weight, on.shape)
    for side, bounds in zip(SIDES, limit.bounds_pu(model.network), strict=True):
        for row, bound, price in by_row(on & np.isfinite(bounds), bounds, weights):
            excess = model.excess.add()
            model.soft.add(OUTWARD[side] * value(row) - excess <= OUTWARD[side] * bound)
            yield price * excess


def _soften_ratings(
    model: Model, limit_mva: Floats, weight: float, of_current: bool
) -> Iterator[Any]:
    """A branch has one rating, so its two ends share an excess."""
    net = model.network
    rating, ends = limit_mva / net.base_mva, (net.branches.from_bus, net.branches.to_bus)
    rated = net.topology.branch_on & np.isfinite(rating)
    usual = np.median(rating[rated]) if rated.any() else 1
    for row, rate, part, i, k in by_row(rated, rating, (rating / usual).clip(LEAST_PART, 1), *ends):
        excess = model.excess.add()
        for p, q, bus in ((model.p_from, model.q_from, i), (model.p_to, model.q_to, k)):
            squared_voltage = model.vm_squared[bus] if of_current else 1
            model.soft.add(p[row] ** 2 + q[row] ** 2 <= (rate + excess) ** 2 * squared_voltage)
        yield weight * part * excess


def _sheddable_loads(model: Model) -> None:
    net = model.network
    model.shed = pyo.Var(model.buses, bounds=(0, 1), initialize=0.0)
    for name, load in (("p_load", net.buses.p_load_mw), ("q_load", net.buses.q_load_mvar)):
        full = {bus: float(load[net.position_of(bus)]) / net.base_mva for bus in model.buses}
        served = {bus: (1 - model.shed[bus]) * value for bus, value in full.items()}
        model.add_component(name, pyo.Expression(model.buses, initialize=served))
