"""The robust dispatch."""

from dataclasses import replace

from gridbound.api.optimum.hedged import hedge_figures, hedged_optimum
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.ranges.limits import LimitJudgement, judge_case_limits
from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.results.points import OpfResult
from gridbound.results.result import Stopwatch, extended
from gridbound.results.robust import RobustResult
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.boundary.shrinking import largest_fraction, shrunk
from gridbound.solvers.ipopt_opf.hedging import HedgedModel
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.powerflow.response import CollapseError
from gridbound.solvers.robust.worst_cases import NO_POWER_FLOW, harden

BOX_PRECISION = 1 / 16  # each halving of it takes another whole robust dispatch


def robust_dispatch(
    net: Network,
    vary: tuple[float, float] = (95, 105),
    *,
    objective: str = "cost",
    workers: Workers = None,
    progress: Progress | None = None,
) -> RobustResult:
    """The best set points that keep every limit while each load ranges over these percentages.

    Units hold their voltages and share the imbalance as with a distributed slack.

    Args:
        net: The network.
        vary: The least and the most of each load's P and Q, in percent.
        objective: "cost", per hour, or "losses", in MW.
        workers: A number of threads, or a Dask client, for the boundary search.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The dispatch, its `premium`, and the verdict on each of its `limits`. If none is found,
        `largest_vary` is the largest smaller box that has one, to a sixteenth.
    """
    require_network(net)
    doubts = Box.percent(net, *vary).varied.warnings
    watch, report = Stopwatch(), progress or no_progress
    ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    if not ordinary.solved:
        return extended(ordinary, RobustResult, vary=vary, warnings=(*doubts, *ordinary.warnings))

    def has_dispatch(fraction: float) -> bool:
        smaller = shrunk(vary, fraction)
        return _hedge(ordinary, smaller, objective, workers, report, certify=False).solved

    result = _hedge(ordinary, vary, objective, workers, report, certify=True)
    if not result.solved and (fraction := largest_fraction(has_dispatch, absolute=BOX_PRECISION)):
        low, high = shrunk(vary, fraction)
        message = f"{result.message}. The largest box found to have one is {low:.10g}:{high:.10g}"
        result = replace(result, message=message, largest_vary=(low, high))
    return replace(result, warnings=(*doubts, *result.warnings), seconds=watch.read())


def _hedge(
    ordinary: OpfResult,
    vary: tuple[float, float],
    objective: str,
    workers: Workers,
    report: Progress,
    certify: bool,
) -> RobustResult:
    hedged = HedgedModel(ordinary.network, ordinary.point, objective)
    rounds, search, failure = harden(hedged, vary, workers, report)
    limits = None
    if search is not None:
        limits, failure = _judged(search, certify)
    if failure:
        failure = (
            f"no robust dispatch was found, which does not prove that there is none: {failure}"
        )
    optimum = hedged_optimum(ordinary, hedged, failure, Stopwatch())
    result = extended(optimum, RobustResult, vary=vary, **hedge_figures(ordinary, optimum, hedged))
    if limits is None or not result.solved:
        return result
    return replace(
        result,
        iterations=rounds,
        proven_safe=limits.proven_safe,
        warnings=tuple(dict.fromkeys((*result.warnings, *limits.warnings))),
        limit_rows=limits.rows,
    )


def _judged(search: RangeProblem, certify: bool) -> tuple[LimitJudgement | None, str]:
    """The verifier's view of the last search, and why the dispatch is not robust after all."""
    try:
        limits = judge_case_limits(search, certify=certify)
    except CollapseError:
        return None, NO_POWER_FLOW
    if limits.violated:
        return limits, f"loads in the box break the limits of {some_of(limits.violated)}"
    return limits, limits.verdict["message"]
