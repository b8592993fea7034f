"""Further states of the network that one dispatch must also serve.

A scenario is the base model with the differences of its network. It has its own voltages, outputs
and flows, made by the same blocks. It shares the base's loads, free figures and parameters.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, IndexedExpression
from pyomo.core.expr import identify_variables, replace_expressions

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network, element_name, require_network
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.topology import require_still_served
from gridbound.models.blocks.base import Block, Model, by_bus, by_row
from gridbound.models.blocks.equipment import FIGURES, OF_TRANSFORMERS, freed, keys_of
from gridbound.models.limit_map import LimitMap
from gridbound.models.optimal_flow import opf
from gridbound.models.readback import is_opf

VOLTAGE_VARIABLES = ("vm", "va", "vr", "vi")


def require_redispatch(redispatch_mw: float | None) -> None:
    if redispatch_mw is not None and not redispatch_mw >= 0:
        raise InputError(f"the redispatch must be 0 MW or more, not {redispatch_mw:g}")


def add_scenario(model: Model, net: Network, *, redispatch_mw: float | None = None) -> Model:
    """Add a further state that the model's dispatch must serve, as `scenario_1`, `scenario_2`, ….

    It is the model, with its `omit` and `replace`, on another network. Its loads follow the model's
    loads, and its free taps and other figures are the model's own. Limits that you have moved or
    switched off so far are so there too. Constraints that you have added stay with the model alone.

    Args:
        model: A model from `gridbound.models.opf`.
        net: An edit of `model.network`, such as one with a branch out of service.
        redispatch_mw: How far each unit may move, in MW; it may then also choose its voltage
            afresh. By default the units keep their voltages, and share the imbalance as with a
            distributed slack.

    Returns:
        The scenario's block. Its `link` ties it to the model.
    """
    require_redispatch(redispatch_mw)
    _require_edit_of(model, net)
    if redispatch_mw is None and freed(model, "generator_status"):
        raise InputError(
            "a unit that may be switched off cannot be bound to hold its voltage in a scenario; "
            "give redispatch_mw"
        )
    block = add_state(model, net)
    if redispatch_mw is None:
        _hold_set_points(model, block)
    else:
        _allow_redispatch(model, block, redispatch_mw / net.base_mva)
    return block


def add_state(model: Model, net: Network) -> Model:
    """A scenario whose `link` is still empty."""
    block = _state_like(model, net)
    _carry_edited_limits(model, block)
    names = (f"scenario_{number}" for number in count(1))
    model.add_component(next(name for name in names if model.component(name) is None), block)
    block.link = pyo.ConstraintList()
    return block


def _require_edit_of(model: Model, net: Network) -> None:
    if not is_opf(model):
        raise InputError("add_scenario takes a model from gridbound.models.opf")
    require_network(net)
    own = model.network
    if net.base_mva != own.base_mva:
        raise InputError(f"a scenario must have the model's base of {own.base_mva:g} MVA")
    require_still_served(own.topology, net.topology, net.buses)
    for table, rows, on in (
        ("generators", model.generators, net.topology.generator_on),
        ("dc_lines", model.dc_lines, net.topology.dc_on),
    ):
        for row in np.flatnonzero(on).tolist():
            if row + 1 not in rows:
                raise InputError(
                    f"{element_name(net, table, row)} is in service in the scenario but not in "
                    "the model, so it has no set point to start from"
                )


def _state_like(model: Model, net: Network) -> Model:
    settings = model.settings
    replace: dict[str, Block] = {
        name: partial(_applied_again, name, function, model)
        for name, function in settings.replace.items()
        if name != "objective"
    }
    replace["loads"] = partial(_following_loads, model)
    replace["transformers"] = partial(_shared_figures, OF_TRANSFORMERS, model)
    others = [name for name in settings.free if name not in OF_TRANSFORMERS]
    replace["free_figures"] = partial(_shared_figures, others, model)
    in_service = {name: keys_of(net, FIGURES[name].table) for name in settings.free}
    block = opf(
        net,
        formulation=settings.formulation,
        taps=settings.options.taps,
        phase_shifts=settings.options.phase_shifts,
        free={name: sorted(settings.free[name].keys() & on) for name, on in in_service.items()},
        omit=(*settings.omit, "objective"),
        replace=replace,
    )
    # The user's own functions, which do not hold on to the model as those above do.
    block.settings = dataclasses.replace(block.settings, replace=settings.replace, is_scenario=True)
    return block


def _applied_again(name: str, function: Block, model: Model, block: Model) -> None:
    """The user's block, reading the model's mutable parameters in place of its own new ones."""
    before = set(block.component_map())
    try:
        function(block)
    except (KeyError, IndexError) as error:
        raise InputError(
            f"your block {name!r} fails on the scenario; it must take its elements from the "
            f"model that it is given: {error}"
        ) from error
    added = [part for key, part in block.component_map().items() if key not in before]
    shared = dict(_parameter_pairs(model, added))
    for part in added if shared else ():
        if part.ctype in (pyo.Constraint, pyo.Expression):
            for member in part.values():
                member.set_value(replace_expressions(member.expr, shared, False, False))
        elif part.ctype is pyo.Var:
            for member in part.values():
                member.lower = replace_expressions(member.lower, shared)
                member.upper = replace_expressions(member.upper, shared)


def _parameter_pairs(model: Model, added: list[Any]) -> Iterator[tuple[int, Any]]:
    """Not those to which the scenario's network gives another value: they are its differences."""
    for part in added:
        if part.ctype is pyo.Param and part.mutable:
            for index, member in part.items():
                if member.value == model.initial_values.get((part.local_name, index)):
                    yield id(member), model.component(part.local_name)[index]


