"""Pyomo's solver interface, for the solvers that `SolverFactory` offers."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from gridbound.solvers.algebraic import run as codes
from gridbound.solvers.algebraic.run import Run

_TERMINATION = {
    codes.OPTIMAL: (TerminationCondition.optimal, SolverStatus.ok),
    codes.ACCEPTABLE: (TerminationCondition.optimal, SolverStatus.ok),
    codes.LOCALLY_INFEASIBLE: (TerminationCondition.infeasible, SolverStatus.warning),
    codes.DIVERGING: (TerminationCondition.unbounded, SolverStatus.warning),
    codes.STOPPED_BY_USER: (TerminationCondition.userInterrupt, SolverStatus.aborted),
    codes.FEASIBLE: (TerminationCondition.feasible, SolverStatus.ok),
    codes.OUT_OF_ITERATIONS: (TerminationCondition.maxIterations, SolverStatus.warning),
    codes.OUT_OF_CPU_TIME: (TerminationCondition.maxTimeLimit, SolverStatus.warning),
    codes.OUT_OF_WALL_TIME: (TerminationCondition.maxTimeLimit, SolverStatus.warning),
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
        """Solve, and load the variables unless the solver failed to converge.

        Args:
            model: A continuous Pyomo model. What is odd about it is issued as a `UserWarning`.
            options: They go to the solver, over those in `self.options`.
            tee: Whether the iterations are printed.
            load_solutions: Without it, `model.solutions.load_from` takes them from the results.
            warmstart: Whether the solver also starts from the last multipliers.
            timelimit: In seconds of wall time; by default none.
        """
        run = self._run(model, {**self.options, **(options or {})}, tee, warmstart, timelimit)
        self.history = run.history
        for warning in run.warnings:
            warnings.warn(f"{self.name}: {warning}", stacklevel=2)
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
