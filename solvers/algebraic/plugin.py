"""Pyomo's solver interface, for the solvers that `SolverFactory` offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from gridbound.solvers.algebraic.run import Run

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


class PyomoSolver(ABC):
    """After a solve, `history` holds its iterations."""

    name: str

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
        """Solve, and load the variables unless the solver failed to converge."""
        run = self._run(model, {**self.options, **(options or {})}, tee, warmstart, timelimit)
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
        return False

    @abstractmethod
    def _run(
        self, model: Any, options: Mapping[str, Any], tee: bool, warm: bool, timelimit: float | None
    ) -> Run: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None


def _results(name: str, run: Run) -> SolverResults:
    results = SolverResults()
    solver = results.solver
    solver.name, solver.message, solver.return_code = name, run.message, run.code
    solver.termination_condition, solver.status = _TERMINATION.get(run.code, _FAILURE)
    solver.iterations, solver.wallclock_time = run.iterations, sum(run.seconds.values())
    results.problem.number_of_variables = len(run.solution.variables)
    results.problem.number_of_constraints = len(run.solution.constraints)
    return results
