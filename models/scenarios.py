"""Further states of the network that one dispatch must also serve."""

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.slack import Slack
from gridbound.models.blocks.base import Model, by_bus, by_row
from gridbound.models.optimal_flow import opf


def require_redispatch(redispatch_mw: float | None) -> None:
    if redispatch_mw is not None and not redispatch_mw >= 0:
        raise InputError(f"the redispatch must be 0 MW or more, not {redispatch_mw:g}")


def add_scenario(model: Model, net: Network, *, redispatch_mw: float | None = None) -> Model:
    """Add this edit of the model's network, with all its limits, as `scenario_1`, `scenario_2`, ….

    The units keep their voltages and share the imbalance as with a distributed slack. With
    `redispatch_mw`, each may instead move that far, and choose its voltage afresh.
    """
    require_redispatch(redispatch_mw)
    count = 1 + len(list(model.component_objects(pyo.Block, descend_into=False)))
    block = opf(net, formulation=model.settings.formulation, omit=["objective"])
    model.add_component(f"scenario_{count}", block)
    top, link = net.topology, pyo.ConstraintList()
    block.link = link
    moves = {g: block.p_gen[g] - model.p_gen[g] for g in block.generators}
    is_fixed = net.generators.p_min_mw == net.generators.p_max_mw
    if redispatch_mw is not None:
        for g, _ in by_row(top.generator_on & ~is_fixed, is_fixed):
            link.add((-redispatch_mw / net.base_mva, moves[g], redispatch_mw / net.base_mva))
        return block
    slack = Slack.of(net, True)
    block.imbalance = pyo.Var(np.unique(slack.group).tolist(), initialize=0.0)
    for g, share, group in by_row(
        top.generator_on & ~(is_fixed & (slack.share == 0)), slack.share, slack.group
    ):
        link.add(moves[g] == share * block.imbalance[group])
    for (g,) in by_row(top.generator_on & ~top.regulated[top.generator_at]):
        link.add(block.q_gen[g] == model.q_gen[g])
    for bus, is_held in by_bus(net, top.regulated):
        if is_held:
            link.add(block.vm_squared[bus] == model.vm_squared[bus])
    for line in block.dc_lines:
        link.add(block.p_dc[line] == model.p_dc[line])
    return block
