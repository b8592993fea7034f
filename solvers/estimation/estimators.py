"""The paper's estimator, which fits SCADA and PMU together, and its two comparators."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.estimate_answer import PSEUDO_SIGMA_PU
from gridbound.cases.network.measurements import ALONG
from gridbound.solvers.estimation.system import Estimation
from gridbound.solvers.kronecker.least_squares import Fit, System, iterate, linear_least_squares

STATIONARY_STEP = 1e-9  # in pu: far below any meter's σ, and still above the step's rounding

Estimator = Callable[[Estimation], Fit]


def kronecker(problem: Estimation) -> Fit:
    """Equation (10), with the exact line search."""
    return iterate(problem.system, problem.start, shortest_step=STATIONARY_STEP)


def gauss_newton(problem: Estimation) -> Fit:
    """Equation (9): full steps in polar coordinates, where the truncation is not exact."""
    buses = len(problem.rows.start)

    def polar_step(system: System, x: Floats) -> Floats:
        residual, jacobian = system.linearised(x)
        voltage = problem.rows.voltages(x)
        step = linear_least_squares(jacobian, -residual, system.exact)[0]
        relative = problem.rows.voltages(step) / voltage  # Δ|V| ÷ |V| + j·Δθ
        moved = voltage * (1 + relative.real) * np.exp(1j * relative.imag)
        return np.r_[moved.real, moved.imag, (x + step)[2 * buses :]]

    return iterate(problem.system, problem.start, polar_step, shortest_step=STATIONARY_STEP)


def pmu_first(problem: Estimation) -> Fit:
    """Take the voltages that phasors determine from them alone, then fit the rest to SCADA."""
    system, x = problem.system, problem.start.copy()
    known = problem.rows.voltage[:, seen_by_phasors(problem)].ravel()
    rest = np.setdiff1d(np.arange(len(x)), known)
    if len(known):
        # Phasors are linear in the voltages, so one step fits them.
        residual, jacobian = system.linearised(x)
        phasors = np.flatnonzero(problem.used & [r.is_clocked for r in problem.readings])
        phasors = phasors[np.diff(jacobian[phasors][:, rest].indptr) == 0]
        x[known] += linear_least_squares(jacobian[phasors][:, known], -residual[phasors])[0]

    weights, exact = np.ones(len(system.b)), system.exact.copy()
    weights[problem.zero_rows], exact[problem.zero_rows] = 1 / PSEUDO_SIGMA_PU, False
    of_rest = system.a.substituted(x, rest).stacked(np.arange(len(weights)), weights)
    second = System(of_rest, weights * system.b, exact)
    fit = iterate(second, x[rest], shortest_step=STATIONARY_STEP)
    x[rest] = fit.x
    return replace(fit, x=x)


def seen_by_phasors(problem: Estimation) -> Bools:
    """Buses with a voltage phasor, and those that a chain of current phasors ties to one."""
    net, buses = problem.rows.net, len(problem.rows.start)
    used = (problem.readings[k] for k in np.flatnonzero(problem.used).tolist())
    phasors = [reading.quantity for reading in used if reading.form == ALONG]
    currents = [phasor for phasor in phasors if phasor.branch >= 0]
    ends = np.array([[q.bus for q in currents], [q.far_bus(net) for q in currents]], dtype=int)
    ties = sparse.coo_array((np.ones(len(currents)), ends), shape=(buses, buses))
    group = csgraph.connected_components(ties, directed=False)[1]
    return np.isin(group, [group[phasor.bus] for phasor in phasors if phasor.branch < 0])
