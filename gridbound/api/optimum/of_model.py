"""The optimal power flow through its Pyomo model, which the user may have edited."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridbound.api.optimum.of_network import judged
from gridbound.cases.arrays import Complexes
from gridbound.cases.check import TOLERANCE_PU
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models import opf
from gridbound.models.blocks.base import Model, Settings
from gridbound.models.limit_map import binding_limit, is_lifted
from gridbound.models.readback import network_of, point_of
from gridbound.results.points import OpfResult
from gridbound.results.result import Record, Stopwatch
from gridbound.solvers.algebraic.run import ACCEPTABLE, LOCALLY_INFEASIBLE, Run
from gridbound.solvers.algebraic.solution import Solution
from gridbound.solvers.ipopt.run import run_ipopt
from gridbound.solvers.kronecker.from_pyomo import run_kronecker
from gridbound.solvers.opf_answer import BINDING_TOLERANCE_PU, OpfAnswer
from gridbound.solvers.parallel.progress import Progress, no_progress

SOLVER_NAMES = {"ipopt": "Ipopt", "kronecker": "the Kronecker solver"}
IPOPT_OPTIONS = {
    # Ipopt's own 1e-4 and 1e-2 would let through points that fail the physics check.
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    # A rating is squared, so relaxing a small one by the usual 1e-8 would exceed it by 1e-6.
    "bound_relax_factor": 1e-10,
    # Minimum degree suits power networks better than MUMPS's automatic choice of ordering.
    "mumps_pivot_order": 0,
    "max_iter": 1000,
}
# Where one variable meets many rows, as in a swing or a shared slack, MUMPS's matching adds fill.
WITHOUT_MATCHING = {"mumps_permuting_scaling": 0}
SLOW_TO_BUILD = 1000  # buses


def solve(
    model: Model,
    *,
    method: str = "ipopt",
    options: Mapping[str, Any] | None = None,
    warm_start: bool = False,
    progress: Progress | None = None,
) -> OpfResult:
    """Solve a model from `gridbound.models.opf`, with your edits, and load its variables.

    It starts from the variables' values; with `warm_start`, from Ipopt's last multipliers too.
    """
    settings = getattr(model, "settings", None)
    if not isinstance(settings, Settings) or settings.problem != "opf":
        raise InputError(
            "solve takes a model from gridbound.models.opf; for any other Pyomo model use "
            'SolverFactory("gridbound.ipopt")'
        )
    require_choice("method", method, SOLVER_NAMES)
    watch = Stopwatch()
    stage, report = f"{method.capitalize()} iterations", progress or no_progress
    run = _run(
        model, method, options, warm_start, lambda row: report(stage, row["iteration"], None)
    )
    result = judged(_answer(model, method, run, watch), method, partial(is_lifted, model), watch)
    if result.solved:
        run.solution.load(model)
    return result


def answer_by_ipopt(
    net: Network,
    problem: OpfOptions,
    formulation: str,
    options: Mapping[str, Any] | None,
    watch: Stopwatch,
    progress: Progress,
    on_row: Callable[[Record], None],
) -> OpfAnswer:
    if len(net.buses) > SLOW_TO_BUILD:
        progress("Building the model", 0, None)
    model = opf(
        net,
        formulation=formulation,
        objective=problem.objective,
        taps=problem.taps,
        phase_shifts=problem.phase_shifts,
        omit=() if problem.branch_limits else ("flow_limits", "angle_limits"),
    )
    watch.built()
    return _answer(model, "ipopt", _run(model, "ipopt", options, False, on_row), watch)


def _run(
    model: Model,
    method: str,
    options: Mapping[str, Any] | None,
    warm: bool,
    on_row: Callable[[Record], None],
) -> Run:
    run, defaults = (run_ipopt, IPOPT_OPTIONS) if method == "ipopt" else (run_kronecker, {})
    if method == "ipopt" and hasattr(model, "max_spread"):
        defaults = defaults | WITHOUT_MATCHING
    return run(
        model,
        {**defaults, **(options or {})},
        warm_start=warm,
        on_iteration=lambda step: on_row(step._asdict()),
    )


def _answer(model: Model, method: str, run: Run, watch: Stopwatch) -> OpfAnswer:
    watch.add_to_build(run.seconds["compile"])
    solution, failure = run.solution, _failure(SOLVER_NAMES[method], run)
    with solution.tried():
        named = (
            binding_limit(model, *bound)
            for bound in (() if failure else solution.binding(BINDING_TOLERANCE_PU))
        )
        return OpfAnswer(
            net=network_of(model),
            point=point_of(model),
            objective=solution.objective,
            prices=_prices(model, solution),
            binding=tuple(sorted(filter(None, named), key=lambda limit: -limit.shadow_price)),
            history=tuple(step._asdict() for step in run.history),
            failure=failure,
            is_rough=run.code == ACCEPTABLE,
        )


def _failure(solver: str, run: Run) -> str:
    if run.code == LOCALLY_INFEASIBLE and run.history:
        return (
            f"{solver} stopped: it found no point that meets all constraints, which does not "
            "prove that there is none"
        )
    if not run.converged:
        return f"{solver} stopped: {run.message.rstrip('.')}"
    if (violation := run.solution.max_violation) > TOLERANCE_PU:
        return f"the solver's point violates a constraint of the model by {violation:.3g}"
    return ""


def _prices(model: Model, solution: Solution) -> Complexes:
    net = model.network
    dual = dict(zip(map(id, solution.constraints), solution.duals.tolist(), strict=True))
    prices = np.full((len(net.buses), 2), np.nan)
    for part, name in enumerate(("p_balance", "q_balance")):
        for bus, balance in getattr(model, name, {}).items():
            prices[net.position_of(bus), part] = dual.get(id(balance), np.nan) / net.base_mva
    return prices.view(complex).ravel()
