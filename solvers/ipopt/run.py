"""Run Ipopt on a Pyomo model."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import cyipopt
import numpy as np

from gridbound.cases.errors import InputError
from gridbound.solvers.algebraic.compiled import compile_model
from gridbound.solvers.algebraic.program import Program
from gridbound.solvers.algebraic.run import INVALID_OPTION, LOCALLY_INFEASIBLE, OPTIMAL, Run
from gridbound.solvers.algebraic.solution import Solution, starting_multipliers
from gridbound.solvers.optimisation.iteration import Iteration

# No banner, and no ipopt.opt read unasked from the working folder.
QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
# Otherwise Ipopt would push the start away from the bounds at which it rests.
WARM_START = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_bound_frac": 1e-9,
    "warm_start_slack_bound_push": 1e-9,
    "warm_start_slack_bound_frac": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "mu_init": 1e-6,
}


def run_ipopt(
    model: Any,
    options: Mapping[str, Any] | None = None,
    *,
    warm_start: bool = False,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> Run:
    """Solve from the variables' values. The model keeps them until the solution is loaded."""
    began = time.perf_counter()
    program = Program(compile_model(model))
    compiled = time.perf_counter()
    history: list[Iteration] = []

    def record(restoring: int, count: int, objective: float, *measures: float) -> None:
        primal, dual, barrier, step = *measures[:3], measures[6]
        objective *= program.sign
        history.append(Iteration(count, objective, primal, dual, barrier, step, bool(restoring)))
        if on_iteration:
            on_iteration(history[-1])

    if contradiction := program.contradiction():
        code, message, solution = LOCALLY_INFEASIBLE, contradiction, Solution.at_start(program)
    elif not program.free.any():
        code, message, solution = OPTIMAL, "No variable is free.", Solution.at_start(program)
    else:
        multipliers = starting_multipliers(model, program) if warm_start else {}
        settings = {**QUIET, **(WARM_START if multipliers else {}), **(options or {})}
        x, info = _problem(program, record, settings).solve(program.start, **multipliers)
        code, message = info["status"], info["status_msg"].decode()
        if code == INVALID_OPTION:
            raise InputError(f"Ipopt cannot run with the options {dict(options or {})}: {message}")
        solution = Solution.of(program, x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    seconds = {
        "compile": compiled - began,
        "evaluate": program.seconds,
        "solve": time.perf_counter() - compiled - program.seconds,
    }
    return Run(code, message, solution, tuple(history), seconds)


def _problem(program: Program, record: Callable[..., None], options: Mapping[str, Any]) -> Any:
    class Callbacks:
        objective, gradient = program.objective, program.gradient
        constraints, jacobian, hessian = program.constraints, program.jacobian, program.hessian
        jacobianstructure, hessianstructure = program.jacobianstructure, program.hessianstructure
        intermediate = staticmethod(record)

    problem = cyipopt.Problem(
        n=len(program.start),
        m=len(program.live),
        problem_obj=Callbacks(),
        lb=program.low,
        ub=program.high,
        cl=program.row_low[program.live],
        cu=program.row_high[program.live],
    )
    for name, value in options.items():
        _set_option(problem, name, value)
    return problem


def _set_option(problem: Any, name: str, value: Any) -> None:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, np.generic):
        value = value.item()
    # Ipopt takes no whole number for a real option such as max_cpu_time.
    for attempt in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            return problem.add_option(name, attempt)
        except TypeError:
            continue
    raise InputError(f"Ipopt has no option {name!r} that takes the value {value!r}")
