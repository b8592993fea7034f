"""The AC optimal power flow, as a list of named blocks."""

from collections.abc import Collection, Mapping

from pyomo.common.gc_manager import PauseGC

from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions, Range
from gridbound.models.blocks import branches, injections, voltages
from gridbound.models.blocks.base import Block, Model, Settings, new_model
from gridbound.models.blocks.objectives import OBJECTIVES

BLOCKS: tuple[Block, ...] = (
    voltages.voltages,
    injections.generation,
    injections.loads,
    injections.dc_flows,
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
    voltages.angle_limits,
)


def opf(
    net: Network,
    *,
    formulation: str = "polar",
    objective: str = "cost",
    taps: bool | Range = False,
    phase_shifts: bool | Range = False,
    omit: Collection[str] = (),
    replace: Mapping[str, Block] | None = None,
) -> Model:
    """The AC optimal power flow as a plain Pyomo model, in per unit and radians.

    `taps` and `phase_shifts` free those controls, within a default range or a given one (degrees
    for shifts). `omit` names blocks to leave out; `replace` maps a block's name to a function that
    takes the model and adds components in its place.
    """
    require_choice("formulation", formulation, voltages.FORMULATIONS)
    options = OpfOptions(objective, taps, phase_shifts)
    require_ordered_limits(net)
    blocks = {block.__name__: block for block in BLOCKS} | {"objective": OBJECTIVES[objective]}
    omit, replace = [omit] if isinstance(omit, str) else omit, replace or {}
    for name in (*omit, *replace):
        require_choice("block", name, blocks)
    model = new_model(net, Settings("opf", formulation, options))
    with PauseGC():
        for name, block in blocks.items():
            if name in replace:
                replace[name](model)
            elif name not in omit:
                try:
                    block(model)
                except AttributeError as error:
                    if not (omit or replace):
                        raise
                    raise InputError(
                        f"the block {name!r} needs a component that was left out: {error}"
                    ) from None
    return model
