"""What Ipopt calls while it runs: the program's functions, and a record of each iteration."""

from collections.abc import Callable
from typing import Any

import cyipopt

from gridbound.cases.arrays import Floats
from gridbound.solvers.algebraic.program import NotFiniteError, Program
from gridbound.solvers.optimisation.iteration import Iteration

RESTORATION_MODE = 1  # of Ipopt's AlgorithmMode


class IpoptCallbacks:
    """No NaN or infinity passes here, since one in a matrix crashes Ipopt's linear solver.

    Ipopt is told instead that the evaluation failed. For a value it then shortens its step, and
    for a derivative it stops. `not_finite` describes the last such failure.
    """

    def __init__(self, program: Program, on_iteration: Callable[[Iteration], None] | None) -> None:
        self.history: list[Iteration] = []
        self.not_finite = ""
        self._program, self._on_iteration = program, on_iteration
        self.jacobianstructure = program.jacobianstructure
        self.hessianstructure = program.hessianstructure

    def objective(self, x: Floats) -> float:
        return self._guarded(self._program.objective, x)

    def gradient(self, x: Floats) -> Floats:
        return self._guarded(self._program.gradient, x)

    def constraints(self, x: Floats) -> Floats:
        return self._guarded(self._program.constraints, x)

    def jacobian(self, x: Floats) -> Floats:
        return self._guarded(self._program.jacobian, x)

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        return self._guarded(self._program.hessian, x, multipliers, objective_factor)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except NotFiniteError as error:
            where = "at the start"
            if self.history:
                where = f"after iteration {self.history[-1].iteration}"
            self.not_finite = f"{error} {where}"
            raise cyipopt.CyIpoptEvaluationError from None

    def intermediate(
        self,
        mode: int,
        iteration: int,
        objective: float,
        infeasibility: float,
        dual_infeasibility: float,
        barrier: float,
        _step_norm: float,
        _regularisation: float,
        _dual_step: float,
        step: float,
        _line_search_trials: int,
    ) -> None:
        is_restoring = mode == RESTORATION_MODE
        measures = infeasibility, dual_infeasibility, barrier, step
        self.history.append(
            Iteration(iteration, self._program.sign * objective, *measures, is_restoring)
        )
        if self._on_iteration:
            self._on_iteration(self.history[-1])
