"""The worst cases of an uncertainty, as scenarios of an optimal power flow.

In the worst case s, with the set points p, the shares α and each island's imbalance Δ,

    P_s = factor_s·p + offset_s + α·Δ_s                                                 (1)

A unit that does not err meets its limits at the extremes of Δ, so they are stated only once:

    Δ⁻ + room⁻ ≤ Δ_s ≤ Δ⁺ − room⁺        Pmin ≤ p + α·Δ⁻        p + α·Δ⁺ ≤ Pmax         (2)

The room is that of Δ, so a unit with no share needs none and may rest on its limit. The shares are
constants, or variables with α ≥ 0 and Σα = 1 in each island.
"""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.limits import SIDES, Pair
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.hedged_set import Deviation, HedgedSet
from gridbound.models.blocks.base import Model, by_row, constraints, finite
from gridbound.models.blocks.statements import STATEMENTS, Squared
from gridbound.models.limit_map import LimitMap
from gridbound.models.scenarios import add_state, hold_controls

# An interior point method leaves a share that should be zero below this.
NO_SHARE = 1e-7


def add_reserves(model: Model, hedge: HedgedSet, optimise_participation: bool) -> None:
    """The shares, and the last two inequalities of (2)."""
    net = model.network
    units, slack = net.generators, Slack.of(net, True)
    model.islands = pyo.Set(initialize=np.unique(slack.group).tolist())
    is_free = _may_share(model, slack) & optimise_participation
    model.share = pyo.Var(model.generators, bounds=(0, None))
    for unit, share, free in by_row(net.topology.generator_on, slack.share, is_free):
        model.share[unit].value, model.share[unit].fixed = share, not free
    model.whole_share = constraints(
        {
            island: sum(model.share[unit] for (unit,) in by_row(members)) == 1
            for island in model.islands
            if (members := is_free & (slack.group == island)).any()
        }
    )

    model.imbalance_room = pyo.Param(model.islands, SIDES, initialize=0.0, mutable=True)
    reserves, extremes = {}, {}
    sharing = (is_free | (slack.share > 0)) & ~hedge.erring
    model.extreme_imbalance = pyo.Var(model.islands, SIDES, initialize=0.0)
    for side, limits in zip(SIDES, (units.p_min_mw, units.p_max_mw), strict=True):
        limited = sharing & np.isfinite(limits)
        for unit, island, limit in by_row(limited, slack.group, limits / net.base_mva):
            extremes[island, side] = extreme = model.extreme_imbalance[island, side]
            output = model.p_gen[unit] + model.share[unit] * extreme
            reserves[unit, side] = output >= limit if side == "min" else output <= limit
    model.reserve = constraints(reserves)
    model.reserved = pyo.Set(initialize=list(extremes), dimen=2)


def _may_share(model: Model, slack: Slack) -> Bools:
    """Units with a range of P. An island that has none keeps the shares that it has."""
    units, on = model.network.generators, model.network.topology.generator_on
    can_move = on & (units.p_max_mw > units.p_min_mw) & ~units.is_dispatchable_load
    return can_move | ((slack.share > 0) & np.isin(slack.group, slack.group[can_move]))


def add_worst_case(model: Model, hedge: HedgedSet, deviation: Deviation) -> Model:
    """A scenario with (1), and the first two inequalities of (2)."""
    load = deviation.load_mva
    net = hedge.without_unsteered_limits(model.network)
    block = add_state(model, net.edit(buses={"p_load_mw": load.real, "q_load_mvar": load.imag}))
    slack, offset = Slack.of(model.network, True), deviation.offset_mva / net.base_mva
    block.imbalance = pyo.Var(list(model.islands), initialize=0.0)
    for unit, island, factor, more in by_row(
        net.topology.generator_on, slack.group, deviation.factor, offset.real
    ):
        response = model.share[unit] * block.imbalance[island]
        block.link.add(block.p_gen[unit] - factor * model.p_gen[unit] - response == more)
    hold_controls(model, block, slack.share, offset.imag)

    within = {}
    for key in model.reserved:
        beyond = block.imbalance[key[0]] - model.extreme_imbalance[key]
        room = model.imbalance_room[key]
        within[key] = beyond >= room if key[1] == "min" else beyond <= -room
    block.imbalance_limit = constraints(within)
    return block


def move_limits(block: Model, bounds: Mapping[str, Pair]) -> None:
    """Give a polar state these bounds, by limit and row, in per unit and radians."""
    members = LimitMap(block).members
    squared = {
        statement.limit
        for statements in STATEMENTS.values()
        for statement in statements
        if isinstance(statement, Squared) and not statement.formulation
    }
    for name, (low, high) in bounds.items():
        lows, highs = low.tolist(), (high**2 if name in squared else high).tolist()
        for row, member in members(name):
            if member.is_variable_type():
                member.bounds = finite(lows[row]), finite(highs[row])
            else:
                member.set_value((finite(lows[row]), member.body, finite(highs[row])))


def shares_of(model: Model) -> Floats:
    """By generator row."""
    share = np.zeros(len(model.network.generators))
    for unit, variable in model.share.items():
        share[unit - 1] = variable.value if variable.fixed or variable.value > NO_SHARE else 0
    return share
