"""The two-stage algorithm of Wu, Gross, Luini and Look: section IV and appendix B.

    (P1)  minimise F    within the limits of the controls and of the slack's P
    (P2)  minimise F̂    within those and the Q limits; F̂ has the penalty μ·π on the voltages

Both are steepest descent in the reduced space. That seldom passes the gradient check I-3, so a
stage also ends once its cost is flat; the second only if its prices are then nearly right.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridbound.solvers.reduced_gradient.direction import Direction, DirectionRule
from gridbound.solvers.reduced_gradient.history import Ending, History
from gridbound.solvers.reduced_gradient.line_search import line_search
from gridbound.solvers.reduced_gradient.modified_cost import ModifiedCost, outside
from gridbound.solvers.reduced_gradient.space import FlowState, NoFlowError
from gridbound.solvers.reduced_gradient.switching import Switchboard

SLACK_PENALTY = 100.0  # ν, in units of the marginal cost of 1 pu: the steep sides of Fig. 6
WINDOW = 25  # iterations over which the cost must be flat; one step of a zigzag may gain nothing
# While the check of the voltages in II-3 fails, μ rises by this factor, at most so many times.
PENALTY_GROWTH, PENALTY_RAISES = 10, 4
# ε₁ of II-3, as a share of the steepest marginal cost. Prices are wrong by about as much.
PRICE_ERROR = 0.0065
# Steepest descent nears that slowly. A flat cost waits this long, and then settles for the second.
MOST_FLAT_ITERATIONS, LARGEST_PRICE_ERROR = 400, 0.01


@dataclass(frozen=True)
class TwoStageSettings:
    """The options of the method.

    Attributes:
        damping: Whether the factor d of (15) is used.
        scaling: The scaling ratio s of step I-4.
        penalty: μ, in units of the marginal cost of 1 pu.
        voltage_tolerance: How far a voltage may stay beyond its limit, in pu.
        tolerance: The relative gain over the `WINDOW` below which the cost is flat.
        max_iterations: For both stages together.
    """

    damping: bool = True
    scaling: float = 1.0
    penalty: float = 100.0
    voltage_tolerance: float = 2e-3
    tolerance: float = 1e-5
    max_iterations: int = 6000


class TwoStage:
    def __init__(self, state: FlowState, history: History, settings: TwoStageSettings) -> None:
        self._problem, self._history, self._settings = state.problem, history, settings
        self._state, self._board = state, Switchboard(state.problem, history)
        slopes = abs(self._problem.cost_gradient(state.z)[self._problem.is_p])
        self._marginal_cost = float(slopes[slopes > 0].mean()) if slopes.any() else 1.0
        self._cost = ModifiedCost(self._problem, mu=0.0, nu=SLACK_PENALTY * self._marginal_cost)

    def solve(self) -> Ending:
        try:
            self._descend("first")
            self._state = self._board.interstage(self._state)
            self._cost = replace(self._cost, mu=self._settings.penalty * self._marginal_cost)
            self._record("interstage")
            failure = self._second_stage()
            self._record("second")
        except NoFlowError as error:
            failure = str(error)
        try:
            return Ending(self._state, *self._cost.multipliers(self._state), failure)
        except NoFlowError as error:
            return Ending(self._state, np.zeros(len(self._state.x)), {}, failure or str(error))

    def _second_stage(self) -> str:
        """It returns why it failed, if it did."""
        for raises in range(PENALTY_RAISES + 1):
            if raises:
                self._cost = replace(self._cost, mu=self._cost.mu * PENALTY_GROWTH)
            if failure := self._descend("second"):
                return failure
            worst = abs(outside(self._state)[self._problem.is_voltage]).max()
            if worst <= self._settings.voltage_tolerance:
                return ""
        return f"a voltage stays {worst:.3g} pu beyond its limit, however high the penalty"

    def _descend(self, stage: str) -> str:
        """Steps I-2 to I-8, or II-2 to II-9. It returns why it failed, if it did."""
        settings, is_second = self._settings, stage == "second"
        rule = DirectionRule(self._board, self._cost, settings.damping, settings.scaling, is_second)
        values, length, flat_iterations = list[float](), 0.0, 0
        while len(self._history.rows) < settings.max_iterations:
            direction = rule.at(self._state)
            self._state = direction.state
            values.append(self._cost(self._state))
            steepest = self._steepest(direction)
            self._record(stage, steepest, length)
            if steepest < settings.tolerance or self._is_flat(values):
                if not is_second:
                    return ""
                # A step is limited only to first order, so a Q or the slack may be just outside.
                self._state = self._board.within_limits(self._state)
                error = self._cost.price_error(self._state)
                flat_iterations += 1
                if error < PRICE_ERROR:
                    return ""
                if flat_iterations > MOST_FLAT_ITERATIONS:
                    if error < LARGEST_PRICE_ERROR:
                        return ""
                    return (
                        f"the cost has settled, but a reduced gradient of {error:.2g} of the "
                        "marginal cost remains, so this is no optimum"
                    )
                if self._state is not direction.state:
                    continue
            self._state, length = line_search(self._cost, direction, self._history)
        if is_second:
            self._state = self._board.within_limits(self._state)
        return f"the cost had not settled after {settings.max_iterations} iterations"

    def _steepest(self, direction: Direction) -> float:
        """Step I-3: the largest |r| of a control that can move, over the marginal cost."""
        free = direction.reduced[direction.move != 0]
        return float(abs(free).max(initial=0)) / self._marginal_cost

    def _is_flat(self, values: list[float]) -> bool:
        if len(values) <= WINDOW:
            return False
        return values[-WINDOW] - values[-1] < self._settings.tolerance * abs(values[-1])

    def _record(self, stage: str, steepest: float = 0.0, length: float = 0.0) -> None:
        state, problem = self._state, self._problem
        is_limited = state.dependent & (problem.is_voltage | problem.is_p | problem.is_q)
        cost = problem.cost(state.z)
        penalty, step = self._cost(state) - cost, length * self._marginal_cost
        self._history.record(stage, cost, penalty, -state.room[is_limited], steepest, step)
