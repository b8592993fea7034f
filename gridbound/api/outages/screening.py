"""Solve and verify the flow after each outage, for the analysis and for the N-1 dispatch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gridbound.cases.arrays import Ints
from gridbound.cases.network.flow_problem import FlowProblem
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage, OutageLimits, after_outage
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.solve import answer_flow
from gridbound.verify.contingencies import (
    NOTHING_REMAINS,
    JudgedOutage,
    judged_flow,
    without_flow,
)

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
) -> Iterator[JudgedOutage]:
    """Each outage in turn, at the network's set points. `Batches.of_flows` suits this work."""
    screen = _Screen(limits.on(net), regulation, distributed_slack, keep_voltages)
    for _, judged in batches.map(STAGE, screen.judge, range(len(outages)), outages):
        yield from judged


@dataclass(frozen=True)
class _Screen:
    net: Network
    regulation: str
    distributed_slack: bool
    keep_voltages: bool

    def judge(self, _numbers: Ints, outages: Sequence[Outage]) -> list[JudgedOutage]:
        judged = list(map(self._alone, outages))
        return judged if self.keep_voltages else [replace(each, voltage=None) for each in judged]

    def _alone(self, outage: Outage) -> JudgedOutage:
        left = after_outage(self.net, outage)
        if left.net is None:
            return without_flow(outage, left, NOTHING_REMAINS)
        problem = FlowProblem.of(left.net, self.distributed_slack, regulation=self.regulation)
        equations = FlowEquations.with_slack(left.net, problem.slack, self.regulation)
        return judged_flow(outage, left, problem, answer_flow(problem, equations, newton, False))
