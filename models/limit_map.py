"""Which component of the OPF model states which operating limit, and in what units."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from gridbound.cases.limits import BindingLimit, element_name
from gridbound.models.blocks.base import Model


@dataclass(frozen=True)
class Statement:
    """`plain` components bound the quantity itself, `squared` ones its square."""

    limit: str
    table: str
    unit: str
    form: str = "plain"

    def scale(self, model: Model) -> float:
        return {"pu": 1.0, "deg": 180 / math.pi}.get(self.unit, model.network.base_mva)

    def natural(self, model: Model, bound: float) -> float:
        return (math.sqrt(max(bound, 0)) if self.form == "squared" else bound) * self.scale(model)


STATEMENTS = {
    "vm": Statement("vm", "buses", "pu"),
    "voltage_limit": Statement("vm", "buses", "pu", "squared"),
    "p_gen": Statement("p", "generators", "MW"),
    "q_gen": Statement("q", "generators", "MVAr"),
    "capability": Statement("capability", "generators", "MVAr", "sloped"),
    "power_factor": Statement("power_factor", "generators", "MVAr", "sloped"),
    "flow_limit_from": Statement("s_from", "branches", "MVA", "squared"),
    "flow_limit_to": Statement("s_to", "branches", "MVA", "squared"),
    "angle_limit": Statement("angle", "branches", "deg"),
    "tap": Statement("tap", "branches", "pu"),
    "shift": Statement("shift", "branches", "deg"),
    "p_dc": Statement("dc_p", "dc_lines", "MW"),
    "q_dc_from": Statement("dc_q_from", "dc_lines", "MVAr"),
    "q_dc_to": Statement("dc_q_to", "dc_lines", "MVAr"),
}
_NOT_LIMITS = ("cost_segment", "reference_side", "power_factor")


def is_lifted(model: Model, limit: str, row: int, bound: float) -> bool:
    """Whether the user has left out, switched off or moved this limit of the case."""
    stem, _, side = limit.rpartition("_")
    for name, statement in STATEMENTS.items():
        component = model.component(name)
        if statement.limit != stem or component is None:
            continue
        key = int(model.network.buses.number[row]) if statement.table == "buses" else row + 1
        if (key, side) in component:
            return not component[key, side].active
        if key not in component:
            continue
        member = component[key]
        if not member.active or (member.is_variable_type() and member.fixed):
            return True
        stated = member.lb if side == "min" else member.ub
        if statement.form == "sloped":
            return False
        return stated is None or not math.isclose(statement.natural(model, stated), bound)
    return True


def binding_limit(
    model: Model, member: Any, side: str, bound: float, price: float
) -> BindingLimit | None:
    """Name a bound at which the solution rests, and put its price per natural unit."""
    component = member.parent_component()
    name = component.local_name if component.parent_block() is model else ""
    statement, net = STATEMENTS.get(name), model.network
    if statement is None or name in _NOT_LIMITS:
        is_equation = not member.is_variable_type() and member.equality
        if name in _NOT_LIMITS or is_equation:
            return None
        return BindingLimit(f"{component.name}_{side}", member.name, bound, "", price)

    index = member.index()
    key = index[0] if isinstance(index, tuple) else index
    row = net.position_of(key) if statement.table == "buses" else key - 1
    value, slope = statement.natural(model, bound), 1 / statement.scale(model)
    if statement.form == "squared":
        slope *= 2 * math.sqrt(max(bound, 0))
    elif statement.form == "sloped":
        value = pyo.value(model.q_gen[key]) * net.base_mva
    elif name == "angle_limit" and isinstance(index, tuple):
        # In rectangular coordinates the constraint is |V_from|·|V_to|·sin(θ − limit).
        ends = net.branches.from_bus[row], net.branches.to_bus[row]
        slope *= math.sqrt(math.prod(pyo.value(model.vm_squared[bus]) for bus in ends))
        value = float(net.branches.angle_limits_deg[side == "max"][row])
    element = element_name(net, statement.table, row)
    return BindingLimit(f"{statement.limit}_{side}", element, value, statement.unit, price * slope)
