"""How a solver's run on a Pyomo model ended."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridbound.solvers.algebraic.solution import Solution
from gridbound.solvers.optimisation.iteration import Iteration

# Ipopt's return codes (ApplicationReturnStatus), which the other solvers borrow.
OPTIMAL, ACCEPTABLE, LOCALLY_INFEASIBLE, FAILED, INVALID_OPTION = 0, 1, 2, -3, -12


@dataclass(frozen=True)
class Run:
    """`seconds` has `compile`, `solve` and perhaps `evaluate`, which do not overlap."""

    code: int
    message: str
    solution: Solution
    history: tuple[Iteration, ...]
    seconds: Mapping[str, float]

    @property
    def converged(self) -> bool:
        return self.code in (OPTIMAL, ACCEPTABLE)

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0
