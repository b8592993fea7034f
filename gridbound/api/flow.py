"""The power flow."""

from gridbound.api.point_result import PowerFlowResult
from gridbound.api.result import NOT_CONVERGED, SOLVED, Stopwatch, some_of
from gridbound.cases.check import Check, check_point
from gridbound.cases.errors import require_choice
from gridbound.cases.network import Network, require_network
from gridbound.cases.slack import DistributedSlack
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.solve import solve_flow

METHODS = {"newton": newton}


def power_flow(
    net: Network,
    *,
    method: str = "newton",
    q_limits: bool = False,
    flat: bool = False,
    distributed_slack: DistributedSlack = False,
) -> PowerFlowResult:
    """Solve the AC power flow at the network's set points.

    `q_limits` lets a bus off its voltage set point when its units reach a reactive limit. `flat`
    starts from 1 pu rather than the stored voltages. `distributed_slack` shares the imbalance among
    the generators: True, or weights by generator number. Limits are reported, not enforced.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    watch = Stopwatch()
    equations = FlowEquations.of(net, distributed_slack)
    watch.built()
    solution = solve_flow(equations, METHODS[method], flat=flat, q_limits=q_limits)
    check = check_point(net, solution.point)
    failure = flow_failure(solution.flow.failure) or physics_failure(check)
    warnings = [*net.warnings, *solution.warnings]
    if check.violations and not failure:
        warnings.append(f"operating limits are exceeded: {some_of(check.violations)}")
    return PowerFlowResult(
        network=net,
        status=NOT_CONVERGED if failure else SOLVED,
        message=failure,
        method=method,
        iterations=solution.flow.iterations,
        warnings=tuple(warnings),
        check=check,
        _point=solution.point,
        _history=tuple(
            {"iteration": count, "mismatch_pu": mismatch}
            for count, mismatch in enumerate(solution.flow.mismatches)
        ),
        seconds=watch.read(),
    )


def flow_failure(cause: str) -> str:
    hint = "The load may be more than the network can carry"
    return cause and f"the power flow did not converge: {cause}. {hint}"


def physics_failure(check: Check) -> str:
    if check.balanced:
        return ""
    return (
        "the solver's point fails the physics check, with a mismatch of "
        f"{check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
    )
