"""The cross-checks of a study: each answer found again by a solver that did not produce it."""

from collections.abc import Sequence

from gridbound.api.crosscheck.comparison import Attempt, compare
from gridbound.api.flow import power_flow
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.network.network import Network
from gridbound.results.points import OpfResult, PowerFlowResult
from gridbound.results.result import Record
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.ipopt_extremum.confirmation import confirm_extremes
from gridbound.verify.ranges import opinions


def newton_on_optimum(optimum: OpfResult, at_optimum: Network) -> Record:
    """A power flow from a flat start, at the optimum's set points, must come back to it."""
    flow = power_flow(at_optimum, flat=True)
    if not flow.solved:
        flow = power_flow(at_optimum)
    voltages = optimum.point.voltage_pu, flow.point.voltage_pu
    return opinions.on_voltages("optimum", *voltages, flow.method, flow.message)


def kronecker_on_flow(flow: PowerFlowResult, net: Network, warnings: list[str]) -> list[Record]:
    """The stored dispatch's voltages found again, by another method; or else a warning."""
    settings: Record = {"distributed_slack": True, "regulation": flow.regulation}
    other = power_flow(net, method="kronecker", flat=True, **settings)
    if not other.solved:
        warnings.append(f"the Kronecker solver does not confirm the power flow: {other.message}")
        return []
    voltages = flow.point.voltage_pu, other.point.voltage_pu
    return [opinions.on_voltages("stored dispatch", *voltages, other.method)]


def kronecker_on_optimum(
    optimum: OpfResult, net: Network, objective: str, warnings: list[str]
) -> list[Record]:
    """The cost found again, from another start by another method; or else a warning."""
    other = optimal_power_flow(net, method="kronecker", objective=objective)
    own, row = compare(net.name, [Attempt("ipopt", optimum), Attempt("kronecker", other)])
    if run := opinions.on_objective(own, row):
        return [run]
    cause = other.message or "it found a dearer local optimum"
    warnings.append(f"the Kronecker solver does not confirm the optimum: {cause}")
    return []


def ipopt_on_extremes(
    problem: RangeProblem, targets: Sequence[int], from_witness: bool
) -> list[Record]:
    """Where Ipopt beats the search, the problem's extremes follow, and the run disagrees."""
    searched = problem.answer()
    found = confirm_extremes(problem, targets, from_witness)
    return opinions.on_extremes(problem.question, searched, found)
