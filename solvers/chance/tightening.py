"""The optimal power flow and the sampled flows in turns, until the margins are a fixed point.

1. At the present dispatch, solve the samples, and find the margin that each limit needs.
2. If every limit has its margin, and none that binds has much more, stop.
3. Solve the optimal power flow with those margins. If it has no solution, solve one that meets
   them as nearly as it can, since they may be smaller there.

The samples are the same in every round, so a margin changes only with the dispatch. Two things make
the turns end. Each margin gets a small cushion, and after a few rounds margins may only grow.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.cases.network.slack import Slack
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.models import chance, opf
from gridbound.models.readback import point_of
from gridbound.solvers.algebraic.run import Run
from gridbound.solvers.boundary.problem import Unsolvable
from gridbound.solvers.chance.margins import Margins, RiskProblem
from gridbound.solvers.ipopt_opf.opf import run_on_model

MAX_ROUNDS = 25
FREE_ROUNDS = 6  # in which margins may shrink too; after them, a cycle cannot go on
# Of each margin. It lowers a normal quantity's rate from 5% to 4.95%, less than samples can tell.
CUSHION = 0.003
# A limit joins the model once its room is less than this many margins. Most never do.
NEAR = 2.0
# Half the verifier's, so that an outcome which lies just on a limit is not counted as beyond it.
ROOM_TOLERANCE_PU = TOLERANCE_PU / 2
RESTING_PU = 1e-5  # a limit with less to spare may be binding
# An unmet margin costs this many times the objective per unit of load, far above a usual price.
PENALTY = 1e3
IPOPT_OPTIONS = {"max_iter": 300, "expect_infeasible_problem": "yes"}


@dataclass(frozen=True)
class Outcome:
    """Where the turns ended. It is an answer unless it has a `failure` or a `shortfall`.

    Attributes:
        point: At the forecast.
        shares: The participation factor of each generator.
        rounds: How often the samples were solved.
        run: Ipopt's, on the model as it then stood.
        margins: By side, in per unit or radians.
        shortfall: By side, how much of its margin a limit has no room for.
        failure: Why the turns did not settle.
    """

    point: OperatingPoint
    shares: Floats
    rounds: int
    run: Run | None
    margins: Floats
    shortfall: Floats
    failure: str = ""


class Tightening:
    """It starts at the ordinary optimum, with the network's own shares."""

    def __init__(
        self, problem: RiskProblem, net: Network, point: OperatingPoint, objective: str
    ) -> None:
        self.problem, self.net, self.point = problem, net, point
        self._slack, units = Slack.of(net, True), net.generators
        is_movable = (units.p_max_mw > units.p_min_mw) & ~units.is_dispatchable_load
        self._can_share = net.topology.generator_on & (is_movable | (self._slack.share > 0))
        self.model = opf(with_set_points(net, point), objective=objective)
        chance.add_shares(self.model, self._slack, self._can_share)
        self.has_free_shares, self._rounds = False, 0
        self._run: Run | None = None
        self._watched = np.zeros(len(problem.sides), dtype=bool)
        # The margins that the last optimum was given, and what it lacked of them.
        self._given = np.full(len(problem.sides), -np.inf)
        self._shortfall, self._margins = np.zeros((2, len(problem.sides)))

    def free_shares(self) -> None:
        """From now on the participation factors are variables too."""
        chance.free_shares(self.model, self._slack)
        self.has_free_shares = True

    def settle(self) -> Outcome:
        for turn in range(MAX_ROUNDS):
            try:
                needed = self._margins_needed()
            except Unsolvable as error:
                return self._outcome(str(error))
            may_shrink = turn <= FREE_ROUNDS
            if turn and self._has_margins(needed) and not (may_shrink and self._wastes(needed)):
                return self._outcome()
            margins = needed.margin + CUSHION * abs(needed.margin)
            if not may_shrink:
                margins = np.maximum(margins, self._given)
            if not self._solve(needed, margins):
                return self._outcome("Ipopt did not converge with the margins")
        return self._outcome(f"the margins had not settled after {MAX_ROUNDS} rounds")

    def _margins_needed(self) -> Margins:
        self._rounds += 1
        shared = self.net.edit(generators={"participation": chance.shares_of(self.model)})
        stage = f"Margins, round {self._rounds}"
        needed = Margins(self.problem, with_set_points(shared, self.point), stage)
        self._margins = needed.weight * needed.margin
        return needed

    def _has_margins(self, needed: Margins) -> bool:
        return bool((self._margins <= needed.room + self._shortfall + ROOM_TOLERANCE_PU).all())

    def _wastes(self, needed: Margins) -> bool:
        """Whether a limit that binds was given more than its margin and two cushions."""
        given = needed.weight * np.where(self._watched, self._given, needed.margin)
        is_resting = self._watched & (given > needed.room - RESTING_PU)
        is_wide = given - self._margins > 2 * CUSHION * abs(self._margins) + RESTING_PU
        return bool((is_resting & is_wide).any())

    def _solve(self, needed: Margins, margins: Floats) -> bool:
        """With these margins if it can, and otherwise as nearly. Whether Ipopt converged."""
        self._watched |= self._needing_margins(needed)
        stated = {k: float(margins[k]) for k in np.flatnonzero(self._watched).tolist()}
        effects = {}
        if self.has_free_shares:
            effects = needed.share_effects(self._watched, self._can_share)
        chance.tighten(self.model, self.problem.sides, stated, effects)
        if self._optimise():
            return True
        chance.soften(self.model, self.problem.sides, self._penalty())
        if not self._optimise():
            return False
        if self._shortfall.any():
            return True
        # There was room after all. Solve again, since a penalty would blunt the optimum's check.
        chance.harden(self.model)
        return self._optimise()

    def _needing_margins(self, needed: Margins) -> Bools:
        """The sides that are near their limits, and the P of every unit that may take a share."""
        is_near = (self._margins > ROOM_TOLERANCE_PU) & (needed.room < NEAR * self._margins)
        shares = self._can_share if self.has_free_shares else self._slack.share > 0
        units = [side.generator for side in self.problem.sides]
        return is_near | np.isin(units, np.flatnonzero(shares))

    def _penalty(self) -> float:
        load = abs(self.net.buses.p_load_mw).sum() / self.net.base_mva
        return PENALTY * max(abs(pyo.value(self.model.objective)) / (load or 1), 1)

    def _optimise(self) -> bool:
        model, report = self.model, self.problem.progress
        run = run_on_model(
            model,
            IPOPT_OPTIONS,
            on_iteration=lambda step: report("Ipopt iterations", step.iteration, None),
        )
        if run.converged:
            run.solution.load(model)
            self._run, self.point = run, point_of(model)
            self._given[self._watched] = [pyo.value(m) for m in model.risk.margin.values()]
            excess = np.array([each.value for each in model.risk.excess.values()])
            self._shortfall[self._watched] = np.where(excess > ROOM_TOLERANCE_PU, excess, 0)
        return run.converged

    def _outcome(self, failure: str = "") -> Outcome:
        shares = chance.shares_of(self.model)
        shortfall = self._shortfall.copy()
        return Outcome(
            self.point, shares, self._rounds, self._run, self._margins, shortfall, failure
        )
