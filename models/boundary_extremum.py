"""The boundary load flow problem (Dimitrovski and Tomsovic 2004, section III) as one program."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network import Network
from gridbound.cases.quantities import Quantity, parse_quantities
from gridbound.cases.schedule import scheduled_injection_mva
from gridbound.cases.slack import DistributedSlack, Slack
from gridbound.cases.uncertainty import Box, UnitBox
from gridbound.models.blocks import branches, voltages
from gridbound.models.blocks.base import Model, Settings, by_bus, constraints, new_model
from gridbound.models.blocks.injections import drawn_by_network

SENSES = {"min": pyo.minimize, "max": pyo.maximize}


def extremum(
    net: Network, box: Box, quantity: str, side: str, *, distributed_slack: DistributedSlack = False
) -> Model:
    """The "min" or "max" of one quantity over the box, as a plain Pyomo model in per unit.

    Low-voltage solutions satisfy it too: confirm its answer with a power flow, as
    `gridbound.bounds(method="ipopt")` does.
    """
    require_choice("side", side, SENSES)
    found = parse_quantities(net, quantity)
    if len(found) > 1:
        raise InputError(f"an extremum needs one quantity, and {quantity!r} names {len(found)}")
    model = flows_over_box(net, UnitBox(net, box), Slack.of(net, distributed_slack))
    aim_at(model, found[0], side)
    return model


def flows_over_box(net: Network, box: UnitBox, slack: Slack) -> Model:
    """Every power flow whose injections lie in the box; no objective yet."""
    model = new_model(net, Settings("extremum"))
    with PauseGC():
        voltages.voltages(model)
        branches.branch_flows(model)
        for bus, is_reference, holds_voltage in by_bus(
            net, slack.reference, net.topology.regulated
        ):
            model.va[bus].fixed, model.vm[bus].fixed = is_reference, holds_voltage
        model.position = pyo.Var(
            range(box.size), bounds=(0, 1), initialize=dict(enumerate(box.start.tolist()))
        )
        model.imbalance = pyo.Var(range(int(slack.reference.sum())), initialize=0.0)
        p, q = drawn_by_network(model)
        model.p_net = pyo.Expression(model.buses, initialize={bus: sum(p[bus]) for bus in p})
        model.q_net = pyo.Expression(model.buses, initialize={bus: sum(q[bus]) for bus in q})
        _balance(model, box, slack)
    return model


def _balance(model: Model, box: UnitBox, slack: Slack) -> None:
    net = model.network
    scheduled = (scheduled_injection_mva(net) / net.base_mva).view(float) + box.offset
    supply: list[Any] = scheduled.tolist()
    effects, shares = box.matrix.tocoo(), slack.by_bus(net).tocoo()
    for row, column, effect in zip(
        effects.row.tolist(), effects.col.tolist(), effects.data.tolist(), strict=True
    ):
        supply[row] += effect * model.position[column]
    for bus, group, share in zip(
        shares.row.tolist(), shares.col.tolist(), shares.data.tolist(), strict=True
    ):
        supply[2 * bus] += share * model.imbalance[group]
    places = list(by_bus(net, np.arange(len(net.buses)), net.topology.regulated))
    model.p_balance = constraints(
        {bus: supply[2 * k] - model.p_net[bus] == 0 for bus, k, _ in places}
    )
    model.q_balance = constraints(
        {bus: supply[2 * k + 1] - model.q_net[bus] == 0 for bus, k, held in places if not held}
    )


def aim_at(model: Model, quantity: Quantity, side: str) -> None:
    """Set the objective. For the magnitudes `s` and `i` it is their square, which is smooth."""
    model.del_component("objective")
    model.del_component("phasor")
    model.objective = pyo.Objective(expr=_expression(model, quantity), sense=SENSES[side])


def _expression(model: Model, quantity: Quantity) -> Any:
    kind, bus = quantity.kind, int(model.network.buses.number[quantity.bus])
    if kind == "loss":
        return sum(model.p_from[row] + model.p_to[row] for row in model.branches)
    if quantity.branch < 0:
        return {"vm": model.vm, "va": model.va, "p": model.p_net, "q": model.q_net}[kind][bus]
    end = "to" if quantity.at_to_end else "from"
    p, q = (getattr(model, f"{part}_{end}")[quantity.branch + 1] for part in "pq")
    if kind == "ia":
        return model.va[bus] - _phase(model, p, q)
    return {"p": p, "q": q, "s": p**2 + q**2, "i": (p**2 + q**2) / model.vm_squared[bus]}[kind]


def _phase(model: Model, p: Any, q: Any) -> Any:
    """The angle of p + jq, stated without the jump of an arctangent."""
    start = complex(p.value, q.value)
    block = model.phasor = pyo.Block()
    block.size = pyo.Var(bounds=(0, None), initialize=abs(start))
    angle = float(np.angle(start))
    block.angle = pyo.Var(bounds=(angle - np.pi, angle + np.pi), initialize=angle)
    block.real = pyo.Constraint(expr=p == block.size * pyo.cos(block.angle))
    block.imaginary = pyo.Constraint(expr=q == block.size * pyo.sin(block.angle))
    return block.angle
