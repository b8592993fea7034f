"""Which figures each kind of result has. A method's own come first."""

from collections.abc import Iterator

from gridbound.report import verdict_plots
from gridbound.report.canvas import Plot
from gridbound.report.contingency_plots import contingency_plots, unsecured_plot
from gridbound.report.diagram import point_diagrams, range_diagram
from gridbound.report.history_plots import convergence, stage_plots
from gridbound.report.range_plots import (
    branch_loading,
    point_as_ranges,
    ranges_by_unit,
    voltage_bands,
)
from gridbound.report.risk_plots import rates_plot
from gridbound.report.schedule_plots import schedule_plots
from gridbound.report.series_plots import series_plots
from gridbound.report.set_plots import ellipses, memberships
from gridbound.report.swing_plots import stability_plots
from gridbound.results.bounds import BoundsResult
from gridbound.results.contingencies import ContingencyResult
from gridbound.results.crosscheck import CrosscheckResult
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.estimates import EstimateResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.n_minus_1 import OutageResult
from gridbound.results.of_model import StackedResult
from gridbound.results.opf_series import OpfSeriesResult
from gridbound.results.optima import GapResult
from gridbound.results.points import OpfResult, PowerFlowResult, VarResult
from gridbound.results.probabilistic import ProbabilisticResult
from gridbound.results.result import Result
from gridbound.results.risk import RiskResult
from gridbound.results.robust import RobustResult
from gridbound.results.series import SeriesResult
from gridbound.results.stability import MarginResult
from gridbound.results.study import StudyResult

Plots = Iterator[Plot | None]


def plots_of(result: Result) -> list[Plot]:
    plots: Plots = iter(())
    match result:
        case StudyResult():
            plots = _of_study(result)
        case BoundsResult():
            plots = _of_bounds(result)
        case OpfSeriesResult():
            plots = schedule_plots(result)
        case SeriesResult():
            plots = series_plots(result)
        case ContingencyResult():
            plots = contingency_plots(result)
        case ProbabilisticResult():
            plots = _of_distribution(result)
        case StackedResult():  # one state's diagram would pass for that of them all
            plots = iter([convergence(result)])
        case OutageResult() if result.last_objective is not None:  # its history is the optimum's
            plots = iter([unsecured_plot(result)])
        case PowerFlowResult():
            plots = _of_point(result)
        case CrosscheckResult():
            plots = iter(verdict_plots.crosscheck_plots(result.run_rows))
    return [plot for plot in plots if plot]


def _of_study(result: StudyResult) -> Plots:
    rows, start = result.bound_rows, result.start
    yield verdict_plots.tightest_limits([row for row in result.limit_rows if not row["trivial"]])
    yield voltage_bands(result.network, rows, result.certified_rows)
    yield branch_loading(result.network, rows)
    yield from ranges_by_unit(rows)
    yield from point_diagrams(start)
    yield verdict_plots.second_opinions(result.run_rows)
    yield convergence(start)


def _of_bounds(result: BoundsResult) -> Plots:
    if isinstance(result, FuzzyResult):
        yield from memberships(result)
    if isinstance(result, EllipsoidResult):
        yield ellipses(result)
        yield verdict_plots.tightest_limits(result.limit_rows)
    yield voltage_bands(result.network, result.bound_rows)
    yield branch_loading(result.network, result.bound_rows)
    yield from ranges_by_unit(result.bound_rows)
    yield range_diagram(result.network, result.bound_rows, "lowest voltage")


def _of_distribution(result: ProbabilisticResult) -> Plots:
    spread = [
        row
        | {"min": row["mean"] - 2 * row["std"], "max": row["mean"] + 2 * row["std"]}
        | {"base": row["mean"], "kind": "mean ± 2 deviations"}
        for row in result.statistic_rows
    ]
    yield verdict_plots.violation_chances(result.limit_rows)
    yield voltage_bands(result.network, spread)
    yield from ranges_by_unit(spread)
    yield range_diagram(result.network, spread, "mean voltage less 2 deviations")


def _of_point(result: PowerFlowResult) -> Plots:
    match result:
        case MarginResult():
            yield from stability_plots(result)
        case EstimateResult():
            yield verdict_plots.residuals(result.measurement_rows)
        case VarResult():
            yield verdict_plots.allocation(result.allocation_rows)
        case GapResult():
            yield verdict_plots.bound_history(result)
            yield verdict_plots.gaps(result)
        case RiskResult():
            yield rates_plot(result)
        case RobustResult():
            yield verdict_plots.tightest_limits(result.limit_rows)
    rows = point_as_ranges(result) if result.solved else ()
    yield from point_diagrams(result)
    yield voltage_bands(result.network, rows)
    yield branch_loading(result.network, rows)
    yield convergence(result)
    if isinstance(result, OpfResult):
        yield from stage_plots(result)
