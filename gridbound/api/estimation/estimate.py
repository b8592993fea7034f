"""State estimation, with its tests of observability and of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gridbound.api.flow import physics_failure
from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.check import check_point
from gridbound.cases.errors import require_choice
from gridbound.cases.formats.table import Source
from gridbound.cases.network.measurements import (
    Measurement,
    read_measurements,
    readings,
    zero_injection_buses,
)
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.topology import name_buses
from gridbound.results.estimates import EstimateResult
from gridbound.results.result import NOT_CONVERGED, SOLVED, Stopwatch, records, some_of
from gridbound.solvers.estimation import estimators
from gridbound.solvers.estimation.estimators import Estimation
from gridbound.solvers.kronecker.estimation_quality import Covariance, unobservable_buses
from gridbound.solvers.kronecker.least_squares import Fit
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.linear_flow import LinearFlow
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.solve import implied_point

METHODS = ("kronecker", "gauss-newton", "pmu-first", "ipopt")
CONFIDENCE = 0.99
LEAST_SUSPICIOUS = 3.0
CRITICAL_REDUNDANCY = 1e-6
MOST_REMOVED = 50


def estimate(
    net: Network,
    measurements: Source,
    *,
    method: str = "kronecker",
    zero_injections: bool = True,
    remove_bad_data: bool = True,
    progress: Progress | None = None,
) -> EstimateResult:
    """Estimate the voltages from a table with the columns `quantity`, `value` and `sigma`.

    With `zero_injections`, buses that have no load or generator inject exactly nothing.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    watch, measured = Stopwatch(), read_measurements(net, measurements)
    job = _Job(
        net,
        measured,
        method,
        zero_injection_buses(net) & zero_injections,
        watch,
        progress or no_progress,
    )
    if (unseen := unobservable_buses(net, readings(net, measured), job.zero)).any():
        numbers = net.buses.number[unseen]
        return job.result(
            f"the measurements do not determine the voltage of {name_buses(numbers)}",
            unobservable=tuple(numbers.tolist()),
        )
    watch.built()
    # The tests of the data hold only for the optimal fit, which pmu-first is not.
    optimal = "kronecker" if method == "pmu-first" else method
    problem, fit = job.fit(optimal)
    if not fit.is_stationary:
        return job.result(f"the estimate did not settle in {len(fit.residuals) - 1} iterations")
    try:
        covariance = Covariance(problem, fit.x)
    except RuntimeError:
        return job.result("at the estimate, the measurements do not determine every voltage")
    scores, removed = job.scores(problem, fit, covariance), np.full(len(measured), np.nan)
    while remove_bad_data and scores.suspect is not None and (~job.used).sum() < MOST_REMOVED:
        worst = scores.suspect
        removed[worst], job.used[worst] = scores.normalised[worst], False
        twins = np.flatnonzero(job.used & (covariance.drop(worst) > 0.999))
        if len(twins):
            job.warnings.append(
                f"{measured[worst].quantity.name} was removed as bad, but the error may as well "
                f"be in {some_of(measured[k].quantity.name for k in twins)}"
            )
        problem, fit = job.fit(optimal)
        if not fit.is_stationary:
            return job.result("the estimate did not settle once bad data were removed")
        scores = job.scores(problem, fit, covariance)
    if not job.used.all():  # the updates were linearised where the bad data had bent the estimate
        covariance = Covariance(problem, fit.x)
        scores = job.scores(problem, fit, covariance)
    if method == "pmu-first" and not job.fit(method)[1].is_stationary:
        return job.result("the fit to the SCADA measurements did not settle")
    return job.solved(scores, removed, covariance)


@dataclass(frozen=True)
class _Scores:
    chi_square: float
    limit: float
    normalised: Floats
    critical: Bools
    suspect: int | None


