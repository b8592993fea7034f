"""Solve a convex model with Clarabel, at one scale of its objective after another."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.cases.network.convex_answer import ConvexAnswer
from gridbound.cases.network.dispatch import cost_curves
from gridbound.models.convex_flow import ConvexFlow

# Clarabel's gap is absolute below an objective of 1, and large multipliers cost it digits. So the
# objective is first given a typical slope of 1. Which scale reaches full accuracy varies.
SCALES = (1.0, 1e2, 1e-2)
SDP_SCALE = 3.0  # on top of those; it balances the cliques' multipliers with their matrices
SETTINGS: dict[str, Any] = {
    # Near an optimum of low rank, small pivots are right, and replacing them stalls the solve.
    "dynamic_regularization_enable": False,
    # The cliques are too small to share, and on a busy machine the threads wait for each other.
    "max_threads": 1,
}
# A variable without an upper limit leaves a bound only if its residual is not negative. To reward
# it by this much, which is more than Clarabel's error, gives the residual that sign.
TILT = 1e-8
# Clarabel's statuses. "Almost" is at its looser tolerances; the verifier has its own.
OPTIMA = ("Solved", "AlmostSolved")
CERTIFICATES = ("PrimalInfeasible", "AlmostPrimalInfeasible")
FAILURES = {
    "DualInfeasible": "the objective is unbounded",
    "AlmostDualInfeasible": "the objective seems unbounded",
    "MaxIterations": "its limit of iterations",
    "MaxTime": "its limit of time",
}


def answers(
    model: ConvexFlow,
    goal: Any,
    slope: float,
    options: Mapping[str, Any] | None = None,
    deadline: float = math.inf,
) -> Iterator[ConvexAnswer]:
    """One for each of `SCALES`, solved only when it is asked for, and at least one.

    `slope` is the goal's typical, and `deadline` a reading of `time.monotonic`.
    """
    if model.pairs.cliques:
        slope /= SDP_SCALE
    for scale in SCALES:
        limit = {"time_limit": max(deadline - time.monotonic(), 0.0)}
        yield solve(model, goal, scale / slope, limit | dict(options or {}))
        if time.monotonic() >= deadline:
            return


def typical_slope(model: ConvexFlow, objective: str) -> float:
    """About what 1 pu of the working base adds to the objective; 1 if nothing does."""
    net, base = model.net, model.base_mva
    if objective == "losses":
        slopes = abs(net.branches.r_pu[net.topology.branch_on]) * base**2 / net.base_mva
    else:
        slopes = np.array([abs(curve(base) - curve(0)) for curve in cost_curves(net).values()])
    return float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0


def solve(
    model: ConvexFlow, goal: Any, scale: float, options: Mapping[str, Any] | None = None
) -> ConvexAnswer:
    """Minimise scale × goal. The answer is that of the goal itself."""
    tilted = cp.Minimize(scale * goal - TILT * _unlimited(model))
    problem = cp.Problem(tilted, list(model.constraints.values()))
    settings = SETTINGS | dict(options or {})
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=settings)
    try:
        raw = chain.solve_via_data(problem, data, False, settings.pop("verbose", False), settings)
    except TypeError as error:
        raise InputError(f"an option of Clarabel was refused: {error}") from None
    answer = read_answer(model, problem, chain, inverse, raw, scale)
    if answer.claims_infeasible:
        return answer
    return replace(answer, objective=answer.objective + TILT * _unlimited(model).value / scale)


def _unlimited(model: ConvexFlow) -> Any:
    """The sum of the w that have no upper limit, and of the squared currents at those buses."""
    top = model.net.topology
    is_free = top.bus_on & np.isinf(model.net.buses.vm_max_pu)
    at_free = top.branch_on & (is_free[top.branch_from] | is_free[top.branch_to])
    if "w" not in model.variables or not at_free.any():
        return cp.Constant(0)
    w, squared_current = model.variables["w"], model.variables["squared_current"]
    return cp.sum(w[is_free]) + cp.sum(squared_current[at_free])


def read_answer(
    model: ConvexFlow, problem: cp.Problem, chain: Any, inverse: Any, raw: Any, scale: float
) -> ConvexAnswer:
    """From Clarabel's `raw` solution, by the `chain` and `inverse` with which cvxpy compiled it."""
    status = str(raw.status)
    # Read as an optimum whatever it is, for the sake of a certificate and of the last point.
    as_solved = SimpleNamespace(
        status="Solved",
        **{name: getattr(raw, name) for name in ("x", "z", "obj_val", "iterations", "solve_time")},
    )
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        problem.unpack_results(as_solved, chain, inverse)
    multipliers = {name: _multiplier(each) / scale for name, each in model.constraints.items()}
    if "cliques" in multipliers:
        multipliers["cliques"] = model.from_bases @ multipliers["cliques"]
    if status in CERTIFICATES:
        return ConvexAnswer(multipliers=multipliers, claims_infeasible=True)
    failure = ""
    if status not in OPTIMA:
        failure = f"Clarabel ended with: {FAILURES.get(status, 'a numerical failure')}"
    return ConvexAnswer(
        values={name: variable.value for name, variable in model.variables.items()},
        multipliers=multipliers,
        objective=float(problem.solution.opt_val) / scale,
        failure=failure,
    )


def _multiplier(constraint: Any) -> Floats:
    """A cone's has a column for each cone. cvxpy gives an equation's the opposite sign."""
    if isinstance(constraint, cp.SOC):
        head, rest = constraint.dual_value
        return np.vstack([np.ravel(head), np.reshape(rest, (-1, np.size(head)))])
    dual = np.ravel(constraint.dual_value)
    return -dual if isinstance(constraint, cp.constraints.Equality) else dual
