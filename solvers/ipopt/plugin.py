"""The solver behind `SolverFactory("gridbound.ipopt")`."""

from collections.abc import Mapping
from typing import Any, Self

import cyipopt
from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from gridbound.solvers.ipopt.run import Run, run_ipopt

_TERMINATION = {
    0: (TerminationCondition.optimal, SolverStatus.ok),
    1: (TerminationCondition.optimal, SolverStatus.ok),
    2: (TerminationCondition.infeasible, SolverStatus.warning),
    4: (TerminationCondition.unbounded, SolverStatus.warning),
    5: (TerminationCondition.userInterrupt, SolverStatus.aborted),
    6: (TerminationCondition.feasible, SolverStatus.ok),
    -1: (TerminationCondition.maxIterations, SolverStatus.warning),
    -4: (TerminationCondition.maxTimeLimit, SolverStatus.warning),
    -5: (TerminationCondition.maxTimeLimit, SolverStatus.warning),
}
_FAILURE = (TerminationCondition.solverFailure, SolverStatus.error)


class IpoptSolver:
    """Pyomo's usual solver interface. After a solve, `history` holds Ipopt's iterations."""

    name = "gridbound.ipopt"

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self.history: tuple[Any, ...] = ()

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        warmstart: bool = False,
        timelimit: float | None = None,
    ) -> SolverResults:
        """Solve, and load the variables unless Ipopt failed to converge."""
        settings: dict[str, Any] = {"print_level": 5} if tee else {}
        if timelimit is not None:
            settings["max_wall_time"] = float(timelimit)
        settings.update(self.options, **(options or {}))
        warm = warmstart or settings.get("warm_start_init_point") == "yes"
        run = run_ipopt(model, settings, warm_start=warm)
        self.history = run.history
        results = _results(self.name, run)
        if not load_solutions:
            run.solution.attach(results)
        elif run.converged:
            run.solution.load(model)
        return results

    def available(self, exception_flag: bool = True) -> bool:  # noqa: ARG002
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(cyipopt.IPOPT_VERSION)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def _results(name: str, run: Run) -> SolverResults:
    results = SolverResults()
    solver = results.solver
    solver.name, solver.message, solver.return_code = name, run.message, run.code
    solver.termination_condition, solver.status = _TERMINATION.get(run.code, _FAILURE)
    solver.iterations, solver.wallclock_time = run.iterations, sum(run.seconds.values())
    results.problem.number_of_variables = len(run.solution.variables)
    results.problem.number_of_constraints = len(run.solution.constraints)
    return results
