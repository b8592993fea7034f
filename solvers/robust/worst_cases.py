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

from gridbound.cases.arrays import Floats
from gridbound.cases.network.quantity_limits import LinearLimit
from gridbound.cases.uncertainty.hedged_limits import hedged_limits
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.objectives import sign_of
from gridbound.solvers.boundary.problem import RangeProblem, Unsolvable
from gridbound.solvers.certificate.prove import Prover
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError, extreme_loadings
from gridbound.solvers.robust.model import RobustModel
from gridbound.solvers.robust.plants import broken_in_plants, plant_outputs
from gridbound.solvers.robust.room import Room

MAX_ROUNDS = 20
# Rounds that break no limit but leave one unproven. The overshoots settle in two or three.
MAX_PROOF_ROUNDS = 5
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
    hedge, room, no_room, proof_rounds = model.hedge, Room(model.hedge), "", 0
    worst = list(extreme_loadings(UnitBox.of(model.dispatch, hedge.on(model.dispatch))))
    for rounds in range(1, MAX_ROUNDS + 1):
        report("Rounds of worst cases", rounds, None)
        model.add_worst_cases(worst)
        if not model.solve_with(room):
            if not room.is_for_proof:
                failure = f"Ipopt found no set points for {model.scenarios} worst cases"
                return Hardening(rounds, None, failure)
            room, no_room, worst = Room(hedge), "Ipopt found no set points that leave it", []
            continue

        limits = hedged_limits(hedge, model.dispatch)
        try:
            search = _searched(model, limits, workers)
            worst = broken_in_plants(hedge, search)
        except (CollapseError, Unsolvable):
            return Hardening(rounds, None, NO_POWER_FLOW)
        nothing = np.zeros(2 * len(search.quantities))
        overshoot = _overshoots(search) if prove and not no_room else nothing
        broken, unproven = _unproven(search, limits, nothing), _unproven(search, limits, overshoot)
        if not (worst or unproven):
            if overshoot.any() or not room.is_for_proof:
                return Hardening(rounds, search, no_room=no_room)
            room, no_room = Room(hedge), "the set points that leave it have no certificate"
            continue

        near = _nearly_broken(search, limits) if rounds == 1 else []
        worst += list(search.extremes.positions(np.array([*broken, *unproven, *near])))
        room.widen(search, overshoot)
        if unproven and not broken:
            proof_rounds += 1
        if proof_rounds == MAX_PROOF_ROUNDS:
            room, no_room = Room(hedge), "the room that it needs kept growing"
    return Hardening(MAX_ROUNDS, None, "worst cases were still appearing")


def _searched(model: RobustModel, limits: list[LinearLimit], workers: Workers) -> RangeProblem:
    hedge, net = model.hedge, model.dispatch
    names = dict.fromkeys([*(limit.name for limit in limits), *plant_outputs(hedge, net).values()])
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