class _Job:
    def __init__(
        self,
        net: Network,
        measured: list[Measurement],
        method: str,
        zero: Bools,
        watch: Stopwatch,
        progress: Progress,
    ) -> None:
        self._progress = progress
        self.net, self.measured, self.method = net, measured, method
        self.zero, self.watch = zero, watch
        self.used = np.ones(len(measured), dtype=bool)
        self.warnings = list(net.warnings)
        self.history = list[float]()
        # Neither the stored voltages nor the dispatch are measurements, so the start uses neither.
        linear, top = LinearFlow(net), net.topology
        flat = np.ones(len(net.buses))
        self.voltage: Complexes = linear.magnitudes(
            flat, np.flatnonzero(top.bus_on), 10.0
        ) * np.exp(1j * linear.angles(0 * flat, top.reference))

    def fit(self, method: str) -> tuple[Estimation, Fit]:
        self._progress("Fitting the measurements", int((~self.used).sum()), None)
        problem = Estimation.of(
            self.net,
            readings(self.net, self.measured, self.used),
            self.used,
            self.zero,
            self.voltage,
        )
        if method == "ipopt":
            from gridbound.solvers.estimation.by_ipopt import by_ipopt

            problem, fit = by_ipopt(problem, self.zero)
        else:
            fit = getattr(estimators, method.replace("-", "_"))(problem)
        self.voltage = problem.rows.voltages(np.nan_to_num(fit.x))
        self.history += fit.residuals[bool(self.history) :]
        return problem, fit

    def scores(self, problem: Estimation, fit: Fit, covariance: Covariance) -> _Scores:
        """The chi-square test, and the largest normalised residual if either test fails."""
        system, count = problem.system, int(self.used.sum())
        residual = (system.a(fit.x) - system.b)[: len(self.used)]
        freedom = count + len(system.b) - len(self.used) - len(fit.x)
        redundancy = 1 - covariance.leverage
        critical = self.used & (redundancy < CRITICAL_REDUNDANCY)
        normalised = np.where(
            self.used & ~critical, abs(residual) / np.sqrt(abs(redundancy) + 1e-300), 0
        )
        total = float(residual @ residual)
        limit = float(special.chdtri(max(freedom, 1), 1 - CONFIDENCE))
        # Among many measurements the sum hides one gross error, so the largest is tested too.
        threshold = (
            LEAST_SUSPICIOUS
            if total > limit
            else max(LEAST_SUSPICIOUS, -special.ndtri((1 - CONFIDENCE) / (2 * count)))
        )
        return _Scores(
            total,
            limit,
            normalised,
            critical,
            int(normalised.argmax()) if normalised.max() > threshold else None,
        )

    def solved(self, scores: _Scores, removed: Floats, covariance: Covariance) -> EstimateResult:
        net, quantities = self.net, [m.quantity for m in self.measured]
        status = np.select([~self.used, scores.critical], ["bad", "critical"], "used").astype(
            object
        )
        if scores.suspect is not None:
            status[scores.suspect] = "suspect"
            self.warnings.append(
                "bad data remain in the estimate; the most suspect is "
                f"{quantities[scores.suspect].name}"
            )
        elif scores.chi_square > scores.limit:
            self.warnings.append(
                "the residuals fail the chi-square test, though no one measurement stands out; "
                "are the sigmas too small?"
            )
        for kind, text in (
            ("bad", "removed as bad data"),
            ("critical", "critical, so an error in them cannot be seen"),
        ):
            if names := [q.name for q, own in zip(quantities, status, strict=True) if own == kind]:
                self.warnings.append(f"{text}: {some_of(names)}")
        estimates = Measures(FlowEquations.of(net), quantities, self.voltage).table(
            self.voltage[None]
        )[0]
        columns = {
            "row": range(1, len(quantities) + 1),
            "quantity": [q.name for q in quantities],
            "value": [m.value for m in self.measured],
            "sigma": [m.sigma for m in self.measured],
            "estimate": estimates * [q.scale(net) for q in quantities],
            "normalised_residual": np.where(
                self.used, np.where(scores.critical, np.nan, scores.normalised), removed
            ),
            "status": status,
        }
        return self.result(
            "",
            chi_square=scores.chi_square,
            chi_square_limit=scores.limit,
            _measurements=tuple(records(columns)),
            _deviations=None if self.method == "pmu-first" else covariance.deviations(self.voltage),
        )

    def result(self, failure: str, **parts: Any) -> EstimateResult:
        free = ~self.zero | (self.method == "pmu-first") | bool(failure)
        net, point = implied_point(
            self.net, self.voltage.real.clip(-9, 9) + 1j * self.voltage.imag.clip(-9, 9), free, free
        )
        check = check_point(net, point)
        failure = failure or physics_failure(check)
        return EstimateResult(
            network=net,
            status=NOT_CONVERGED if failure else SOLVED,
            message=failure,
            method=self.method,
            iterations=max(len(self.history) - 1, 0),
            warnings=tuple(self.warnings),
            check=check,
            _point=point,
            _history=tuple(
                {"iteration": k, "residual": norm} for k, norm in enumerate(self.history)
            ),
            seconds=self.watch.read(),
            **parts,
        )
