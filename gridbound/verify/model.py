"""The judgement of an answer to a Pyomo model, which the user may have edited.

Two things are tested: the model as it is written, and the laws and the limits of the network in
every state of the model, whatever its constraints say.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from gridbound.cases.errors import some_of
from gridbound.cases.network.limits import BindingLimit
from gridbound.models.blocks.base import Model, Settings
from gridbound.models.limit_map import by_own_name
from gridbound.models.readback import is_opf, prices_of, states_of
from gridbound.verify.objective import objective_fault
from gridbound.verify.optimum import VerifiedOptimum, by_price, gave_up, remarks
from gridbound.verify.physics import Check, Violation, limit_fault
from gridbound.verify.scheduling.waste import waste_remarks
from gridbound.verify.state import InspectedState
from gridbound.verify.status import verdict
from gridbound.verify.written import Bound, WrittenModel


@dataclass(frozen=True)
class ModelAnswer:
    """A claim about the values that the model's variables hold.

    `duals` are by the id of a constraint or a variable; None if the solver gives none.
    """

    objective: float
    duals: Mapping[int, float] | None = None
    failure: str = ""
    has_iterated: bool = True
    is_rough: bool = False


def verify_model(model: Model, answer: ModelAnswer) -> VerifiedOptimum:
    """The network, the point and the prices are of the first state; the check covers them all."""
    with PauseGC():  # the tape's many small objects would make Python search the whole model
        return _verified(model, answer)


def _verified(model: Model, answer: ModelAnswer) -> VerifiedOptimum:
    states = [InspectedState(block, model) for block in states_of(model)]
    check, duals = _merged([state.located_check() for state in states]), answer.duals or {}
    objective, resting, warnings = None, list[Bound](), tuple[str, ...]()
    if answer.failure:
        faults = [gave_up(answer.failure, check, answer.has_iterated)]
    else:
        written = WrittenModel(model, duals)
        residual = written.kkt_residual()
        faults = [
            written.constraint_fault(),
            *(state.physics_fault() for state in states),
            limit_fault(check.violations),
            objective_fault(answer.objective, written.objective, residual.steepness),
        ]
        if answer.duals is not None:
            check = replace(check, max_stationarity=residual.size)
            faults.append(residual.fault(answer.is_rough))
        if not any(faults):
            objective, resting = written.objective, list(written.resting())
            warnings = (*remarks(check), *_unchecked(model, states, answer))

    by_block = _by_block(resting)
    parts = {
        state.place: VerifiedOptimum(
            verdict(*faults),
            state.net,
            state.point,
            replace(state.check, max_stationarity=check.max_stationarity),
            None if objective is None else _own_objective(state.block),
            prices_of(state.block, duals),
            _named(state, by_block.get(id(state.block), [])),
        )
        for state in states
    }
    return replace(
        parts[states[0].place],
        check=check,
        objective=objective,
        binding=_binding(states, parts, resting),
        warnings=warnings,
        states={place: part for place, part in parts.items() if place},
    )


def _merged(checks: list[Check]) -> Check:
    def worst_first(violations: Iterable[Violation]) -> tuple[Violation, ...]:
        return tuple(sorted(violations, key=lambda violation: -violation.excess_pu))

    return replace(
        max(checks, key=lambda check: check.max_mismatch_pu),
        max_violation_pu=max(check.max_violation_pu for check in checks),
        violations=worst_first(each for check in checks for each in check.violations),
        waived=worst_first(each for check in checks for each in check.waived),
    )


def _unchecked(model: Model, states: list[InspectedState], answer: ModelAnswer) -> Iterator[str]:
    yield from filter(None, (state.own_laws_remark() for state in states))
    yield from waste_remarks(model)
    others = some_of(
        block.name
        for block in model.block_data_objects(active=True)
        if isinstance(getattr(block, "settings", None), Settings) and not is_opf(block)
    )
    if others:
        yield f"blocks that are no optimal power flow are checked only as written: {others}"
    if answer.duals is None:
        yield "the solver gave no duals, so its point is only known to be feasible"


def _own_objective(block: Model) -> float | None:
    """What a state's `objective` comes to, although it is switched off in a larger model."""
    own = block.component("objective")
    is_one = own is not None and own.ctype is pyo.Objective and not own.is_indexed()
    return pyo.value(own, exception=False) if is_one else None


def _by_block(bounds: list[Bound]) -> dict[int, list[Bound]]:
    """By the id of the innermost state that holds each."""
    by_block: dict[int, list[Bound]] = {}
    for bound in bounds:
        block = bound.member.parent_block()
        while block is not None and not is_opf(block):
            block = block.parent_block()
        by_block.setdefault(id(block), []).append(bound)
    return by_block


def _named(state: InspectedState, bounds: list[Bound]) -> tuple[BindingLimit, ...]:
    """A limit that is stated twice, as a bound and as a commitment, has the sum of the prices."""
    named: dict[tuple[str, str], BindingLimit] = {}
    for limit in filter(None, (state.limits.binding_limit(*bound) for bound in bounds)):
        twin = named.get((limit.limit, limit.element))
        price = limit.shadow_price + (twin.shadow_price if twin else 0)
        named[limit.limit, limit.element] = replace(limit, shadow_price=price)
    return by_price(named.values())


def _binding(
    states: list[InspectedState], parts: Mapping[str, VerifiedOptimum], resting: list[Bound]
) -> tuple[BindingLimit, ...]:
    """A model that is itself a state names its scenarios' limits as Pyomo does."""
    if not states[0].place:
        return _named(states[0], resting)
    outside = [by_own_name(*bound) for bound in _by_block(resting).get(id(None), [])]
    inside = [
        replace(limit, element=state.located(limit.element)) if limit.unit else limit
        for state in states
        for limit in parts[state.place].binding
    ]
    return by_price([*outside, *inside])
