"""Which figures each kind of result has. A method's own come first."""

from collections.abc import Iterator

from gridbound.api.crosscheck.comparison import CrosscheckResult
from gridbound.api.study.result import StudyResult
from gridbound.report import verdict_plots
from gridbound.report.canvas import Plot
from gridbound.report.diagram import point_diagrams, range_diagram
from gridbound.report.history_plots import convergence, stage_plots
from gridbound.report.range_plots import (
    branch_loading,
    point_as_ranges,
    ranges_by_unit,
    voltage_bands,
)
from gridbound.report.set_plots import ellipses, memberships
from gridbound.report.swing_plots import stability_plots
from gridbound.results.bounds import BoundsResult
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.estimates import EstimateResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.optima import GapResult, RobustResult
from gridbound.results.points import OpfResult, PowerFlowResult, VarResult
from gridbound.results.probabilistic import ProbabilisticResult
from gridbound.results.result import Result
from gridbound.results.stability import MarginResult

Plots = Iterator[Plot | None]


def plots_of(result: Result) -> list[Plot]:
    plots: Plots = iter(())
    match result:
        case StudyResult():
            plots = _of_study(result)
        case BoundsResult():
            plots = _of_bounds(result)
        case ProbabilisticResult():
            plots = _of_distribution(result)
        case PowerFlowResult():
            plots = _of_point(result)
        case CrosscheckResult():
            plots = iter(verdict_plots.crosscheck_plots(result._runs))
    return [plot for plot in plots if plot]


def _of_study(result: StudyResult) -> Plots:
    # On a large network the approximate bounds fill in for those that were not searched.
    rows = list({row["quantity"]: row for row in (*result._approximate, *result._rows)}.values())
    yield verdict_plots.tightest_limits(result._limits)
    yield voltage_bands(result.network, rows, result._certified)
    yield branch_loading(result.network, rows)
    yield from ranges_by_unit(result._rows)
    yield from point_diagrams(result.opf)
    yield verdict_plots.second_opinions(result._runs)
    yield convergence(result.opf)


def _of_bounds(result: BoundsResult) -> Plots:
    if isinstance(result, FuzzyResult):
        yield from memberships(result)
    if isinstance(result, EllipsoidResult):
        yield ellipses(result)
        yield verdict_plots.tightest_limits(result._limits)
    yield voltage_bands(result.network, result._rows)
    yield branch_loading(result.network, result._rows)
    yield from ranges_by_unit(result._rows)
    yield range_diagram(result.network, result._rows, "lowest voltage")


def _of_distribution(result: ProbabilisticResult) -> Plots:
    spread = [
        row
        | {"min": row["mean"] - 2 * row["std"], "max": row["mean"] + 2 * row["std"]}
        | {"base": row["mean"], "kind": "mean ± 2 deviations"}
        for row in result._statistics
    ]
    yield verdict_plots.violation_chances(result._limits)
    yield voltage_bands(result.network, spread)
    yield from ranges_by_unit(spread)
    yield range_diagram(result.network, spread, "mean voltage less 2 deviations")


def _of_point(result: PowerFlowResult) -> Plots:
    match result:
        case MarginResult():
            yield from stability_plots(result)
        case EstimateResult():
            yield verdict_plots.residuals(result._measurements)
        case VarResult():
            yield verdict_plots.allocation(result._allocation)
        case GapResult():
            yield verdict_plots.gaps(result)
        case RobustResult():
            yield verdict_plots.tightest_limits(result._limits)
    rows = point_as_ranges(result) if result.solved else ()
    yield from point_diagrams(result)
    yield voltage_bands(result.network, rows)
    yield branch_loading(result.network, rows)
    yield convergence(result)
    if isinstance(result, OpfResult):
        yield from stage_plots(result)
