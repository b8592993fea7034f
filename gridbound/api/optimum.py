"""The optimal power flow, of a network or of a model that the user has edited."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridbound.api.flow import physics_failure
from gridbound.api.point_result import OpfResult
from gridbound.api.result import INFEASIBLE, NOT_CONVERGED, SOLVED, Stopwatch, some_of
from gridbound.cases.arrays import Complexes
from gridbound.cases.check import TOLERANCE_PU, Check, check_point
from gridbound.cases.dispatch import capacity_shortfall
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.limits import BindingLimit
from gridbound.cases.network import Network, require_network
from gridbound.models import opf
from gridbound.models.blocks.base import Model, Range, Settings
from gridbound.models.limit_map import binding_limit, is_lifted
from gridbound.models.readback import network_of, point_of
from gridbound.solvers.batches import Progress, no_progress
from gridbound.solvers.ipopt.run import ACCEPTABLE, LOCALLY_INFEASIBLE, Run, run_ipopt
from gridbound.solvers.ipopt.solution import Solution

METHODS = ("ipopt",)
BRANCH_LIMITS = {"flow_limits": ("s_from", "s_to"), "angle_limits": ("angle",)}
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
BINDING_TOLERANCE = 1e-5
SLOW_TO_BUILD = 1000  # buses


def optimal_power_flow(
    net: Network,
    *,
    method: str = "ipopt",
    objective: str = "cost",
    formulation: str = "polar",
    taps: bool | Range = False,
    phase_shifts: bool | Range = False,
    branch_limits: bool = True,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> OpfResult:
    """Find a local optimum of the AC optimal power flow.

    The problem is that of `gridbound.models.opf`. Without `branch_limits`, ratings and angle limits
    are left out. `options` go to the solver.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    watch, progress = Stopwatch(), progress or no_progress
    if len(net.buses) > SLOW_TO_BUILD:
        progress("Building the model", 0, None)
    omit = {} if branch_limits else BRANCH_LIMITS
    model = opf(
        net,
        formulation=formulation,
        objective=objective,
        taps=taps,
        phase_shifts=phase_shifts,
        omit=omit,
    )
    watch.built()
    shortfall = capacity_shortfall(net)
    # With a proof in hand there is nothing to search for.
    options = {"max_iter": 0} if shortfall else options
    run = _run(model, options, False, progress)
    left_out = tuple(stem for stems in omit.values() for stem in stems)
    return _result(model, run, watch, lambda limit, *_: limit.startswith(left_out), shortfall)


def solve(
    model: Model,
    *,
    method: str = "ipopt",
    options: Mapping[str, Any] | None = None,
    warm_start: bool = False,
    progress: Progress | None = None,
) -> OpfResult:
    """Solve a model from `gridbound.models.opf`, with your edits, and load its variables.

    It starts from the variables' values; with `warm_start`, from the last multipliers too.
    """
    settings = getattr(model, "settings", None)
    if not isinstance(settings, Settings) or settings.problem != "opf":
        raise InputError(
            "solve takes a model from gridbound.models.opf; for any other Pyomo model use "
            'SolverFactory("gridbound.ipopt")'
        )
    require_choice("method", method, METHODS)
    watch = Stopwatch()
    run = _run(model, options, warm_start, progress or no_progress)
    return _result(model, run, watch, partial(is_lifted, model))


def _run(model: Model, options: Mapping[str, Any] | None, warm: bool, progress: Progress) -> Run:
    return run_ipopt(
        model,
        {**IPOPT_OPTIONS, **(options or {})},
        warm_start=warm,
        on_iteration=lambda step: progress("Ipopt iterations", step.iteration, None),
    )


def _result(
    model: Model,
    run: Run,
    watch: Stopwatch,
    is_waived: Callable[[str, int, float], bool],
    proof: str = "",
) -> OpfResult:
    watch.add_to_build(run.seconds["compile"])
    solution = run.solution
    with solution.tried():
        net, point = network_of(model), point_of(model)
        check = check_point(net, point, is_waived)
        failure = proof or _failure(run, check)
        binding = () if failure else _binding(model, solution)
    if not failure:
        solution.load(model)
    warnings = list(net.warnings)
    if not failure and run.code == ACCEPTABLE:
        warnings.append(
            "Ipopt met only its looser tolerance for optimality, so prices are less exact"
        )
    if not failure and check.waived:
        warnings.append(f"limits that the model leaves out are exceeded: {some_of(check.waived)}")
    return OpfResult(
        network=net,
        status=INFEASIBLE if proof else NOT_CONVERGED if failure else SOLVED,
        message=failure,
        method="ipopt",
        iterations=run.iterations,
        warnings=tuple(warnings),
        check=check,
        objective=None if failure else solution.objective,
        _point=point,
        _history=tuple(step._asdict() for step in run.history),
        _prices=_prices(model, solution),
        _binding=binding,
        seconds=watch.read(),
    )


def _failure(run: Run, check: Check) -> str:
    if not run.converged:
        reason = run.message.rstrip(".")
        if run.code == LOCALLY_INFEASIBLE and run.history:
            reason = (
                "it found no point that meets all constraints, which does not prove that there "
                "is none"
            )
        left = f"a mismatch of {check.max_mismatch_pu:.3g} pu at bus {check.worst_bus}"
        if check.balanced:
            left = some_of(check.violations) and f"limits exceeded: {some_of(check.violations)}"
        return f"Ipopt stopped: {reason}" + (
            f". Its last point has {left}" if left and run.history else ""
        )
    if not check.balanced:
        return physics_failure(check)
    if check.violations:
        return f"the solver's point exceeds limits: {some_of(check.violations)}"
    if run.solution.max_violation > TOLERANCE_PU:
        return (
            "the solver's point violates a constraint of the model by "
            f"{run.solution.max_violation:.3g}"
        )
    return ""


def _prices(model: Model, solution: Solution) -> Complexes:
    """The objective's change per MW and, as the imaginary part, per MVAr of load at each bus."""
    net = model.network
    dual = dict(zip(map(id, solution.constraints), solution.duals.tolist(), strict=True))
    prices = np.full((len(net.buses), 2), np.nan)
    for part, name in enumerate(("p_balance", "q_balance")):
        for bus, balance in getattr(model, name, {}).items():
            prices[net.position_of(bus), part] = dual.get(id(balance), np.nan) / net.base_mva
    prices.setflags(write=False)
    return prices.view(complex).ravel()


def _binding(model: Model, solution: Solution) -> tuple[BindingLimit, ...]:
    named = (binding_limit(model, *bound) for bound in solution.binding(BINDING_TOLERANCE))
    return tuple(sorted(filter(None, named), key=lambda limit: -limit.shadow_price))
