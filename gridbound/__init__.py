"""Power-grid optimisation under uncertainty, with the evidence for every answer."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridbound import _pyomo_hook
from gridbound._version import __version__ as __version__
from gridbound.results import display as _display

if TYPE_CHECKING:
    from gridbound import models
    from gridbound._pyomo_hook import register_as_ipopt
    from gridbound.api.crosscheck.run import crosscheck
    from gridbound.api.estimation.estimate import estimate
    from gridbound.api.estimation.synthetic import synthetic_measurements
    from gridbound.api.flow import power_flow
    from gridbound.api.optimum.gap import optimality_gap
    from gridbound.api.optimum.n_minus_1 import n_minus_1_dispatch
    from gridbound.api.optimum.of_model import solve
    from gridbound.api.optimum.of_network import optimal_power_flow
    from gridbound.api.optimum.risk import chance_constrained_dispatch
    from gridbound.api.optimum.robust import robust_dispatch
    from gridbound.api.optimum.series.run import optimal_power_flow_series
    from gridbound.api.optimum.var import allocate_var
    from gridbound.api.outages.analysis import outage_analysis
    from gridbound.api.polynomials import solve_polynomials
    from gridbound.api.ranges.bounds import bounds
    from gridbound.api.ranges.ellipsoids import ellipsoid_bounds, enclosing_ellipsoid
    from gridbound.api.ranges.fuzzy import fuzzy_bounds
    from gridbound.api.ranges.probabilistic import probabilistic_power_flow
    from gridbound.api.ranges.variation import largest_variation
    from gridbound.api.series import power_flow_series
    from gridbound.api.stability.dispatch import secure_dispatch
    from gridbound.api.stability.simulation import simulate, stability_margins
    from gridbound.api.study.run import study
    from gridbound.cases.errors import InputError, NoSolutionError
    from gridbound.cases.formats.catalog import load
    from gridbound.cases.formats.files import save
    from gridbound.cases.network.costs import PiecewiseLinearCost, PolynomialCost
    from gridbound.cases.network.network import Network
    from gridbound.cases.uncertainty.boxes import Box, FuzzyBox
    from gridbound.cases.uncertainty.convex_sets import Ellipsoid, Polytope
    from gridbound.cases.uncertainty.distributions import Distribution
    from gridbound.papers.result import ReproductionResult, reproduce
    from gridbound.report.history_plots import plot_histories
    from gridbound.report.output import write_report
    from gridbound.results.bounds import BoundsResult, VariationResult
    from gridbound.results.contingencies import ContingencyResult
    from gridbound.results.controlled import ControlledFlowResult
    from gridbound.results.crosscheck import CrosscheckResult
    from gridbound.results.ellipsoids import EllipsoidResult
    from gridbound.results.estimates import EstimateResult
    from gridbound.results.extremum import ExtremumResult
    from gridbound.results.fuzzy import FuzzyResult
    from gridbound.results.n_minus_1 import OutageResult
    from gridbound.results.of_model import ModelResult
    from gridbound.results.opf_series import OpfSeriesResult
    from gridbound.results.optima import ConvexResult, GapResult
    from gridbound.results.points import OpfResult, PowerFlowResult, VarResult
    from gridbound.results.polynomials import PolynomialResult
    from gridbound.results.probabilistic import ProbabilisticResult
    from gridbound.results.result import Interrupted, Result
    from gridbound.results.risk import RiskResult
    from gridbound.results.robust import RobustResult
    from gridbound.results.series import SeriesResult
    from gridbound.results.stability import MarginResult, SecureResult, SimulationResult
    from gridbound.results.study import StudyResult

__all__ = [
    "BoundsResult",
    "Box",
    "ContingencyResult",
    "ControlledFlowResult",
    "ConvexResult",
    "CrosscheckResult",
    "Distribution",
    "Ellipsoid",
    "EllipsoidResult",
    "EstimateResult",
    "ExtremumResult",
    "FuzzyBox",
    "FuzzyResult",
    "GapResult",
    "InputError",
    "Interrupted",
    "MarginResult",
    "ModelResult",
    "Network",
    "NoSolutionError",
    "OpfResult",
    "OpfSeriesResult",
    "OutageResult",
    "PiecewiseLinearCost",
    "PolynomialCost",
    "PolynomialResult",
    "Polytope",
    "PowerFlowResult",
    "ProbabilisticResult",
    "ReproductionResult",
    "Result",
    "RiskResult",
    "RobustResult",
    "SecureResult",
    "SeriesResult",
    "SimulationResult",
    "StudyResult",
    "VarResult",
    "VariationResult",
    "allocate_var",
    "bounds",
    "chance_constrained_dispatch",
    "crosscheck",
    "ellipsoid_bounds",
    "enclosing_ellipsoid",
    "estimate",
    "fuzzy_bounds",
    "largest_variation",
    "load",
    "models",
    "n_minus_1_dispatch",
    "optimal_power_flow",
    "optimal_power_flow_series",
    "optimality_gap",
    "outage_analysis",
    "plot_histories",
    "power_flow",
    "power_flow_series",
    "probabilistic_power_flow",
    "register_as_ipopt",
    "reproduce",
    "robust_dispatch",
    "save",
    "secure_dispatch",
    "simulate",
    "solve",
    "solve_polynomials",
    "stability_margins",
    "study",
    "synthetic_measurements",
    "write_report",
]

# Each name is imported on first use: a power flow should not wait for Pyomo or numba.
_HOMES = {
    "_pyomo_hook": ("register_as_ipopt",),
    "api.crosscheck.run": ("crosscheck",),
    "api.estimation.estimate": ("estimate",),
    "api.estimation.synthetic": ("synthetic_measurements",),
    "api.flow": ("power_flow",),
    "api.optimum.gap": ("optimality_gap",),
    "api.optimum.of_model": ("solve",),
    "api.optimum.of_network": ("optimal_power_flow",),
    "api.optimum.series.run": ("optimal_power_flow_series",),
    "api.optimum.n_minus_1": ("n_minus_1_dispatch",),
    "api.optimum.risk": ("chance_constrained_dispatch",),
    "api.optimum.robust": ("robust_dispatch",),
    "api.optimum.var": ("allocate_var",),
    "api.outages.analysis": ("outage_analysis",),
    "api.polynomials": ("solve_polynomials",),
    "results.polynomials": ("PolynomialResult",),
    "api.ranges.bounds": ("bounds",),
    "api.ranges.ellipsoids": ("ellipsoid_bounds", "enclosing_ellipsoid"),
    "api.ranges.fuzzy": ("fuzzy_bounds",),
    "api.ranges.probabilistic": ("probabilistic_power_flow",),
    "api.ranges.variation": ("largest_variation",),
    "api.series": ("power_flow_series",),
    "api.stability.dispatch": ("secure_dispatch",),
    "api.stability.simulation": ("simulate", "stability_margins"),
    "api.study.run": ("study",),
    "cases.errors": ("InputError", "NoSolutionError"),
    "cases.formats.catalog": ("load",),
    "cases.formats.files": ("save",),
    "cases.network.costs": ("PiecewiseLinearCost", "PolynomialCost"),
    "cases.network.network": ("Network",),
    "cases.uncertainty.boxes": ("Box", "FuzzyBox"),
    "cases.uncertainty.convex_sets": ("Ellipsoid", "Polytope"),
    "cases.uncertainty.distributions": ("Distribution",),
    "papers.result": ("ReproductionResult", "reproduce"),
    "report.history_plots": ("plot_histories",),
    "report.output": ("write_report",),
    "results.bounds": ("BoundsResult", "VariationResult"),
    "results.contingencies": ("ContingencyResult",),
    "results.controlled": ("ControlledFlowResult",),
    "results.crosscheck": ("CrosscheckResult",),
    "results.ellipsoids": ("EllipsoidResult",),
    "results.estimates": ("EstimateResult",),
    "results.extremum": ("ExtremumResult",),
    "results.fuzzy": ("FuzzyResult",),
    "results.of_model": ("ModelResult",),
    "results.opf_series": ("OpfSeriesResult",),
    "results.n_minus_1": ("OutageResult",),
    "results.optima": ("ConvexResult", "GapResult"),
    "results.points": ("OpfResult", "PowerFlowResult", "VarResult"),
    "results.probabilistic": ("ProbabilisticResult",),
    "results.result": ("Interrupted", "Result"),
    "results.risk": ("RiskResult",),
    "results.robust": ("RobustResult",),
    "results.series": ("SeriesResult",),
    "results.stability": ("MarginResult", "SecureResult", "SimulationResult"),
    "results.study": ("StudyResult",),
}


def __getattr__(name: str) -> Any:
    if name == "models":
        return importlib.import_module("gridbound.models")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"gridbound.{module}"), name)
    raise AttributeError(f"module 'gridbound' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _notebook() -> _display.Display:
    from gridbound.report import notebook

    return notebook


# Python run in a checkout finds this folder first, and there the other layers lie beside it.
_checkout = Path(__file__).parent.parent
if (_checkout / "pyproject.toml").is_file() and (_checkout / "solvers" / "ipopt").is_dir():
    __path__.append(str(_checkout))

_display.connect_display(_notebook)
_pyomo_hook.install()
