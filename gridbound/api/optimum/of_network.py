"""The optimal power flow of a network, by any method."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from gridbound.api.optimum.advice import faster_method, with_advice
from gridbound.api.optimum.methods import METHODS, OpfMethod, OpfRequest
from gridbound.api.optimum.warm_start import cold_start, require_warm_start, unusable
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.convex_answer import DC_FORMULATIONS, RELAXATIONS
from gridbound.cases.network.devices import devices_in
from gridbound.cases.network.dispatch import needs_branching, require_ordered_limits
from gridbound.cases.network.limits import meanings_of
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import OpfOptions, Range, with_free_angles
from gridbound.results.points import OpfResult, optimum_result
from gridbound.results.result import Record, Stopwatch
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.verify.capacity import capacity_shortfall
from gridbound.verify.optimum import verify_optimum
from gridbound.verify.status import proven_infeasible

CONVEX = (*DC_FORMULATIONS, *RELAXATIONS)
SLOW_TO_BUILD = 1000  # buses, above which the user is told why nothing seems to happen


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
    warm_start: OpfResult | None = None,
    diagnose: bool | None = None,
    callback: Callable[[Record], None] | None = None,
    progress: Progress | None = None,
) -> OpfResult:
    """Find a local optimum of the AC optimal power flow, the problem of `gridbound.models.opf`.

    A piecewise-linear cost whose slope falls is met by branch and bound, as in `solve`.

    Args:
        net: The network.
        method: "ipopt", "kronecker", "reduced-gradient" or "two-stage".
        objective: "cost", per hour, or "losses", in MW.
        formulation: "polar" or "rectangular"; by default the method's own. "dc", "dc-reactance",
            "soc" and "sdp" are convex models, which Clarabel solves.
        taps: Whether the transformers' ratios are free, from 0.9 to 1.1, or their range.
        phase_shifts: Whether the phase shifts are free, from −30° to 30°, or their range.
        branch_limits: Without it, ratings and angle limits are left out.
        options: They go to the solver.
        warm_start: For "kronecker", its result before a change of loads, costs or the limits'
            values. It starts from there, and afresh if that fails. One that does not fit, as after
            an outage, gives a warning and a cold start.
        diagnose: Whether Ipopt looks for the cause of a failure. By default it does so only
            after its own, and without `options`.
        callback: Called with each row of the history as it is made.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The optimum with its prices, its binding limits and the verifier's `check`.
    """
    require_network(net)
    net = with_free_angles(net)
    require_choice("method", method, METHODS)
    problem = OpfOptions(objective, taps, phase_shifts, branch_limits)
    report = progress or no_progress
    require_ordered_limits(net)
    if formulation in CONVEX:
        from gridbound.api.optimum.convex import convex_optimum

        if method != "ipopt" or taps or phase_shifts or diagnose or callback or warm_start:
            raise InputError(
                f"the formulation {formulation!r} has no other method, free transformers, "
                "diagnosis, callback or warm start"
            )
        return convex_optimum(problem.enforced(net), formulation, objective, options)

    declared, enforced = METHODS[method], problem.enforced(net)
    if warm_start is not None:
        require_warm_start(warm_start, declared, options)
    coordinates = _formulation(declared, formulation)
    needs_model = needs_branching(net, objective) or bool(devices_in(net))
    faster = "" if needs_model else faster_method(method, enforced, formulation)

    def on_row(row: Record) -> None:
        report(f"{method.capitalize()} iterations{faster}", row["iteration"], None)
        if callback:
            callback(row)

    if diagnose is None:
        diagnose = method == "ipopt" and not options
    if proof := capacity_shortfall(net):
        options = {declared.iteration_option: 0}  # there is nothing to search for
    if len(net.buses) > SLOW_TO_BUILD:
        report(f"Building the model{faster}", 0, None)

    misfit = unusable(warm_start, method, needs_model) if warm_start else ""
    restart = warm_start.restart if warm_start and not misfit else None
    watch = Stopwatch()
    request = OpfRequest(net, problem, coordinates, options, watch, on_row)
    if needs_model:
        from gridbound.api.optimum.through_model import through_model

        result = through_model(method, request, report, callback)
    else:
        result = _optimum(declared, replace(request, restart=restart), _lacking(declared, enforced))
    if misfit:
        result = replace(result, warnings=(*result.warnings, cold_start(misfit)))
    if proof:
        result = replace(result, **proven_infeasible(proof), objective=None)
    if diagnose and not result.solved:
        from gridbound.api.optimum.diagnosis import diagnosed

        result = replace(diagnosed(result, net, problem, report), seconds=watch.read())
    return with_advice(result, enforced, formulation)


def _optimum(method: OpfMethod, request: OpfRequest, warnings: tuple[str, ...]) -> OpfResult:
    answer = method.answer(request)
    verified = verify_optimum(request.net, request.problem, answer, method.soft_limits)
    if answer.misfit:
        warnings += (cold_start(answer.misfit),)
    elif request.restart and not answer.failure and verified.objective is None:
        # A method starts afresh after a failure of its own, but cannot know of this one.
        return _optimum(method, replace(request, restart=None), warnings)
    result = optimum_result(verified, method.name, answer.history, request.watch.read(), warnings)
    return replace(result, restart=answer.restart) if result.solved else result


def _formulation(method: OpfMethod, asked: str | None) -> str:
    if not asked:
        return method.formulations[0]
    require_choice("formulation", asked, ("polar", "rectangular", *CONVEX))
    if asked not in method.formulations:
        raise InputError(
            f"the method {method.name!r} is {method.formulations[0]}, and has no formulation "
            f"{asked!r}"
        )
    return asked


def _lacking(method: OpfMethod, net: Network) -> tuple[str, ...]:
    if not (limits := method.lacks(net)):
        return ()
    warning = f"the case has {meanings_of(limits)}, which the {method.name} model lacks"
    able = (other for other in reversed(METHODS.values()) if not other.lacks(net))
    if other := next(able, None):
        warning += f"; {other.name!r} meets them"
    return (warning,)
