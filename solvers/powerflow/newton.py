"""Newton's method with step halving: Dimitrovski and Tomsovic 2004, sections II and IV."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Complexes
from gridbound.solvers.powerflow.equations import FlowEquations

MAX_ITERATIONS = 40  # full steps need under ten; the rest leaves room for halved ones
MAX_HALVINGS = 12  # a shorter step than 2⁻¹¹ means a minimum of the mismatch that is no solution


@dataclass(frozen=True)
class Flow:
    """Where an iteration ended. `failure` is empty if that is a solution."""

    voltage: Complexes
    mismatches: tuple[float, ...]  # the largest, at the start and after each step
    failure: str = ""

    @property
    def iterations(self) -> int:
        return len(self.mismatches) - 1


FlowIteration = Callable[[FlowEquations, Complexes, Complexes], Flow]
"""Any method: from the equations, the starting voltages and the per-unit injections."""


def newton(
    equations: FlowEquations,
    voltage: Complexes,
    injection: Complexes,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Flow:
    """Each step (4) is halved until it reduces the squared mismatch (15), as (16) says it must."""
    tolerance = equations.tolerance if tolerance is None else tolerance
    error = equations.mismatch(voltage, injection)
    history = [float(abs(error).max())]

    def give_up(reason: str) -> Flow:
        bus = equations.bus_of_row(int(abs(error).argmax()))
        where = f"a mismatch of {history[-1]:.3g} pu remains at bus {bus}"
        return Flow(voltage, tuple(history), f"{reason}; {where}")

    while not history[-1] < tolerance:
        if len(history) > max_iterations:
            return give_up(f"no solution was found in {max_iterations} iterations")
        try:
            step = -splu(equations.jacobian(voltage)).solve(error)
        except RuntimeError:
            return give_up("the Jacobian is singular")
        for halvings in range(MAX_HALVINGS):
            trial = equations.stepped(voltage, step / 2**halvings)
            trial_error = equations.mismatch(trial, injection)
            if trial_error @ trial_error < error @ error:
                break
        else:
            return give_up("no step reduces the mismatch any further")
        voltage, error = trial, trial_error
        history.append(float(abs(error).max()))
    return Flow(voltage, tuple(history))
