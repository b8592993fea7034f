"""One polar OPF in CasADi, solved by Ipopt and by POUNCE."""

import time

import casadi as ca
import numpy as np
import pounce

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
        self._output, self.pattern = self._outputs[output], function.sparsity_out(output)

    def __call__(self, x, *others) -> np.ndarray:
        for array, values in zip(self._inputs, (x, 0, *others), strict=True):  # 0: no parameters
            array[:] = values
        self._evaluate()
        return self._output.copy()


class Callbacks:
    """The very functions that CasADi gives Ipopt, under the names of cyipopt's interface."""

    def __init__(self, solver: ca.Function) -> None:
        self._objective = Buffered(solver.get_function("nlp_f"), 0)
        self.constraints = Buffered(solver.get_function("nlp_g"), 0)
        self.gradient = Buffered(solver.get_function("nlp_grad_f"), 1)
        self.jacobian = Buffered(solver.get_function("nlp_jac_g"), 1)
        self._hessian = Buffered(solver.get_function("nlp_hess_l"), 0)

    def objective(self, x):
        return self._objective(x)[0]

    def hessian(self, x, multipliers, objective_factor):
        return self._hessian(x, objective_factor, multipliers)

    def jacobianstructure(self):
        return tuple(map(np.array, self.jacobian.pattern.get_triplet()))

    def hessianstructure(self):
        """CasADi has the upper triangle, and the lower is wanted."""
        return tuple(map(np.array, reversed(self._hessian.pattern.get_triplet())))


def by_pounce(solver: ca.Function, limits: dict[str, np.ndarray]) -> tuple[float, float]:
    """As `by_ipopt`."""
    problem = pounce.Problem(
        n=len(limits["x0"]),
        m=len(limits["lbg"]),
        problem_obj=Callbacks(solver),
        lb=limits["lbx"],
        ub=limits["ubx"],
        cl=limits["lbg"],
        cu=limits["ubg"],
    )
    problem.add_option("print_level", 0)
    began = time.perf_counter()
    _, outcome = problem.solve(x0=limits["x0"])
    return time.perf_counter() - began, outcome["obj_val"] if outcome["status"] == 0 else np.nan
