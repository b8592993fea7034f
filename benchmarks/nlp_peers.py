"""One polar OPF in CasADi, solved by Ipopt and by Uno."""

import time

import casadi as ca
import numpy as np
import unopy

import gridbound as gb
from gridbound.solvers.powerflow.admittance import pi_model


def polar_model(net: gb.Network) -> tuple[ca.Function, dict[str, np.ndarray]]:
    """Ipopt on the form without flow variables, and its arguments: the start and the bounds."""
    top, buses, units = net.topology, net.buses, net.generators
    lines, base = net.branches, net.base_mva
    count, i, k = len(buses), top.branch_from.tolist(), top.branch_to.tolist()
    vm, va = ca.SX.sym("vm", count), ca.SX.sym("va", count)
    p, q = ca.SX.sym("p", len(units)), ca.SX.sym("q", len(units))

    def at(rows, values):
        return ca.mtimes(
            ca.DM(ca.Sparsity.triplet(count, len(rows), rows, list(range(len(rows)))), 1), values
        )

    places = top.generator_at.tolist()
    p_left = at(places, p) - (buses.p_load_mw + buses.g_shunt_mw * vm**2) / base
    q_left = at(places, q) - (buses.q_load_mvar - buses.b_shunt_mvar * vm**2) / base
    (ff, ft), (tf, tt) = pi_model(net, lines.ratio * np.exp(1j * np.radians(lines.shift_deg)))
    squares = []
    for near, far, own, mutual in ((i, k, ff, ft), (k, i, tt, tf)):
        cos, sin = (vm[near] * vm[far] * f(va[near] - va[far]) for f in (ca.cos, ca.sin))
        p_flow = own.real * vm[near] ** 2 + mutual.real * cos + mutual.imag * sin
        q_flow = -own.imag * vm[near] ** 2 + mutual.real * sin - mutual.imag * cos
        p_left, q_left = p_left - at(near, p_flow), q_left - at(near, q_flow)
        squares.append(p_flow**2 + q_flow**2)
    terms = np.array([cost.coefficients for cost in units.p_cost]).T
    cost = ca.sum1(terms[0] + terms[1] * base * p + terms[2] * (base * p) ** 2)
    problem = {
        "x": ca.vertcat(vm, va, p, q),
        "f": cost,
        "g": ca.vertcat(p_left, q_left, *squares, va[i] - va[k]),
    }
    solver = ca.nlpsol(
        "opf", "ipopt", problem, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    )
    free = np.where(top.reference, 0, np.inf)
    rating = np.tile((lines.flow_limit_mva / base) ** 2, 2)
    least, most = np.radians(lines.angle_limits_deg)
    limits = {
        "x0": np.r_[buses.vm_pu, 0 * buses.vm_pu, units.p_mw / base, units.q_mvar / base],
        "lbx": np.r_[buses.vm_min_pu, -free, units.p_min_mw / base, units.q_min_mvar / base],
        "ubx": np.r_[buses.vm_max_pu, free, units.p_max_mw / base, units.q_max_mvar / base],
        "lbg": np.r_[np.zeros(2 * count), np.full(len(rating), -np.inf), least],
        "ubg": np.r_[np.zeros(2 * count), rating, most],
    }
    return solver, limits


def by_ipopt(solver: ca.Function, limits: dict[str, np.ndarray]) -> tuple[float, float]:
    """The seconds of the solve call alone, and the objective: NaN if it failed."""
    began = time.perf_counter()
    objective = float(solver(**limits)["f"])
    return time.perf_counter() - began, objective if solver.stats()["success"] else np.nan


class Buffered:
    """One output of a CasADi function, evaluated without converting to and from its matrices."""

    def __init__(self, function: ca.Function, output: int) -> None:
        self._buffer, self._evaluate = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, array in enumerate(self._inputs):
            self._buffer.set_arg(k, memoryview(array))
        for k, array in enumerate(self._outputs):
            self._buffer.set_res(k, memoryview(array))
        self._output, sparsity = self._outputs[output], function.sparsity_out(output)
        self.pattern = sparsity.nnz(), *sparsity.get_triplet()

    def __call__(self, x, *others) -> np.ndarray:
        for array, values in zip(self._inputs, (x, 0, *others), strict=True):  # 0: no parameters
            array[:] = values
        self._evaluate()
        return self._output

    def fill(self, *arguments) -> None:
        """Into the last argument."""
        arguments[-1][:] = self(*arguments[:-1])


def by_uno(solver: ca.Function, limits: dict[str, np.ndarray]) -> tuple[float, float]:
    """As `by_ipopt`, by Uno's interior-point preset on the very functions that Ipopt is given."""
    objective, constraints, gradient, jacobian, hessian = (
        Buffered(solver.get_function(f"nlp_{name}"), output)
        for name, output in (("f", 0), ("g", 0), ("grad_f", 1), ("jac_g", 1), ("hess_l", 0))
    )
    start, low, high, row_low, row_high = (
        limits[name].tolist() for name in ("x0", "lbx", "ubx", "lbg", "ubg")
    )
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(start), low, high, unopy.ZERO_BASED_INDEXING)
    model.set_initial_primal_iterate(start)
    model.set_objective(unopy.MINIMIZE, lambda x: objective(x)[0], gradient.fill)
    model.set_constraints(
        len(row_low), constraints.fill, row_low, row_high, *jacobian.pattern, jacobian.fill
    )
    count, rows, columns = hessian.pattern  # CasADi has the upper triangle
    model.set_lagrangian_hessian(count, unopy.LOWER_TRIANGLE, columns, rows, hessian.fill)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    uno = unopy.UnoSolver()
    uno.set_preset("ipopt")
    uno.set_option("logger", "SILENT")
    began = time.perf_counter()
    result = uno.optimize(model)
    is_solved = result.solution_status == unopy.SolutionStatus.FEASIBLE_KKT_POINT
    return time.perf_counter() - began, result.solution_objective if is_solved else np.nan
