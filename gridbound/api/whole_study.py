"""The main job: an optimum, how far things move from it, and second opinions on both."""

from collections.abc import Iterable

import numpy as np

from gridbound.api.bounds_result import ATTAINED, SIDES, BoundsResult
from gridbound.api.margins import LinearLimit, case_limits, judge
from gridbound.api.optimum import optimal_power_flow
from gridbound.api.point_result import OpfResult
from gridbound.api.range_problem import RangeProblem, Unsolvable
from gridbound.api.ranges import certified
from gridbound.api.result import Record, Stopwatch, extended, some_of
from gridbound.api.second_opinions import (
    certificate_on_extremes,
    ipopt_on_extremes,
    kronecker_on_optimum,
    newton_on_optimum,
)
from gridbound.api.study_result import StudyResult
from gridbound.cases.network import Network, require_network
from gridbound.cases.quantities import parse_quantities
from gridbound.cases.uncertainty import Box
from gridbound.solvers.batches import Progress
from gridbound.solvers.boundary.extremes import Extremes
from gridbound.solvers.boundary.search import many_starts
from gridbound.solvers.powerflow.response import CollapseError

CONFIRMED_OF_EACH_KIND = 3
MOST_BUSES_CERTIFIED = 3000
MAX_SHRINKS = 12
# Right at the nose of the curve, the next direction that is tried would fail too.
SHRINK_TO = 0.9


def study(
    net: Network,
    vary: tuple[float, float] = (95, 105),
    *,
    objective: str = "cost",
    quantities: str | Iterable[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> StudyResult:
    """Solve the AC OPF, bound every voltage and flow from both sides, and cross-check the results.

    Each load's P and Q range independently over the percentages `vary`. The generators hold their
    optimal voltages and share the imbalance. A box with unsolvable parts is shrunk, with a warning.
    """
    require_network(net)
    watch, limits = Stopwatch(), case_limits(net)
    if quantities is None:
        quantities = ["vm", "p", "q", "s", *(limit.name for limit in limits)]
    # Bad input should be refused before the long work, not after.
    names = [quantity.name for quantity in parse_quantities(net, quantities)]
    Box.percent(net, *vary)

    optimum = optimal_power_flow(net, objective=objective, progress=progress)
    watch.add_to_build(optimum.seconds.build)
    parts: Record = {"opf": optimum, "method": "ipopt+boundary"}
    if not optimum.solved:
        message = f"the optimal power flow has no result: {optimum.message}"
        parts |= {
            "status": optimum.status,
            "iterations": optimum.iterations,
            "warnings": optimum.warnings,
        }
        return StudyResult(network=net, message=message, vary=vary, seconds=watch.read(), **parts)

    at_optimum, used = optimum.to_network(), vary
    runs: list[Record] = []
    for _ in range(MAX_SHRINKS):
        box = Box.percent(at_optimum, *used, only="loads")
        problem = RangeProblem(at_optimum, box, names, "boundary", True, workers, progress)
        try:
            ranges, runs = _bound_and_confirm(problem, optimum, limits)
            break
        except (CollapseError, Unsolvable) as error:
            ranges = problem.failed(error, BoundsResult)
            if isinstance(error, Unsolvable) or not error.reach:
                break
            used = _shrunk(used, SHRINK_TO * error.reach)

    warnings = list(dict.fromkeys((*optimum.warnings, *ranges.warnings)))
    if used != vary:
        warnings.append(
            f"part of the box {vary[0]:g}:{vary[1]:g} has no power flow, so it was shrunk to "
            f"{used[0]:g}:{used[1]:g}"
        )
    if ranges.solved:
        runs += kronecker_on_optimum(optimum, net, objective, warnings)
        parts |= certify(problem, box, warnings)
        parts["_limits"] = tuple(judge(limits, ranges._rows, parts.get("_certified", ())))
        runs += certificate_on_extremes(at_optimum, ranges._rows, parts.get("_certified", ()))
    if disputed := [run["subject"] for run in runs if not run["agree"]]:
        warnings.append(f"the cross-check disagrees on: {some_of(disputed)}")
    return extended(
        ranges,
        StudyResult,
        warnings=tuple(warnings),
        vary=used,
        seconds=watch.read(),
        _runs=tuple(runs),
        **parts,
    )


def certify(problem: RangeProblem, box: Box, warnings: list[str]) -> Record:
    if len(problem.net.buses) > MOST_BUSES_CERTIFIED:
        warnings.append(
            f"no certificate was sought, because that is slow above {MOST_BUSES_CERTIFIED:,} "
            "buses; "
            "the method 'certified' of bounds will try"
        )
        return {}
    proof = certified(problem, box)
    warnings += [] if proof.solved else [proof.message]
    return {"_certified": proof._rows, "certified_fraction": proof.certified_fraction}


def _shrunk(vary: tuple[float, float], fraction: float) -> tuple[float, float]:
    low, high = (100 + float(f"{fraction * (end - 100):.3g}") for end in vary)
    return low, high


def _bound_and_confirm(
    problem: RangeProblem, optimum: OpfResult, limits: list[LinearLimit]
) -> tuple[BoundsResult, list[Record]]:
    extremes = many_starts(problem.land, problem.batches)
    runs = [
        newton_on_optimum(optimum, problem.net),
        *ipopt_on_extremes(problem, extremes, _tightest(problem, extremes, limits)),
    ]
    return problem.attained(extremes), runs


def _tightest(problem: RangeProblem, extremes: Extremes, limits: list[LinearLimit]) -> list[int]:
    """The voltages and the flows nearest their limits; failing limits, those that move furthest."""
    rows = problem.rows(-extremes.height[::2], extremes.height[1::2], ATTAINED)
    index = {row["quantity"]: k for k, row in enumerate(rows)}
    by_margin = [
        2 * index[row["quantity"]] + SIDES.index(row["side"]) for row in judge(limits, rows)
    ]
    moved = extremes.height - problem.land.base_height
    moved[problem.land.has_floor] = 0  # a small flow threatens nothing
    ranked = dict.fromkeys([*by_margin, *np.argsort(-moved, kind="stable").tolist()])
    chosen: dict[bool, dict[tuple[int, int], int]] = {True: {}, False: {}}
    for target in ranked:
        quantity = problem.quantities[target // 2]
        of_its_kind = chosen[quantity.kind == "vm"]
        is_voltage_or_flow = quantity.kind == "vm" or quantity.branch >= 0
        if (
            is_voltage_or_flow
            and moved[target] > 1e-7
            and len(of_its_kind) < CONFIRMED_OF_EACH_KIND
        ):
            # The two ends of one branch would be much the same check.
            place = (quantity.branch, -1) if quantity.branch >= 0 else (quantity.bus, target % 2)
            of_its_kind.setdefault(place, target)
    return [target for of_a_kind in chosen.values() for target in of_a_kind.values()]
