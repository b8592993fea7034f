"""The main job: an optimum, how far things move from it, and second opinions on both."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from gridbound.api.bounds_result import ATTAINED, SIDES, BoundsResult
from gridbound.api.margins import QuantityLimit, assess, quantity_limits
from gridbound.api.optimum import optimal_power_flow
from gridbound.api.point_result import OpfResult
from gridbound.api.range_problem import RangeProblem, Unsolvable
from gridbound.api.result import Record, Stopwatch, some_of
from gridbound.api.second_opinions import ipopt_on_extremes, newton_on_optimum
from gridbound.api.study_result import StudyResult
from gridbound.cases.network import Network, require_network
from gridbound.cases.quantities import parse_quantities
from gridbound.cases.uncertainty import Box
from gridbound.solvers.batches import Progress
from gridbound.solvers.boundary.extremes import Extremes
from gridbound.solvers.boundary.landscape import CollapseError
from gridbound.solvers.boundary.search import many_starts

CONFIRMED_OF_EACH_KIND = 3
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
    """Solve the AC OPF, bound every voltage and flow round it, and cross-check the results.

    Each load's P and Q range independently over the percentages `vary`. The generators hold their
    optimal voltages and share the imbalance. A box with unsolvable parts is shrunk, with a warning.
    """
    require_network(net)
    watch, limits = Stopwatch(), quantity_limits(net)
    if quantities is None:
        limited = [limit.quantity.name for limit in limits]
        quantities = ["vm", "p", "q", "s", *limited]
    # Bad input should be refused before the long work, not after.
    names = [quantity.name for quantity in parse_quantities(net, quantities)]
    Box.percent(net, *vary)

    optimum = optimal_power_flow(net, objective=objective, progress=progress)
    watch.add_to_build(optimum.seconds.build)
    parts: dict[str, Any] = {"opf": optimum, "method": "ipopt+boundary"}
    if not optimum.solved:
        message = f"the optimal power flow has no result: {optimum.message}"
        parts |= {
            "status": optimum.status,
            "iterations": optimum.iterations,
            "warnings": optimum.warnings,
        }
        return StudyResult(network=net, message=message, vary=vary, seconds=watch.read(), **parts)

    at_optimum, used = optimum.to_network(), vary
    for _ in range(MAX_SHRINKS):
        box = Box.percent(at_optimum, *used, only="loads")
        problem = RangeProblem(at_optimum, box, names, "boundary", True, workers, progress)
        try:
            ranges, evidence = _bound_and_confirm(problem, optimum, limits)
            break
        except (CollapseError, Unsolvable) as error:
            ranges, evidence = problem.failed(error), {}
            if isinstance(error, Unsolvable) or not error.reach:
                break
            used = _shrunk(used, SHRINK_TO * error.reach)

    warnings = list(dict.fromkeys((*optimum.warnings, *ranges.warnings)))
    if used != vary:
        warnings.append(
            f"part of the box {vary[0]:g}:{vary[1]:g} has no power flow, so it was shrunk to "
            f"{used[0]:g}:{used[1]:g}"
        )
    if disputed := [run["subject"] for run in evidence.get("_runs", ()) if not run["agree"]]:
        warnings.append(f"the cross-check disagrees on: {some_of(disputed)}")
    inherited = {field.name: getattr(ranges, field.name) for field in fields(ranges)}
    parts |= {"warnings": tuple(warnings), "vary": used, "seconds": watch.read()}
    return StudyResult(**inherited | parts | evidence)


def _shrunk(vary: tuple[float, float], fraction: float) -> tuple[float, float]:
    low, high = (100 + float(f"{fraction * (end - 100):.3g}") for end in vary)
    return low, high


def _bound_and_confirm(
    problem: RangeProblem, optimum: OpfResult, limits: list[QuantityLimit]
) -> tuple[BoundsResult, Record]:
    extremes = many_starts(problem.land, problem.batches)
    runs = [
        newton_on_optimum(optimum, problem.net),
        *ipopt_on_extremes(problem, extremes, _tightest(problem, extremes, limits)),
    ]
    ranges = problem.attained(extremes)
    margins = assess(problem.net, limits, {row["quantity"]: row for row in ranges._rows})
    return ranges, {"_runs": tuple(runs), "_limits": tuple(margins)}


def _tightest(problem: RangeProblem, extremes: Extremes, limits: list[QuantityLimit]) -> list[int]:
    """The voltages and the flows nearest their limits; failing limits, those that move furthest."""
    low, high = -extremes.height[::2], extremes.height[1::2]
    rows = {row["quantity"]: row for row in problem.rows(low, high, ATTAINED)}
    index = {name: k for k, name in enumerate(rows)}
    by_margin = [
        2 * index[row["quantity"]] + SIDES.index(row["side"])
        for row in assess(problem.net, limits, rows)
    ]
    moved = extremes.height - np.outer(problem.land.base, [-1, 1]).ravel()
    moved[problem.land.has_floor(problem.land.targets)] = 0  # a small flow threatens nothing
    ranked = dict.fromkeys([*by_margin, *np.argsort(-moved, kind="stable").tolist()])
    chosen: dict[bool, dict[tuple[int, int], int]] = {True: {}, False: {}}
    for target in ranked:
        quantity = problem.quantities[target // 2]
        of_its_kind = chosen[quantity.kind == "vm"]
        if moved[target] > 1e-7 and len(of_its_kind) < CONFIRMED_OF_EACH_KIND:
            # The two ends of one branch would be much the same check.
            place = (quantity.branch, -1) if quantity.branch >= 0 else (quantity.bus, target % 2)
            of_its_kind.setdefault(place, target)
    return [target for of_a_kind in chosen.values() for target in of_a_kind.values()]
