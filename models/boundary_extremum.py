"""The boundary load flow problem (Dimitrovski and Tomsovic 2004, section III) as one program."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Quantity, parse_quantities
from gridbound.cases.network.schedule import other_demand_mva, scheduled_injection_mva
from gridbound.cases.network.slack import DistributedSlack, Slack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.unit_box import Spread, UnitBox
from gridbound.models.blocks import branches, voltages
from gridbound.models.blocks.base import Model, Settings, by_bus, constraints, new_model
from gridbound.models.blocks.injections import net_injections
from gridbound.models.blocks.quantities import smooth_expression

SENSES = {"min": pyo.minimize, "max": pyo.maximize}


def extremum(
    net: Network,
    uncertainty: Box | Ellipsoid,
    quantity: str,
    side: str,
    *,
    distributed_slack: DistributedSlack = False,
) -> Model:
    """The "min" or "max" of one quantity over the box, as a plain Pyomo model in per unit.

    Low-voltage solutions satisfy it too: confirm its answer with a power flow, as
    `gridbound.bounds(method="ipopt")` does.
    """
    require_choice("side", side, SENSES)
    found = parse_quantities(net, quantity)
    if len(found) > 1:
        raise InputError(f"an extremum needs one quantity, and {quantity!r} names {len(found)}")
    model = flows_over_box(net, UnitBox.of(net, uncertainty), Slack.of(net, distributed_slack))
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
        net_injections(model)
        _balance(model, box, slack)
        if box.is_round:
            model.ball = pyo.Constraint(
                expr=sum((2 * t - 1) ** 2 for t in model.position.values()) <= 1
            )
    return model


def _injections(model: Model, nominal_mva: Complexes, spread: Spread) -> list[Any]:
    """Entries 2i and 2i + 1 are bus i's P and Q."""
    parts = _affine(
        model, (nominal_mva / model.network.base_mva).view(float) + spread.offset, spread.matrix
    )
    if polar := spread.polar:
        sizes = _affine(model, polar.size_start, polar.size_matrix)
        angles = _affine(model, polar.angle_start, polar.angle_matrix)
        for bus, nominal, size, angle in zip(
            polar.bus.tolist(), polar.nominal.tolist(), sizes, angles, strict=True
        ):
            parts[2 * bus] += nominal.real - size * pyo.cos(angle)
            parts[2 * bus + 1] += nominal.imag - size * pyo.sin(angle)
    return parts


def _affine(model: Model, offset: Floats, matrix: Any) -> list[Any]:
    sums, entries = offset.tolist(), matrix.tocoo()
    for row, column, effect in zip(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
    ):
        sums[row] += effect * model.position[column]
    return sums


def _balance(model: Model, box: UnitBox, slack: Slack) -> None:
    net, shares = model.network, slack.by_bus(model.network).tocoo()
    supply = _injections(model, scheduled_injection_mva(net), box.spread)
    for bus, group, share in zip(
        shares.row.tolist(), shares.col.tolist(), shares.data.tolist(), strict=True
    ):
        supply[2 * bus] += share * model.imbalance[group]
    places = list(by_bus(net, np.arange(len(net.buses)), net.topology.regulated))
    relief = _injections(model, -other_demand_mva(net), box.loads)
    for part, name in enumerate(("p_demand", "q_demand")):
        demand = {bus: -relief[2 * k + part] for bus, k, _ in places}
        model.add_component(name, pyo.Expression(model.buses, initialize=demand))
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
    model.objective = pyo.Objective(expr=smooth_expression(model, quantity), sense=SENSES[side])
