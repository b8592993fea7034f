"""The power flow."""

from collections.abc import Iterable, Mapping

import numpy as np

from gridbound.cases.check import Check, check_point
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.measurements import Measurement, measurable, readings
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.quantities import Names, Quantity
from gridbound.cases.network.slack import DistributedSlack
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import NOT_CONVERGED, SOLVED, Stopwatch, some_of
from gridbound.solvers.kronecker.power_flow import KroneckerFlow
from gridbound.solvers.powerflow import classical
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import newton
from gridbound.solvers.powerflow.reactive import FlowMethod
from gridbound.solvers.powerflow.solve import implied_point, solve_flow

METHODS: dict[str, FlowMethod] = {
    "newton": newton,
    "kronecker": KroneckerFlow(),
    "fast-decoupled": classical.fast_decoupled,
    "gauss-seidel": classical.gauss_seidel,
    "iwamoto": classical.iwamoto,
    "runge-kutta": classical.runge_kutta,
}


def power_flow(
    net: Network,
    *,
    method: str = "newton",
    q_limits: bool = False,
    flat: bool = False,
    distributed_slack: DistributedSlack = False,
    specify: Mapping[str, float] | None = None,
    release: Iterable[str] = (),
) -> PowerFlowResult:
    """Solve the AC power flow at the network's set points. Limits are reported, not enforced.

    `q_limits` lets a bus off its voltage set point when its units reach a reactive limit. `flat`
    starts from 1 pu rather than the stored voltages. `distributed_slack` shares the imbalance among
    the generators: True, or weights by generator number. With the method "kronecker", `specify`
    gives values to further quantities, and `release` frees as many of the usual ones.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    if distributed_slack is not False and method in ("fast-decoupled", "gauss-seidel"):
        raise InputError(f"the method {method!r} has no distributed slack")
    watch, release = Stopwatch(), [release] if isinstance(release, str) else list(release)
    equations, solver = FlowEquations.of(net, distributed_slack), METHODS[method]
    if specify or release:
        if method != "kronecker" or q_limits:
            raise InputError(
                "other specified quantities need the method 'kronecker', without Q limits"
            )
        solver = _with_other_quantities(equations, specify or {}, release)
    watch.built()
    solution = solve_flow(equations, solver, flat=flat, q_limits=q_limits)
    point = solution.point
    if isinstance(solver, KroneckerFlow) and solver.released and not solution.flow.failure:
        p_free, q_free = (
            np.isin(np.arange(len(net.buses)), [q.bus for q in solver.released if q.kind == kind])
            for kind in "pq"
        )
        p_free[net.topology.generator_at[equations.slack.share > 0]] = True
        net, point = implied_point(net, solution.flow.voltage, p_free, q_free)
    check = check_point(net, point)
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
        _point=point,
        _history=tuple(
            {"iteration": count, "mismatch_pu": mismatch}
            for count, mismatch in enumerate(solution.flow.mismatches)
        ),
        seconds=watch.read(),
    )


def _with_other_quantities(
    equations: FlowEquations, specify: Mapping[str, float], release: list[str]
) -> KroneckerFlow:
    net, names, slack = equations.net, Names(equations.net), equations.slack
    usual = {
        "p": ~slack.reference | slack.distributed,
        "q": ~equations.holds_voltage,
        "vm": equations.holds_voltage,
    }

    def is_usual(quantity: Quantity) -> bool:
        return (
            quantity.branch < 0
            and quantity.kind in usual
            and bool(usual[quantity.kind][quantity.bus])
        )

    given = {measurable(names, spelling): value for spelling, value in specify.items()}
    released = {measurable(names, spelling) for spelling in release}
    for quantity, value in given.items():
        if not np.isfinite(value) or quantity in released:
            raise InputError(f"{quantity.name} must be either released or given a finite value")
    for quantity in released:
        if not is_usual(quantity):
            raise InputError(
                f"{quantity.name} cannot be released, because a power flow does not fix it"
            )
    if len(added := [quantity for quantity in given if not is_usual(quantity)]) != len(released):
        raise InputError(
            f"release as many quantities as you add: {len(added)} added, {len(released)} released"
        )
    specified = readings(
        net, [Measurement(quantity, value, 1.0) for quantity, value in given.items()]
    )
    return KroneckerFlow(specified=specified, released=released | set(filter(is_usual, given)))


def flow_failure(cause: str) -> str:
    hint = "The load may be more than the network can carry, or the method may not suit it"
    return cause and f"the power flow did not converge: {cause}. {hint}"


def physics_failure(check: Check) -> str:
    if check.balanced:
        return ""
    return (
        "the solver's point fails the physics check, with a mismatch of "
        f"{check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
    )
