"""Where the tightening ended: a verified optimum, or the limits that leave no room."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from gridbound.api.optimum.model_search import verified_run
from gridbound.cases.errors import some_of
from gridbound.cases.network.limits import SIDES, BindingLimit
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.uncertainty.given_outputs import given_units
from gridbound.results.points import OpfResult, optimum_result
from gridbound.results.result import Record, Stopwatch
from gridbound.solvers.chance.tightening import Outcome, Tightening
from gridbound.verify.optimum import by_price, verify_optimum


def settled_optimum(tightening: Tightening, net: Network, ordinary: OpfResult) -> OpfResult:
    """The verifier's judgement of where the turns end, on the user's network with its shares."""
    outcome = tightening.settle()
    shared = net.edit(generators={"participation": outcome.shares})
    if outcome.run is None or outcome.failure or outcome.shortfall.any():
        cause = outcome.failure or _lack_of_room(tightening, outcome)
        failure = f"no dispatch was found at this risk, which does not prove there is none: {cause}"
        answer = OpfAnswer(tightening.net, outcome.point, float("nan"), failure=failure)
        verified = verify_optimum(tightening.net, OpfOptions(), answer)
        history = (outcome.run or ordinary).history_rows
        last = optimum_result(verified, ordinary.method, history, ordinary.seconds)
        rows = _moves_needed(tightening, outcome)
        return replace(last, network=shared, iterations=outcome.rounds, diagnosis_rows=rows)
    optimum = verified_run(tightening.model, outcome.run, ordinary.method, Stopwatch())
    binding = _as_limits(tightening, optimum.binding_limits)
    return replace(optimum, network=shared, iterations=outcome.rounds, binding_limits=binding)


def _as_limits(tightening: Tightening, binding: Iterable[BindingLimit]) -> tuple[BindingLimit, ...]:
    """A margin's constraint is named as its limit. If that binds too, the two prices add."""
    net, model = tightening.net, tightening.model
    varied = tightening.problem.samples.distribution.varied
    sides = {member.name: tightening.problem.sides[k] for k, member in model.risk.limit.items()}
    named: dict[tuple[str, str], BindingLimit] = {}
    for limit in binding:
        if side := sides.get(limit.element):
            price, unit = limit.shadow_price / side.quantity.scale(net), side.limited.unit
            bound = side.bound_at(net, tightening.point)
            limit = BindingLimit(side.limit_name, side.element(net), bound, unit, price)
        if twin := named.get((limit.limit, limit.element)):
            limit = replace(limit, shadow_price=limit.shadow_price + twin.shadow_price)
        named[limit.limit, limit.element] = limit
    # Neither a share that rests at zero nor an output held at its forecast is a limit of the case.
    held = {
        (f"{power}_{side}", element_name(net, "generators", row))
        for power, side in product("pq", SIDES)
        for row in np.flatnonzero(given_units(net, varied, power)).tolist()
    }
    return by_price(limit for key, limit in named.items() if limit.unit and key not in held)


def _short_sides(outcome: Outcome) -> list[int]:
    """The furthest first."""
    return np.argsort(-outcome.shortfall)[: np.count_nonzero(outcome.shortfall)].tolist()


def _moves_needed(tightening: Tightening, outcome: Outcome) -> tuple[Record, ...]:
    net, rows = tightening.net, []
    for k in _short_sides(outcome):
        side = tightening.problem.sides[k]
        move = side.outward * float(outcome.shortfall[k]) * side.quantity.scale(net)
        bound = side.bound_at(net, outcome.point)
        rows.append(
            {
                "limit": side.limit_name,
                "element": side.element(net),
                "value": bound,
                "needed": bound + move,
                "unit": side.limited.unit,
            }
        )
    return tuple(rows)


def _lack_of_room(tightening: Tightening, outcome: Outcome) -> str:
    """Which limits lack room, and for each whether its range is narrower than its two margins."""
    net, sides = tightening.net, tightening.problem.sides
    place = {(side.quantity.name, side.generator, side.outward): k for k, side in enumerate(sides)}
    causes, short = [], _short_sides(outcome)
    for k in short:
        side, at, scale = sides[k], sides[k].limited, sides[k].quantity.scale(net)
        other = place.get((side.quantity.name, side.generator, -side.outward), k)
        width = abs(side.bound - sides[other].bound)
        spread = (outcome.margins[k] + outcome.margins[other]) * scale
        if other != k and spread > width:
            cause = f"whose {at.kind} spreads over {spread:.3g} {at.unit} in a range of {width:g}"
            causes.append(f"{side.element(net)}, {cause}")
        else:
            causes.append(f"{side.name(net)}, by {outcome.shortfall[k] * scale:.3g} {at.unit}")
    message = f"there is too little room at {some_of(dict.fromkeys(causes))}"
    if not tightening.has_free_shares:
        message += ". Optimising the participation factors may help"
    return message
