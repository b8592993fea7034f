"""The cost that the two-stage method descends, and the prices that go with it.

    F̂ = F + μ·Σ (V − V_limit)² + ν·(P_s − P_limit)²                          (10), (13), Fig. 6

The sums are over the dependent voltages and slacks that are beyond a limit. At a minimum of F̂, a
penalty's slope is the multiplier of the limit that it softens, and a control's reduced gradient r
is that of the bound at which it rests. But a descent ends zigzagging across the penalty's valley,
where its slopes swing from step to step. So the prices use the slopes that leave the least d·r.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.reduced_gradient.problem import PolarProblem
from gridbound.solvers.reduced_gradient.space import FlowState
from gridbound.solvers.reduced_gradient.statements import bound_multipliers

# A control further than this from the bound ahead counts as free, in (15) and for its multiplier.
FAR_PU = 1.0


@dataclass(frozen=True)
class ModifiedCost:
    """F̂, with `mu` for μ and `nu` for ν."""

    problem: PolarProblem
    mu: float
    nu: float

    def __call__(self, state: FlowState) -> float:
        return self.problem.cost(state.z) + float(self._coefficients @ outside(state) ** 2)

    def gradient(self, state: FlowState) -> Floats:
        return self.problem.cost_gradient(state.z) + self._penalty_slopes(state)

    def reduced_gradient(self, state: FlowState) -> Floats:
        return state.reduced_gradient(self.gradient(state))

    def price_error(self, state: FlowState) -> float:
        """The largest |d·r| of (16) that the prices leave, over the steepest cost."""
        of_cost = self.problem.cost_gradient(state.z)
        reduced = state.reduced_gradient(of_cost + self._fitted_slopes(state))
        return _largest_damped(state, reduced) / max(float(abs(of_cost).max()), 1)

    def multipliers(self, state: FlowState) -> tuple[Floats, dict[str, Floats]]:
        """Those of the balances, and those of the limits' sides by name."""
        slopes = self._fitted_slopes(state)
        gradient = self.problem.cost_gradient(state.z) + slopes
        of_balances = state.multipliers(gradient)
        of_controls = gradient + of_balances @ state.jacobian
        # A far bound holds nothing. What is left of r there is the method's error.
        of_controls[distance_ahead(state, of_controls) >= FAR_PU] = 0
        downward = np.where(state.dependent, -slopes, of_controls)
        at_min = bound_multipliers(self.problem, state.z, "min", downward.clip(min=0))
        at_max = bound_multipliers(self.problem, state.z, "max", (-downward).clip(min=0))
        return of_balances, at_min | at_max

    @cached_property
    def _coefficients(self) -> Floats:
        return np.select([self.problem.is_voltage, self.problem.is_p], [self.mu, self.nu])

    def _penalty_slopes(self, state: FlowState) -> Floats:
        return 2 * self._coefficients * outside(state)

    def _fitted_slopes(self, state: FlowState) -> Floats:
        """Minimise ‖d·r‖ over the slopes of the exceeded limits, each keeping its sign."""
        from scipy.optimize import nnls  # slow to import, and only these prices need it

        slopes, reduced = self._penalty_slopes(state), self.reduced_gradient(state)
        exceeded = np.flatnonzero(slopes)
        if not len(exceeded) or not np.isfinite(reduced).all():
            return slopes
        directions = np.zeros((len(exceeded), len(slopes)))
        directions[np.arange(len(exceeded)), exceeded] = np.sign(slopes[exceeded])
        effects = np.column_stack([state.reduced_gradient(each) for each in directions])
        of_cost = state.reduced_gradient(self.problem.cost_gradient(state.z))
        damping = distance_ahead(state, reduced)
        sizes = nnls(damping[:, None] * effects, -damping * of_cost)[0]
        # The fit holds d fixed, so it may turn the r of a control that rests on a bound.
        is_better = _largest_damped(state, of_cost + effects @ sizes) < _largest_damped(
            state, reduced
        )
        return sizes @ directions if is_better else slopes


def _largest_damped(state: FlowState, reduced: Floats) -> float:
    return float(abs(reduced * distance_ahead(state, reduced)).max())


def outside(state: FlowState) -> Floats:
    """x − x_limit for each dependent variable that is beyond a limit, and 0 for all else."""
    beyond = state.z - state.z.clip(state.problem.low, state.problem.high)
    return np.where(state.dependent, beyond, 0)


def distance_ahead(state: FlowState, reduced: Floats) -> Floats:
    """The damping factor d of (15): the distance to the bound towards which −r points."""
    problem = state.problem
    return np.where(reduced < 0, problem.high - state.z, state.z - problem.low).clip(0, FAR_PU)
