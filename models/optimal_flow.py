"""The AC optimal power flow, as a list of named blocks."""

from collections.abc import Collection, Mapping

from pyomo.common.gc_manager import PauseGC

from gridbound.cases.dispatch import require_ordered_limits
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network import Network
from gridbound.models.blocks import branches, injections, voltages
from gridbound.models.blocks.base import Block, Model, Range, Settings, new_model
from gridbound.models.blocks.objectives import OBJECTIVES

TAP_RANGE = (0.9, 1.1)
SHIFT_RANGE_DEG = (-30.0, 30.0)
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
    require_choice("objective", objective, OBJECTIVES)
    require_ordered_limits(net)
    blocks = {block.__name__: block for block in BLOCKS} | {"objective": OBJECTIVES[objective]}
    omit, replace = [omit] if isinstance(omit, str) else omit, replace or {}
    for name in (*omit, *replace):
        require_choice("block", name, blocks)
    settings = Settings(
        "opf",
        formulation,
        _control_range("taps", taps, TAP_RANGE, floor=0),
        _control_range("phase_shifts", phase_shifts, SHIFT_RANGE_DEG, floor=-360),
    )
    model = new_model(net, settings)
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


def _control_range(name: str, asked: bool | Range, default: Range, floor: float) -> Range | None:
    if isinstance(asked, bool):
        return default if asked else None
    if len(asked) != 2 or not floor < asked[0] <= asked[1]:
        raise InputError(f"{name} must be True, False or a range (low, high), not {asked!r}")
    return float(asked[0]), float(asked[1])
