"""State estimation from SCADA and PMU together (section 2.4), and the paper's two comparators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.measurements import ACROSS, ALONG, Reading, angle_references
from gridbound.cases.network.network import Network
from gridbound.solvers.kronecker.least_squares import Fit, System, iterate, linear_least_squares
from gridbound.solvers.kronecker.network_rows import NetworkRows
from gridbound.solvers.powerflow.admittance import Admittance

STATIONARY_STEP = 1e-9
# With the voltages of its neighbours fixed, a zero injection can no longer be exact.
PSEUDO_SIGMA_PU = 1e-4


@dataclass(frozen=True)
class Estimation:
    """Equation (10). The first rows of the system are the readings, each divided by its sigma."""

    rows: NetworkRows
    system: System
    start: Floats
    readings: Sequence[Reading]
    used: Bools

    @classmethod
    def of(
        cls, net: Network, readings: Sequence[Reading], used: Bools, zero: Bools, start: Complexes
    ) -> "Estimation":
        rows = NetworkRows(net, Admittance.of(net), start)
        rows.add_readings(readings, used / np.array([reading.sigma for reading in readings]))
        rows.hold_at_zero(zero)
        rows.hold_angles(
            angle_references(net, [r for r, is_used in zip(readings, used, strict=True) if is_used])
        )
        return cls(rows, *rows.system(), readings, used)


def kronecker(problem: Estimation) -> Fit:
    return iterate(problem.system, problem.start, shortest_step=STATIONARY_STEP)


def gauss_newton(problem: Estimation) -> Fit:
    """Equation (9): full steps in polar coordinates, where the truncation is not exact."""
    buses = len(problem.rows.start)

    def polar_step(system: System, x: Floats) -> Floats:
        residual, jacobian = system.linearised(x)
        voltage = problem.rows.voltages(x)
        step = linear_least_squares(jacobian, -residual, system.exact)[0]
        relative = problem.rows.voltages(step) / voltage
        moved = voltage * (1 + relative.real) * np.exp(1j * relative.imag)
        return np.r_[moved.real, moved.imag, (x + step)[2 * buses :]]

    return iterate(problem.system, problem.start, polar_step, shortest_step=STATIONARY_STEP)


def pmu_first(problem: Estimation) -> Fit:
    """Take the voltages that phasors determine from them alone, then fit the rest to SCADA."""
    system, x, buses = problem.system, problem.start.copy(), len(problem.rows.start)
    is_phasor = problem.used & [
        r.form in (ALONG, ACROSS) and (r.quantity.kind != "va" or r.quantity.branch < 0)
        for r in problem.readings
    ]
    seen = _seen_by_phasors(problem, is_phasor)
    known = np.flatnonzero(np.r_[seen, seen, np.zeros(len(x) - 2 * buses, dtype=bool)])
    rest = np.setdiff1d(np.arange(len(x)), known)
    residual, jacobian = system.linearised(x)
    phasors = np.flatnonzero(is_phasor)
    phasors = phasors[np.diff(jacobian[phasors][:, rest].indptr) == 0]
    if len(known):
        x[known] += linear_least_squares(jacobian[phasors][:, known], -residual[phasors])[0]

    weights = np.where(system.exact, 1 / PSEUDO_SIGMA_PU, 1)
    soft = system.a.substituted(x, rest).stacked(np.arange(len(weights)), weights)
    fit = iterate(
        System(soft, weights * system.b, np.zeros(len(weights), dtype=bool)),
        x[rest],
        shortest_step=STATIONARY_STEP,
    )
    x[rest] = fit.x
    return replace(fit, x=x)


def _seen_by_phasors(problem: Estimation, is_phasor: Bools) -> Bools:
    """Buses with a voltage phasor, and those that a current phasor ties to one."""
    net = problem.rows.net
    whole = [
        r.quantity
        for r, chosen in zip(problem.readings, is_phasor, strict=True)
        if chosen and r.form == ALONG
    ]
    seen = np.isin(np.arange(len(net.buses)), [q.bus for q in whole if q.branch < 0])
    ends = (
        np.array([(q.bus, q.far_bus(net)) for q in whole if q.branch >= 0], dtype=int)
        .reshape(-1, 2)
        .T
    )
    ties = sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(seen),) * 2)
    group = csgraph.connected_components(ties, directed=False)[1]
    return np.isin(group, group[seen])
