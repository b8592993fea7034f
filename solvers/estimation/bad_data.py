"""The outer loop of state estimation, by the test of the largest normalised residual.

1. Fit the measurements.
2. Stop unless the residuals show a suspect.
3. Remove it, and go to 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.estimate_answer import (
    EstimateAnswer,
    EstimationProblem,
    OptimalFit,
    Removal,
)
from gridbound.cases.network.measurements import readings
from gridbound.cases.network.network import Network
from gridbound.cases.network.residual_test import ResidualTest
from gridbound.cases.network.topology import name_buses
from gridbound.solvers.estimation.covariance import Covariance
from gridbound.solvers.estimation.estimators import Estimator, pmu_first, seen_by_phasors
from gridbound.solvers.estimation.observability import unobservable_buses
from gridbound.solvers.estimation.system import Estimation
from gridbound.solvers.optimisation.dispatch_start import PULL_TO_MID_BAND
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.linear_flow import LinearFlow
from gridbound.solvers.powerflow.solve import implied_point

MOST_REMOVED = 50  # each costs a fit; more than this points to a wrong network or wrong sigmas
TWIN_CORRELATION = 0.999  # residuals that move together so closely cannot be told apart
LARGEST_VOLTAGE_PU = 9  # the parts of a diverged voltage are cut to this, so its powers are finite


class NoEstimateError(Exception):
    """The estimator gave up, for the cause in the message."""


class EstimationRun:
    """One estimate. Each fit starts from the one before it."""

    def __init__(self, problem: EstimationProblem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        self._used = np.ones(len(problem.measurements), dtype=bool)
        self._readings = readings(problem.net, problem.measurements)
        self._removals, self._norms = list[Removal](), list[float]()
        self._voltage = _start(problem.net)

    def solve(
        self,
        estimator: Estimator,
        phasors_first: bool,
        remove_bad_data: bool,
        on_built: Callable[[], None],
    ) -> EstimateAnswer:
        """The data are tested by the `estimator`, since the tests hold only for the optimal fit.

        With `phasors_first`, what remains is then fitted again in two stages.
        """
        net = self._problem.net
        unseen = unobservable_buses(net, self._readings, self._problem.zero_injection)
        if unseen.any():
            numbers = net.buses.number[unseen]
            failure = f"the measurements do not determine the voltage of {name_buses(numbers)}"
            return self._answer(failure=failure, unobservable=tuple(numbers.tolist()))
        on_built()
        try:
            fit = self._tested_fit(estimator, MOST_REMOVED if remove_bad_data else 0)
            if not phasors_first:
                return self._answer(fit=fit, has_exact_zeros=True)
            staged, _ = self._fit(pmu_first, "the fit to the SCADA measurements did not settle")
            return self._answer(fit=fit, from_phasors=seen_by_phasors(staged))
        except NoEstimateError as error:
            return self._answer(failure=str(error))

    def _tested_fit(self, estimator: Estimator, most_removed: int) -> OptimalFit:
        system, x = self._fit(estimator, "the estimate did not settle")
        covariance = _covariance(system, x)
        while True:
            residuals = system.residuals(x)
            test = ResidualTest.of(residuals, covariance.leverage, self._used, system.unknowns)
            if test.suspect is None or len(self._removals) == most_removed:
                break
            self._remove(test.suspect, test.normalised[test.suspect], covariance)
            system, x = self._fit(estimator, "with bad data removed, the estimate did not settle")
        if self._removals:  # the updates were linearised where the bad data had bent the estimate
            covariance = _covariance(system, x)
        deviations = covariance.deviations(self._voltage)
        return OptimalFit(self._voltage, test.chi_square, covariance.leverage, deviations)

    def _remove(self, row: int, normalised_residual: float, covariance: Covariance) -> None:
        self._used[row] = False
        twins = np.flatnonzero(self._used & (covariance.drop(row) > TWIN_CORRELATION))
        self._removals.append(Removal(row, float(normalised_residual), tuple(twins.tolist())))
        # Without its angle, a magnitude is fitted in another form.
        self._readings = readings(self._problem.net, self._problem.measurements, self._used)

    def _fit(self, estimator: Estimator, failure: str) -> tuple[Estimation, Floats]:
        self._progress("Fitting the measurements", len(self._removals), None)
        problem = self._problem
        system = Estimation.of(
            problem.net, self._readings, self._used.copy(), problem.zero_injection, self._voltage
        )
        fit = estimator(system)
        self._voltage = system.rows.voltages(np.nan_to_num(fit.x))
        self._norms += fit.residuals[1:] if self._norms else fit.residuals
        if not fit.is_stationary:
            raise NoEstimateError(f"{failure} in {len(fit.residuals) - 1} iterations")
        return system, fit.x

    def _answer(self, has_exact_zeros: bool = False, **parts: Any) -> EstimateAnswer:
        """At the last voltages. Each bus gets the injection that they imply, or an exact zero."""
        is_free = ~(self._problem.zero_injection & has_exact_zeros)
        real, imaginary = np.clip(
            [self._voltage.real, self._voltage.imag], -LARGEST_VOLTAGE_PU, LARGEST_VOLTAGE_PU
        )
        net, point = implied_point(self._problem.net, real + 1j * imaginary, is_free, is_free)
        return EstimateAnswer(
            net, point, tuple(self._norms), removals=tuple(self._removals), **parts
        )


def _start(net: Network) -> Complexes:
    """The unloaded network: neither the stored voltages nor the dispatch are measurements."""
    linear, top, buses = LinearFlow(net), net.topology, len(net.buses)
    magnitude = linear.magnitudes(np.ones(buses), np.flatnonzero(top.bus_on), PULL_TO_MID_BAND)
    return magnitude * np.exp(1j * linear.angles(np.zeros(buses), top.reference))


def _covariance(system: Estimation, x: Floats) -> Covariance:
    try:
        return Covariance(system, x)
    except RuntimeError:
        raise NoEstimateError(
            "at the estimate, the measurements do not determine every voltage"
        ) from None
