"""The optimal power flow of a network, by any method, and the judgement of its answer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from gridbound.api.flow import physics_failure
from gridbound.api.point_result import OpfResult
from gridbound.api.result import INFEASIBLE, NOT_CONVERGED, SOLVED, Stopwatch, some_of
from gridbound.cases.check import Check, check_point
from gridbound.cases.dispatch import capacity_shortfall, require_ordered_limits
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network import Network, require_network
from gridbound.cases.opf_options import OpfOptions, Range
from gridbound.solvers.batches import Progress, no_progress
from gridbound.solvers.kronecker import opf as kronecker
from gridbound.solvers.opf_answer import OpfAnswer

METHODS = ("ipopt", "kronecker")
BRANCH_LIMITS = ("s_from", "s_to", "angle")


def optimal_power_flow(
    net: Network,
    *,
    method: str = "ipopt",
    objective: str = "cost",
    formulation: str | None = None,
    taps: bool | Range = False,
    phase_shifts: bool | Range = False,
    branch_limits: bool = True,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> OpfResult:
    """Find a local optimum of the AC optimal power flow.

    The problem is that of `gridbound.models.opf`; Ipopt's `formulation` is polar unless given.
    Without `branch_limits`, ratings and angle limits are left out. `options` go to the solver.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    problem, report = (
        OpfOptions(objective, taps, phase_shifts, branch_limits),
        progress or no_progress,
    )
    require_ordered_limits(net)
    proof = capacity_shortfall(net)
    if method == "ipopt":
        from gridbound.api.model_optimum import answer_by_ipopt

        watch = Stopwatch()
        # With a proof in hand there is nothing to search for.
        answer = answer_by_ipopt(
            net,
            problem,
            formulation or "polar",
            {"max_iter": 0} if proof else options,
            watch,
            report,
        )
    else:
        if formulation not in (None, "rectangular"):
            raise InputError(
                f"the method {method!r} is rectangular, and has no formulation {formulation!r}"
            )
        watch = Stopwatch()
        program = kronecker.build(net, problem)
        watch.built()
        settings = {"max_iterations": 0} if proof else options
        answer = kronecker.solve(
            program, settings, lambda step: report("Kronecker iterations", step.iteration, None)
        )

    def is_waived(limit: str, _row: int, _bound: float) -> bool:
        return not branch_limits and limit.startswith(BRANCH_LIMITS)

    result = judged(answer, method, is_waived, watch)
    return replace(result, status=INFEASIBLE, message=proof, objective=None) if proof else result


def judged(
    answer: OpfAnswer, method: str, is_waived: Callable[[str, int, float], bool], watch: Stopwatch
) -> OpfResult:
    check = check_point(answer.net, answer.point, is_waived)
    failure, warnings = _failure(answer, check), list(answer.net.warnings)
    if not failure and answer.is_rough:
        warnings.append(
            "the solver met only its looser tolerance for optimality, so prices are less exact"
        )
    if not failure and check.waived:
        warnings.append(f"limits that the model leaves out are exceeded: {some_of(check.waived)}")
    return OpfResult(
        network=answer.net,
        status=NOT_CONVERGED if failure else SOLVED,
        message=failure,
        method=method,
        iterations=answer.history[-1]["iteration"] if answer.history else 0,
        warnings=tuple(warnings),
        check=check,
        objective=None if failure else answer.objective,
        _point=answer.point,
        _history=answer.history,
        _prices=answer.prices,
        _binding=answer.binding,
        seconds=watch.read(),
    )


def _failure(answer: OpfAnswer, check: Check) -> str:
    if answer.failure:
        left = f"a mismatch of {check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
        if check.balanced:
            left = some_of(check.violations) and f"limits exceeded: {some_of(check.violations)}"
        return answer.failure + (f". Its last point has {left}" if left and answer.history else "")
    if not check.balanced:
        return physics_failure(check)
    return (
        some_of(check.violations)
        and f"the solver's point exceeds limits: {some_of(check.violations)}"
    )