class _LoadData(ExpressionData):
    """It has a `value`, as the parameter that is the model's own load does."""

    __slots__ = ()

    @property
    def value(self) -> float:
        return pyo.value(self)

    @value.setter
    def value(self, load: float) -> None:
        self.set_value(load)


class _Loads(IndexedExpression):
    _ComponentDataClass = _LoadData


def _following_loads(model: Model, block: Model) -> None:
    """The model's loads, at the scenario's voltages, plus what its network adds to them."""
    net, own = block.network, model.network
    voltages = dict(_voltage_pairs(model, block))
    for power, column in (("p", "p_load_mw"), ("q", "q_load_mvar")):
        name, further = f"{power}_load", freed(model, f"{power}_injection")
        original = dict(by_bus(own, getattr(own.buses, column) / own.base_mva))
        loads = {}
        for bus, stated in by_bus(net, getattr(net.buses, column) / net.base_mva):
            if bus not in original:
                loads[bus] = stated
                continue
            load = model.component(name)[bus]
            # A network from a result of this model already has the loads as they were edited.
            is_same = stated == original[bus] or _has_value(load - further.get(bus, 0), stated)
            if load.is_expression_type() and any(
                id(variable) in voltages for variable in identify_variables(load)
            ):
                load = replace_expressions(load, voltages)
            loads[bus] = load if is_same else load + (stated - original[bus])
        block.add_component(name, _Loads(block.buses, initialize=loads))


def _has_value(load: Any, value: float) -> bool:
    present = pyo.value(load, exception=False)
    return present is not None and math.isclose(present, value, rel_tol=1e-12)


def _voltage_pairs(model: Model, block: Model) -> Iterator[tuple[int, Any]]:
    for name in VOLTAGE_VARIABLES:
        for bus, variable in getattr(block, name, {}).items():
            if bus in model.buses:
                yield id(model.component(name)[bus]), variable


def _shared_figures(names: Iterable[str], model: Model, block: Model) -> None:
    for name in names:
        in_service = block.component(FIGURES[name].table)
        shared = {key: value for key, value in freed(model, name).items() if key in in_service}
        block.add_component(name, pyo.Reference(shared) if shared else pyo.Var([]))


def _carry_edited_limits(model: Model, block: Model) -> None:
    """What the user has done to a limit of the model, unless the scenario has another limit."""
    ours, theirs = LimitMap(model), LimitMap(block)
    for name, limit in theirs.limits.items():
        if (component := theirs.component(name)) is None or limit.name in OF_TRANSFORMERS:
            continue
        original = ours.component(name)
        before, after = (np.transpose(limit.bounds(each.net)).tolist() for each in (ours, theirs))
        for row, member in theirs.members(name):
            if row >= len(before) or before[row] != after[row]:
                continue
            if original is not None and member.index() in original:
                _copy_bounds(original[member.index()], member)
            elif component.ctype is pyo.Constraint and (
                original is None or member.index() in original.index_set()
            ):
                member.deactivate()  # the user has deleted it


def _copy_bounds(original: Any, member: Any) -> None:
    if member.is_variable_type():
        member.lower, member.upper = original.lower, original.upper
    elif not original.active:
        member.deactivate()
    elif (original.lb, original.ub) != (member.lb, member.ub):
        member.set_value((original.lower, member.body, original.upper))


def _allow_redispatch(model: Model, block: Model, most_pu: float) -> None:
    net = block.network
    can_move = net.generators.p_min_mw != net.generators.p_max_mw
    for (unit,) in by_row(net.topology.generator_on & can_move):
        block.link.add((-most_pu, block.p_gen[unit] - model.p_gen[unit], most_pu))


def _hold_set_points(model: Model, block: Model) -> None:
    """As in a power flow with a distributed slack. What limits already pin is not tied again."""
    net, link = block.network, block.link
    top, slack = net.topology, Slack.of(net, True)
    block.imbalance = pyo.Var(np.unique(slack.group).tolist(), initialize=0.0)
    for unit, share, group in by_row(top.generator_on, slack.share, slack.group):
        output = block.p_gen[unit]
        if share or output.lb is None or output.lb != output.ub:
            link.add(output - model.p_gen[unit] == share * block.imbalance[group])
    hold_controls(model, block, slack.share, np.zeros(len(slack.share)))


def hold_controls(model: Model, block: Model, share: Floats, q_offset: Floats) -> None:
    """Tie all but the units' P: held voltages, DC lines, and other Q, which moves by its offset."""
    net, link = block.network, block.link
    top, units = net.topology, net.generators
    has_power_factor = (units.q_per_p != 0) & (share == 0) & hasattr(block, "power_factor")
    has_set_q = top.generator_on & ~top.regulated[top.generator_at] & ~has_power_factor
    for unit, offset in by_row(has_set_q, q_offset):
        link.add(block.q_gen[unit] == model.q_gen[unit] + offset)
    for bus, is_held in by_bus(net, top.regulated):
        if is_held:
            link.add(block.vm_squared[bus] == model.vm_squared[bus])
    for line in block.dc_lines:
        link.add(block.p_dc[line] == model.p_dc[line])
