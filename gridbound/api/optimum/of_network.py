"""The optimal power flow of a network, by any method, and the judgement of its answer."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridbound.api.flow import physics_failure
from gridbound.cases.check import Check, check_point
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.dispatch import capacity_shortfall, require_ordered_limits
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import OpfOptions, Range
from gridbound.results.points import OpfResult
from gridbound.results.result import INFEASIBLE, NOT_CONVERGED, SOLVED, Record, Stopwatch, some_of
from gridbound.solvers.kronecker import opf as kronecker
from gridbound.solvers.opf_answer import OpfAnswer
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.reduced_gradient import opf as reduced_gradient

OWN_FORMULATION = {"kronecker": "rectangular", "reduced-gradient": "polar", "two-stage": "polar"}
METHODS = ("ipopt", *OWN_FORMULATION)
CONVEX = ("dc", "dc-reactance", "soc", "sdp")
BRANCH_LIMITS = ("s_from", "s_to", "angle")
# The limits that a method does not promise to meet. They still count in `max_violation_pu`.
NOT_PROMISED = {"two-stage": ("vm", "capability", *BRANCH_LIMITS)}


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
    diagnose: bool | None = None,
    callback: Callable[[Record], None] | None = None,
    progress: Progress | None = None,
) -> OpfResult:
    """Find a local optimum of the AC optimal power flow.

    The problem is that of `gridbound.models.opf`; Ipopt's `formulation` is polar unless given.
    Without `branch_limits`, ratings and angle limits are left out. `options` go to the solver.
    `callback` gets each row of the history as it is made. `diagnose` has Ipopt look for the
    cause of a failure; unless told, it does so only after its own, and without `options`.

    The formulations "dc", "dc-reactance", "soc" and "sdp" are convex, and solved by Clarabel.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    problem = OpfOptions(objective, taps, phase_shifts, branch_limits)
    report = progress or no_progress
    require_ordered_limits(net)
    if formulation in CONVEX:
        from gridbound.api.optimum.convex import convex_optimum

        if method != "ipopt" or taps or phase_shifts or diagnose or callback:
            raise InputError(
                f"the formulation {formulation!r} has no other method, free transformers, "
                "diagnosis or callback"
            )
        return convex_optimum(problem.enforced(net), formulation, objective, options)
    require_choice("formulation", formulation or "polar", ("polar", "rectangular", *CONVEX))
    proof = capacity_shortfall(net)
    if formulation is not None and method != "ipopt" and formulation != OWN_FORMULATION[method]:
        raise InputError(
            f"the method {method!r} is {OWN_FORMULATION[method]}, and has no formulation "
            f"{formulation!r}"
        )

    def on_row(row: Record) -> None:
        report(f"{method.capitalize()} iterations", row["iteration"], None)
        if callback:
            callback(row)

    if method == "ipopt":
        from gridbound.api.optimum.of_model import answer_by_ipopt
    watch = Stopwatch()
    # With a proof in hand there is nothing to search for.
    if method == "ipopt":
        settings = {"max_iter": 0} if proof else options
        answer = answer_by_ipopt(
            net, problem, formulation or "polar", settings, watch, report, on_row
        )
    elif method == "kronecker":
        program = kronecker.build(net, problem)
        watch.built()
        answer = kronecker.solve(
            program,
            {"max_iterations": 0} if proof else options,
            lambda step: on_row(step._asdict()),
        )
    else:
        model = reduced_gradient.Model(net, problem)
        watch.built()
        answer = reduced_gradient.solve(
            model, method, {"max_iterations": 0} if proof else options, on_row
        )

    def is_waived(limit: str, _row: int, _bound: float) -> bool:
        return not branch_limits and limit.startswith(BRANCH_LIMITS)

    result = judged(answer, method, is_waived, watch)
    if method == "two-stage":
        result = replace(
            result,
            warnings=(*result.warnings, *_what_two_stage_lacks(problem.enforced(net), result)),
        )
    if proof:
        result = replace(result, status=INFEASIBLE, message=proof, objective=None)
    if not result.solved and (method == "ipopt" and not options if diagnose is None else diagnose):
        from gridbound.api.optimum.diagnosis import diagnosed

        result = replace(diagnosed(result, net, problem, report), seconds=watch.read())
    return result


def two_stage_lacks(net: Network) -> list[str]:
    on, lines = net.topology.branch_on, net.branches
    lacking = {
        "ratings": np.isfinite(lines.flow_limit_mva[on]).any(),
        "angle limits": np.isfinite(np.array(lines.angle_limits_deg)[:, on]).any(),
        "capability curves": (net.generators.has_curve & net.topology.generator_on).any(),
    }
    return [name for name, present in lacking.items() if present]


def _what_two_stage_lacks(net: Network, result: OpfResult) -> Iterator[str]:
    if names := two_stage_lacks(net):
        yield (
            f"the case has {' and '.join(names)}, which the two-stage model lacks; "
            "'reduced-gradient' meets them"
        )
    if result.solved:
        voltages = [v for v in result.check.violations if v.limit.startswith("vm")]
        if voltages:
            yield (
                f"voltage limits are soft, and are exceeded by up to {voltages[0].excess_pu:.2g} "
                f"pu: {some_of(voltages)}"
            )
        if others := [v for v in result.check.violations if v not in voltages]:
            yield f"limits that the model lacks are exceeded: {some_of(others)}"


def judged(
    answer: OpfAnswer, method: str, is_waived: Callable[[str, int, float], bool], watch: Stopwatch
) -> OpfResult:
    check = check_point(answer.net, answer.point, is_waived)
    failure = _failure(answer, check, NOT_PROMISED.get(method, ()))
    warnings = list(answer.net.warnings)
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


def _failure(answer: OpfAnswer, check: Check, not_promised: tuple[str, ...]) -> str:
    if answer.failure:
        left = f"a mismatch of {check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
        if check.balanced:
            left = some_of(check.violations) and f"limits exceeded: {some_of(check.violations)}"
        return answer.failure + (f". Its last point has {left}" if left and answer.history else "")
    if not check.balanced:
        return physics_failure(check)
    broken = some_of(v for v in check.violations if not v.limit.startswith(not_promised))
    return broken and f"the solver's point exceeds limits: {broken}"
