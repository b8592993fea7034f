"""The AC optimal power flow, as a list of named blocks."""

from collections.abc import Collection, Mapping
from typing import Any

import pyomo.environ as pyo

from gridbound.cases.errors import require_choice
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import OpfOptions, Range, with_free_angles
from gridbound.models.blocks import branches, equipment, injections, voltages
from gridbound.models.blocks.base import Block, Model, Settings, add_blocks, new_model
from gridbound.models.blocks.objectives import OBJECTIVES

BLOCKS: tuple[Block, ...] = (
    voltages.voltages,
    injections.generation,
    injections.loads,
    injections.dc_flows,
    equipment.free_figures,
    branches.transformers,
    branches.branch_flows,
    voltages.reference,
    injections.power_balance,
    injections.dispatchable_loads,
    voltages.voltage_limits,
    injections.generator_limits,
    injections.capability_curves,
    injections.dc_limits,
    branches.flow_limits,
    branches.current_limits,
    voltages.angle_limits,
)


def opf(
    net: Network,
    *,
    formulation: str = "polar",
    objective: str = "cost",
    taps: bool | Range = False,
    phase_shifts: bool | Range = False,
    free: equipment.Free | None = None,
    omit: Collection[str] = (),
    replace: Mapping[str, Block] | None = None,
) -> Model:
    """The AC optimal power flow as a plain Pyomo model, in per unit and radians.

    Args:
        net: The network.
        formulation: "polar" or "rectangular" voltages.
        objective: "cost", per hour, or "losses", in MW.
        taps: Whether the transformers' ratios are free, from 0.9 to 1.1, or their range.
        phase_shifts: Whether the phase shifts are free, from −30° to 30°, or their range.
        free: Figures of the network that become variables of the same name, which the verifier
            reads. Each has a list of bus numbers or rows from 1, or a dict of their ranges, as in
            `{"reactance": {3: (0.05, 0.1)}}`. Branches have `resistance`, `reactance`,
            `charging`, `tap`, `shift` and the binary `branch_status`; buses have
            `shunt_conductance`, `shunt_susceptance`, `p_injection` and `q_injection`; and
            generators have the binary `generator_status`.
        omit: The names of blocks to leave out.
        replace: By a block's name, a function that takes the model and adds components in its
            place.
    """
    require_network(net)
    net = with_free_angles(net)
    require_choice("formulation", formulation, voltages.FORMULATIONS)
    options = OpfOptions(objective, taps, phase_shifts)
    require_ordered_limits(net)
    blocks = {block.__name__: block for block in BLOCKS} | {"objective": OBJECTIVES[objective]}
    omit, replace = [omit] if isinstance(omit, str) else omit, replace or {}
    for name in (*omit, *replace):
        require_choice("block", name, blocks)
    ranges = equipment.free_ranges(net, free)
    settings = Settings("opf", formulation, options, tuple(omit), dict(replace), free=ranges)
    model = new_model(net, settings)
    add_blocks(model, blocks, omit, replace)
    if replace:
        model.initial_values = _parameter_values(model)
    return model


def _parameter_values(model: Model) -> dict[tuple[str, Any], float]:
    """A scenario shares each of these that its own network does not change."""
    return {
        (name, index): pyo.value(member, exception=False)
        for name, parameter in model.component_map(pyo.Param).items()
        if parameter.mutable
        for index, member in parameter.items()
    }
