"""The optimal power flow, the boundary search and the certificate in turns.

1. Add the worst cases known so far to the model, as scenarios. At first they are the heaviest and
   the lightest loading.
2. Solve it for the set points, with each worst case inside its limits by the room of step 4.
3. At those set points, search the set for the extreme of every limited quantity, and certify it.
4. If every limit is proven, stop. Otherwise the witnesses of the others are the next worst cases,
   and each limit gets the room by which its certificate overshoots.

If that room cannot be had, it is given up, and the rounds end when the search breaks no limit.
"""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.quantities import Names
from gridbound.cases.network.quantity_limits import LinearLimit
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.hedged_limits import erring_plants, hedged_limits
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.objectives import sign_of
from gridbound.solvers.boundary.problem import RangeProblem, Unsolvable
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError, extreme_loadings
from gridbound.solvers.robust.model import RobustModel
from gridbound.solvers.robust.room import Room

MAX_ROUNDS = 20
# Rounds that break no limit but leave one unproven. The overshoots settle in two or three.
MAX_PROOF_ROUNDS = 5
ADDED_AT_ONCE = 24  # each worst case is a whole copy of the network in every later solve
# In the first round, a limit with less of its range to spare is added too, which may save a round.
NEARLY_BROKEN_PERCENT = 2.0
LEAST_MOVE = 1e-6  # in its own unit, of a quantity that the inputs move at all
NO_POWER_FLOW = "part of the set has no power flow"


class Hardening(NamedTuple):
    """`search` is the last one, which broke no limit; None after a `failure`.

    `no_room` says why no room is left for the proof, if that was tried and given up.
    """

    rounds: int
    search: RangeProblem | None
    failure: str = ""
    no_room: str = ""


def harden(model: RobustModel, prove: bool, workers: Workers, report: Progress) -> Hardening:
    """Add worst cases until the set points keep every limit over the set; provably, if asked."""
    hedge, no_room, proof_rounds = model.hedge, "", 0
    room, has_room = Room(hedge), False
    worst = extreme_loadings(UnitBox.of(model.dispatch, hedge.on(model.dispatch)))
    for rounds in range(1, MAX_ROUNDS + 1):
        report("Rounds of worst cases", rounds, None)
        for position in worst:
            model.add_position(position)
        is_hopeless = proof_rounds == MAX_PROOF_ROUNDS
        if has_room and (is_hopeless or not model.solve_with(room)):
            no_room = (
                "it kept growing" if is_hopeless else "Ipopt found no set points that leave it"
            )
            room, has_room, prove = Room(hedge), False, False
        if not has_room and not model.solve_with(room):
            failure = f"Ipopt found no set points for {model.scenarios} worst cases"
            return Hardening(rounds, None, failure)

        limits = hedged_limits(hedge, model.dispatch)
        try:
            search = _searched(model, limits, workers)
        except (CollapseError, Unsolvable):
            return Hardening(rounds, None, NO_POWER_FLOW)
        overshoot = _overshoots(search) if prove else np.zeros(2 * len(search.quantities))
        broken = [*_unproven(search, limits, 0 * overshoot), *_broken_in_plants(model, search)]
        unproven = _unproven(search, limits, overshoot)
        if not (broken or unproven):
            return Hardening(rounds, search, no_room=no_room)
        if not broken:
            proof_rounds += 1
        if overshoot.any():
            room.widen(search, overshoot)
            has_room = True
        near = _nearly_broken(search, limits) if rounds == 1 else []
        worst = _new_witnesses(model, search, np.array([*broken, *unproven, *near]))
    return Hardening(MAX_ROUNDS, None, "worst cases were still appearing")


def _searched(model: RobustModel, limits: list[LinearLimit], workers: Workers) -> RangeProblem:
    hedge, net = model.hedge, model.dispatch
    of_plants = [Names(net).at_bus("p_gen", bus).name for bus in erring_plants(hedge).tolist()]
    names = dict.fromkeys([*(limit.name for limit in limits), *of_plants])
    search = RangeProblem(net, hedge.on(net), names, True, workers)
    search.search()
    return search


def _overshoots(search: RangeProblem) -> Floats:
    """By target, in per unit. Without a certificate there is nothing to leave room for."""
    certified = Prover(search.flows, search.box, search.batches).bounds(search.measures)
    attained = search.extremes.objective
    if certified is None:
        return np.zeros(len(attained))
    outer = sign_of(np.arange(len(attained))) * np.column_stack(certified).ravel()
    return (outer - attained).clip(min=0)


def _unproven(search: RangeProblem, limits: list[LinearLimit], overshoot: Floats) -> list[int]:
    """The targets that pass their limits with this overshoot, the least margin first."""
    outward = sign_of(np.arange(len(overshoot))) * np.repeat(search.scale, 2)
    ends, margins = (search.values() + outward * overshoot).tolist(), {}
    for limit in limits:
        for side, _ in limit.sides():
            target = search.target_of(limit.name, side)
            if limit.room(side, ends[target]) < -limit.tolerance:
                margins[target] = limit.margin_percent(side, ends[target])
    return sorted(margins, key=margins.__getitem__)


def _nearly_broken(search: RangeProblem, limits: list[LinearLimit]) -> list[int]:
    """The least margin first. The two loadings already come near the extremes of each unit's P."""
    ends, base, margins = search.values().tolist(), search.base_values().tolist(), {}
    for limit in limits:
        for side, _ in limit.sides():
            target = search.target_of(limit.name, side)
            moves = abs(ends[target] - base[target // 2]) > LEAST_MOVE
            margin = limit.margin_percent(side, ends[target])
            is_output = search.quantities[target // 2].kind == "p_gen"
            if margin < NEARLY_BROKEN_PERCENT and moves and not is_output:
                margins[target] = margin
    return sorted(margins, key=margins.__getitem__)


def _broken_in_plants(model: RobustModel, search: RangeProblem) -> list[int]:
    """The extremes of a bus's P at which one of several erring units passes its own limit."""
    net = model.hedge.without_unsteered_limits(model.dispatch)
    units, top, broken = net.generators, net.topology, []
    for bus in erring_plants(model.hedge).tolist():
        here = top.generator_on & (top.generator_at == bus)
        share = search.equations.slack.share[here]
        for side in SIDES:
            target = search.target_of(Names(net).at_bus("p_gen", bus).name, side)
            (position,) = search.extremes.positions(np.array([target]))
            output = (model.hedge.deviation(position).factor * units.p_mw)[here]
            if share.any():
                output += share / share.sum() * (search.values()[target] - output.sum())
            excess = np.maximum(units.p_min_mw[here] - output, output - units.p_max_mw[here])
            if excess.max() > TOLERANCE_PU * net.base_mva:
                broken.append(target)
    return broken


def _new_witnesses(model: RobustModel, search: RangeProblem, targets: Ints) -> Floats:
    """The first of their positions that the model lacks, each once."""
    positions = {each.tobytes(): each for each in search.extremes.positions(targets)}
    return np.array([each for each in positions.values() if not model.has(each)][:ADDED_AT_ONCE])
