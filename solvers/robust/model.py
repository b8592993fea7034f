"""The optimal power flow with its worst cases."""

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.models.readback import states_of
from gridbound.models.worst_cases import add_reserves, add_worst_case, move_limits, shares_of
from gridbound.solvers.ipopt.options import REFINING_ON_DEMAND, WITHOUT_MATCHING
from gridbound.solvers.ipopt_opf.hedging import HedgedModel
from gridbound.solvers.robust.room import Room

ADDED_AT_ONCE = 24  # each worst case is a whole copy of the network in every later solve
# The search for the largest set meets many models with no solution, and must give up on them soon.
GIVING_UP = {"max_iter": 150, "expect_infeasible_problem": "yes"}
IPOPT_OPTIONS = {"mu_strategy": "adaptive"} | GIVING_UP | REFINING_ON_DEMAND | WITHOUT_MATCHING


class RobustModel(HedgedModel):
    """The `dispatch` has the shares as its participation factors."""

    def __init__(
        self,
        hedge: HedgedSet,
        net: Network,
        point: OperatingPoint,
        objective: str,
        optimise_participation: bool,
    ) -> None:
        super().__init__(net, point, objective)
        self.hedge, self._positions = hedge, set[bytes]()
        add_reserves(self.model, hedge, optimise_participation)

    def add_worst_cases(self, positions: list[Floats]) -> None:
        """The first of these that the model lacks, each once."""
        new = {each.tobytes(): each for each in positions if each.tobytes() not in self._positions}
        for key in list(new)[:ADDED_AT_ONCE]:
            self._positions.add(key)
            add_worst_case(self.model, self.hedge, self.hedge.deviation(new[key]))
        self.scenarios = len(self._positions)

    def solve_with(self, room: Room) -> bool:
        """Whether Ipopt converged."""
        model = self.model
        model.imbalance_room.store_values(room.of_imbalances(model.network))
        bounds = room.bounds(model.network)
        for block in states_of(model)[1:]:
            move_limits(block, bounds)
        if not self.solve(IPOPT_OPTIONS):
            return False
        self.dispatch = self.dispatch.edit(generators={"participation": shares_of(model)})
        return True
