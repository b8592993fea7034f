"""Solve and verify the flow after each outage, for the analysis and for the N-1 dispatch."""

from collections.abc import Iterator, Sequence

from gridbound.cases.arrays import Complexes, Ints
from gridbound.cases.network.aftermath import Aftermath
from gridbound.cases.network.devices import TIE
from gridbound.cases.network.flow_problem import FlowProblem
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage, OutageLimits, after_outage
from gridbound.solvers.contingency.flows import OutageSolver
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.solve import answer_flow, solve_flow
from gridbound.verify.contingencies import (
    NOTHING_REMAINS,
    JudgedOutage,
    judged_flow,
    without_flow,
)
from gridbound.verify.outage_flows import OutageChecker

STAGE = "Checking the outages"


def judge_outages(
    net: Network,
    outages: Sequence[Outage],
    limits: OutageLimits,
    regulation: str,
    batches: Batches,
    *,
    distributed_slack: bool = True,
    keep_voltages: bool = False,
    start: Complexes | None = None,
) -> Iterator[JudgedOutage]:
    """Each outage in turn, at the network's set points. `Batches.of_flows` suits this work.

    `start` has the voltages of the intact network's flow, if they are known.
    """
    if start is None:
        flow = solve_flow(FlowEquations.of(net, distributed_slack, regulation)).flow
        start = None if flow.failure else flow.voltage
    screen = _Screen(limits.on(net), regulation, distributed_slack, keep_voltages, start)
    for _, judged in batches.map(STAGE, screen.judge, range(len(outages)), outages):
        yield from judged


class _Screen(Shipped):
    """The batch engine needs a start, and has no ties. Otherwise each outage is solved alone."""

    def __init__(
        self,
        net: Network,
        regulation: str,
        distributed_slack: bool,
        keep_voltages: bool,
        start: Complexes | None,
    ) -> None:
        self.net, self.regulation, self.distributed_slack = net, regulation, distributed_slack
        self.keep_voltages = keep_voltages
        self.engine: tuple[OutageSolver, OutageChecker] | None = None
        if start is not None and not TIE.rows(net).any():
            aftermath = Aftermath(net, regulation, distributed_slack)
            self.engine = OutageSolver(aftermath, start), OutageChecker(aftermath)

    def judge(self, _numbers: Ints, outages: Sequence[Outage]) -> list[JudgedOutage]:
        if self.engine is None:
            return list(map(self._alone, outages))
        solver, checker = self.engine
        service, losses = checker.aftermath.of(outages)
        flows, doubtful = solver.solve(outages, service)
        judged = checker.judge(outages, service, losses, flows, self.keep_voltages)
        for row in doubtful.tolist():
            judged[row] = self._alone(outages[row])
        return judged

    def _alone(self, outage: Outage) -> JudgedOutage:
        """By the ordinary power flow, which pivots and tries several starts."""
        left = after_outage(self.net, outage)
        if left.net is None:
            return without_flow(outage, left.loss, NOTHING_REMAINS)
        problem = FlowProblem.of(left.net, self.distributed_slack, regulation=self.regulation)
        equations = FlowEquations.with_slack(left.net, problem.slack, self.regulation)
        answer = answer_flow(problem, equations, newton, flat=False)
        return judged_flow(outage, left.loss, problem, answer, self.keep_voltages)
