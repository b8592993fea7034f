"""The power flow methods that Oh 2019 compares itself with (its section 4.1)."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Complexes, Floats
from gridbound.solvers.kronecker.least_squares import best_length
from gridbound.solvers.powerflow.admittance import Admittance
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow

Sweep = Callable[[Complexes], Complexes]


def _repeat(
    equations: FlowEquations,
    voltage: Complexes,
    injection: Complexes,
    prepare: Callable[[], Sweep],
    most: int,
) -> Flow:
    history, sweep = [], None
    with np.errstate(all="ignore"):
        while True:
            history.append(float(abs(equations.mismatch(voltage, injection)).max()))
            if history[-1] < equations.tolerance:
                return Flow(voltage, tuple(history))
            if len(history) > most or not history[-1] < 1e12:
                reason = (
                    f"a mismatch of {history[-1]:.3g} pu remains after {len(history) - 1} "
                    "iterations"
                )
                return Flow(np.nan_to_num(voltage), tuple(history), reason)
            try:
                sweep = sweep or prepare()
                voltage = sweep(voltage)
            except RuntimeError:
                return Flow(voltage, tuple(history), "its matrix is singular")


def _newton_step(equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Floats:
    return -splu(equations.jacobian(voltage)).solve(equations.mismatch(voltage, injection))


def iwamoto(equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Flow:
    """Newton's step times the multiplier that is best if the mismatch is quadratic along it."""

    def sweep(voltage: Complexes) -> Complexes:
        error = equations.mismatch(voltage, injection)
        step = _newton_step(equations, voltage, injection)
        left = equations.mismatch(equations.stepped(voltage, step), injection)
        return equations.stepped(voltage, best_length(np.array([error, -error, left]), 2.0) * step)

    return _repeat(equations, voltage, injection, lambda: sweep, 40)


def runge_kutta(equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Flow:
    """Newton's step as a differential equation, integrated by the classical rule in steps of 1."""

    def sweep(voltage: Complexes) -> Complexes:
        slopes = [_newton_step(equations, voltage, injection)]
        for part in (0.5, 0.5, 1.0):
            slopes.append(
                _newton_step(equations, equations.stepped(voltage, part * slopes[-1]), injection)
            )
        return equations.stepped(voltage, np.array([1, 2, 2, 1]) @ slopes / 6)

    return _repeat(equations, voltage, injection, lambda: sweep, 60)


def fast_decoupled(equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Flow:
    """The XB scheme: angles from P and magnitudes from Q, each by a constant matrix."""
    net, angles, sizes = equations.net, equations.free_angle, equations.free_voltage

    def prepare() -> Sweep:
        lines = net.branches
        reactance = np.where(lines.x_pu == 0, lines.r_pu, lines.x_pu)
        plain = net.edit(
            buses={"b_shunt_mvar": 0}, branches={"r_pu": 0, "x_pu": reactance, "b_pu": 0, "tap": 0}
        )
        b_prime, b_second = (
            -Admittance.of(n).bus.imag for n in (plain, net.edit(branches={"shift_deg": 0}))
        )
        by_p, by_q = (
            splu(b[rows][:, rows].tocsc()) for b, rows in ((b_prime, angles), (b_second, sizes))
        )

        def sweep(voltage: Complexes) -> Complexes:
            voltage, vm = voltage.copy(), abs(voltage)
            voltage[angles] *= np.exp(
                1j * by_p.solve(((injection - equations.power(voltage)).real / vm)[angles])
            )
            voltage[sizes] *= (
                1
                + by_q.solve(((injection - equations.power(voltage)).imag / vm)[sizes]) / vm[sizes]
            )
            return voltage

        return sweep

    return _repeat(equations, voltage, injection, prepare, 100)


def gauss_seidel(equations: FlowEquations, voltage: Complexes, injection: Complexes) -> Flow:
    """Each bus in turn solves its own equation with its neighbours' latest voltages."""
    from gridbound.solvers.powerflow.gauss_seidel_kernel import relax

    matrix = equations.admittance.bus
    arrays = (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data,
        matrix.diagonal(),
    )

    def sweep(voltage: Complexes) -> Complexes:
        return relax(
            *arrays, equations.free_angle, equations.holds_voltage.copy(), injection, voltage.copy()
        )

    return _repeat(equations, voltage, injection, lambda: sweep, 20_000)
