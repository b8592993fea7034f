"""The exact optimum for outages that can all be secured, with a whole scenario for each that binds.

The cuts bring the dispatch near it, and tell which outages bind. But their prices are only those of
a linearisation, whereas this model's are exact, and the verifier can check them.
"""

from collections.abc import Collection

import pyomo.environ as pyo

from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.point import with_set_points
from gridbound.cases.network.regulation import LIMITED
from gridbound.models.blocks.base import Model
from gridbound.models.limited_scenario import Switch, limit_units
from gridbound.models.readback import point_of
from gridbound.solvers.ipopt.options import REFINING_ON_DEMAND, WITHOUT_MATCHING
from gridbound.solvers.ipopt_opf.hedging import HedgedModel
from gridbound.solvers.outages.descent import Trial
from gridbound.solvers.outages.problem import Dispatch, SecurityProblem
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.solve import operating_point

# Securing the worst few often secures the rest, and each one makes every later solve slower.
ADDED_AT_ONCE = 4
IPOPT_OPTIONS = (
    {"max_iter": 200, "mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5}
    | WITHOUT_MATCHING
    | REFINING_ON_DEMAND
)
MOST_CROSSINGS = 6  # each is a solve; the gains shrink fast
LEAST_GAIN = 1e-6  # of the objective, for which crossing into neighbouring states goes on

# Ipopt needs minutes to cross on a larger model, for gains of a millionth.
SMALL_MODEL_BUSES = 1500
LARGEST_MODEL_BUSES = 20_000  # about a gigabyte, and some minutes


def model_buses(net: Network, outages: Collection[Outage]) -> int:
    """In all states of the model that has these outages."""
    return len(net.buses) * (1 + len(outages))


class OutageRounds:
    """`modelled` has the scenario of each outage that has joined the model."""

    def __init__(self, problem: SecurityProblem, near: Trial, report: Progress) -> None:
        self._problem, self._near, self._report = problem, near, report
        self.hedged = HedgedModel(near.dispatch.net, near.dispatch.point, problem.objective)
        self.modelled: dict[Outage, Model] = {}
        self._switches: list[Switch] = []

    def solve(self) -> Trial | None:
        """The optimum, if one is found at which every outage is secured."""
        new = self._near.binding
        while True:
            self._add(new)
            if (trial := self._solved()) is None:
                return None
            if not trial.unsecured:
                return self._across_pieces(trial)
            new = [outage for outage in trial.unsecured if outage not in self.modelled]
            if not (new := new[:ADDED_AT_ONCE]):
                return None

    def _solved(self) -> Trial | None:
        """On the units' present piece."""
        hedged, judge = self.hedged, self._problem.judge
        if not hedged.solve(IPOPT_OPTIONS, self._report):
            return None
        dispatch = Dispatch(hedged.dispatch, hedged.point, pyo.value(hedged.model.objective))
        known = {outage: point_of(block) for outage, block in self.modelled.items()}
        return Trial(dispatch, judge.assess(dispatch.net, self._near.assessments, known))

    def _add(self, outages: Collection[Outage]) -> None:
        """Each starts where it is known to be secure."""
        response, secure = self._problem.response, self._near.dispatch.net
        is_preventive = response.redispatch_mw is None
        voltages = self._problem.judge.voltages(secure, outages, response.regulation)
        for outage in outages:
            after = response.after(secure, outage)
            start = self._near.assessments[outage].correction
            if outage in voltages and start is None:
                equations = FlowEquations.of(after, True, response.regulation)
                start = operating_point(equations, voltages[outage])
            state = after if start is None else with_set_points(after, start)
            block = self.modelled[outage] = self.hedged.add(state, response.redispatch_mw)
            if is_preventive and response.regulation == LIMITED:
                self._switches += limit_units(block, secure)

    def _across_pieces(self, best: Trial) -> Trial:
        """On to neighbouring pieces, while their optimum is cheaper and still secure."""
        hedged = self.hedged
        is_small = model_buses(hedged.dispatch, self.modelled) <= SMALL_MODEL_BUSES
        for _ in range(MOST_CROSSINGS if is_small else 0):
            run, states = hedged.run, [switch.state for switch in self._switches]
            if not (run and sum(switch.cross() for switch in self._switches)):
                break
            trial, objective = self._solved(), best.dispatch.objective
            gain = objective - trial.dispatch.objective if trial and not trial.unsecured else 0
            if trial is None or gain <= LEAST_GAIN * abs(objective):
                run.solution.load(hedged.model)
                for switch, state in zip(self._switches, states, strict=True):
                    switch.enter(state)
                hedged.run, hedged.point, hedged.dispatch = (
                    run,
                    best.dispatch.point,
                    best.dispatch.net,
                )
                break
            best = trial
        return best
