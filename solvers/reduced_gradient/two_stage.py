"""The two-stage algorithm as published: section IV and appendix B."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.reduced_gradient.history import Ending, History
from gridbound.solvers.reduced_gradient.limits import bound_gains
from gridbound.solvers.reduced_gradient.space import NoFlowError, State, room
from gridbound.solvers.reduced_gradient.switching import Switchboard

# How near a limit a dependent variable must be for a switch: steps I-6 and II-6.
NEAR_P, NEAR_Q, NEAR_V = 0.05, 0.01, 0.0025
SLACK_PENALTY = 100.0  # per pu², in units of the marginal cost: the steep sides of Fig. 6
LONGEST_MOVE = 0.2
WINDOW = 25
PENALTY_RAISES = 4


@dataclass(frozen=True)
class Settings:
    """`penalty` is μ in units of the marginal cost of 1 pu; `voltage_tolerance` is in pu."""

    damping: bool = True
    scaling: float = 1.0
    penalty: float = 100.0
    voltage_tolerance: float = 2e-3
    tolerance: float = 1e-5
    max_iterations: int = 6000


class TwoStage:
    def __init__(self, state: State, history: History, settings: Settings) -> None:
        self.model, self.history, self.settings = state.model, history, settings
        self.board, self.state = Switchboard(state, history), state
        slopes = abs(self.model.cost_gradient(state.z)[self.board.is_p])
        self.unit = float(slopes[slopes > 0].mean()) if slopes.any() else 1.0
        self.mu, self.is_second = 0.0, False

    def solve(self) -> Ending:
        try:
            self._stage("first")
            self.state, self.is_second = self.board.interstage(self.state), True
            self.mu = self.settings.penalty * self.unit
            self._record("interstage", 0.0, 0.0)
            for _ in range(PENALTY_RAISES + 1):
                settled = self._stage("second")
                self.state = self.board.within_limits(self.state)
                worst = float(abs(self._outside(self.state) * self.board.is_voltage).max())
                if worst <= self.settings.voltage_tolerance or not settled:
                    break
                self.mu *= 10
            self._record("second", 0.0, 0.0)
        except NoFlowError as error:
            return self._ending(str(error))
        if not settled:
            return self._ending(
                f"the cost had not settled after {self.settings.max_iterations} iterations"
            )
        return self._ending(
            f"a voltage stays {worst:.3g} pu beyond its limit, however high the penalty"
            * (worst > self.settings.voltage_tolerance)
        )

    def _stage(self, name: str) -> bool:
        """Steps I-2 to I-8, or II-2 to II-9. True if the cost settled."""
        values, length = [], 0.0
        while len(self.history.rows) < self.settings.max_iterations:
            reduced, move, longest = self._direction()
            values.append(self._value(self.state))
            steepest = float(abs(reduced * (move != 0)).max()) / self.unit
            self._record(name, steepest, length)
            is_flat = len(values) > WINDOW and values[-WINDOW] - values[
                -1
            ] < self.settings.tolerance * abs(values[-1])
            if steepest < self.settings.tolerance or is_flat:
                return True
            self.state, length = self._line_search(reduced, move, longest)
        return False

    def _outside(self, state: State) -> Floats:
        return (state.z - state.z.clip(self.model.low, self.model.high)) * state.dependent

    def _weights(self) -> Floats:
        return self.mu * self.board.is_voltage + SLACK_PENALTY * self.unit * self.board.is_p

    def _value(self, state: State) -> float:
        """Equation (10), with the penalty (13) and the slack's modified cost."""
        return self.model.cost(state.z) + float(self._weights() @ self._outside(state) ** 2)

    def _gradient(self, state: State) -> Floats:
        return self.model.cost_gradient(state.z) + 2 * self._weights() * self._outside(state)

    def _move(self, reduced: Floats) -> Floats:
        """Equations (6), (15) and (16), with the linearised move of x."""
        z, model = self.state.z, self.model
        distance = np.where(reduced < 0, model.high - z, z - model.low).clip(0, 1)
        factor = np.where(distance > 1e-9, distance if self.settings.damping else 1.0, 0)
        factor[model.pieces] = self.settings.scaling * (distance[model.pieces] > 1e-9)
        return self.state.tangent(-reduced * factor)

    def _limits(self, move: Floats) -> tuple[Floats, Floats, Floats]:
        """For each variable: the limit ahead, the way to it, and the step that reaches it."""
        ahead = np.where(move > 0, self.model.high, self.model.low)
        way = np.where(move != 0, (ahead - self.state.z) * np.where(move > 0, 1, -1), np.inf)
        return ahead, way, way.clip(min=0) / np.maximum(abs(move), 1e-300)

    def _direction(self) -> tuple[Floats, Floats, float]:
        """Steps 4 to 7: the move and its longest step, switching whatever would block it."""
        board, changed_slack = self.board, False
        while True:
            reduced = self.state.reduced_gradient(self._gradient(self.state))
            move, dependent = self._move(reduced), self.state.dependent
            ahead, way, _ = self._limits(move)
            blocked_q = np.flatnonzero(
                self.is_second & dependent & board.is_q & (way < _near(NEAR_Q, ahead))
            )
            blocked_p = np.flatnonzero(dependent & board.is_p & (way < _near(NEAR_P, ahead)))
            if len(blocked_q):
                self.state = board.to_pq(self.state, blocked_q)
            elif (
                len(blocked_p)
                and not changed_slack
                and (moved := board.to_new_slack(self.state, int(blocked_p[0])))
            ):
                self.state, changed_slack = moved, True
            else:
                break
        at_voltage_limit = (
            self.is_second & dependent & board.is_voltage & (way >= 0) & (way < NEAR_V)
        )
        return reduced, *self._unblocked(reduced, move, at_voltage_limit)

    def _unblocked(self, reduced: Floats, move: Floats, held: Bools) -> tuple[Floats, float]:
        state, board = self.state, self.board
        if held.any():
            other = self._move(
                board.gradient_with_voltages_held(
                    state, self._gradient(state), np.flatnonzero(held)
                )
            )
            # That direction belongs to another network; keep it only if it descends in this one.
            move = other if reduced @ other < 0.5 * (reduced @ move) else move
        _, way, steps = self._limits(move)
        limiting = ~state.dependent | (board.is_p & (way > 1e-6))
        if self.is_second:
            limiting |= (board.is_q & (way > 1e-6)) | (board.is_voltage & (way >= NEAR_V))
        turn = max(
            abs(self.model.across @ move).max(initial=0), abs(move[self.model.log_vm]).max(), 1e-300
        )
        return move, float(min(steps[limiting].min(initial=np.inf), LONGEST_MOVE / turn))

    def _line_search(self, reduced: Floats, move: Floats, longest: float) -> tuple[State, float]:
        """Davidon's cubic through the two ends, each of them a real power flow."""
        here, slope = self._value(self.state), float(reduced @ move)
        best, length, first = (self.state, 0.0), longest, True
        for _ in range(12):
            try:
                there = self.history.counted(self.state.flow_at(self.state.z + length * move))
            except NoFlowError:
                length /= 4
                continue
            value = self._value(there)
            best = (there, length) if value < self._value(best[0]) else best
            if best[1] and not first:
                break
            end_slope, first = float(there.reduced_gradient(self._gradient(there)) @ move), False
            if best[1] and end_slope <= 0:
                break
            length = davidon(length, here, slope, value, end_slope)
        return best

    def _record(self, stage: str, gradient: float, length: float) -> None:
        state, board = self.state, self.board
        excess = -room(self.model, state.z)[
            state.dependent & (board.is_voltage | board.is_p | board.is_q)
        ]
        cost = self.model.cost(state.z)
        self.history.record(
            stage, cost, self._value(state) - cost, excess, gradient, length * self.unit
        )

    def _ending(self, failure: str) -> Ending:
        state = self.state
        try:
            gradient = self._gradient(state)
            multipliers = state.multipliers(gradient)
        except NoFlowError as error:
            return Ending(state, np.zeros(len(state.x)), {}, failure or str(error))
        slope = (gradient + multipliers @ state.jacobian) * ~state.dependent
        gains = bound_gains(self.model, "min", slope.clip(min=0)) | bound_gains(
            self.model, "max", (-slope).clip(min=0)
        )
        return Ending(state, multipliers, gains, failure)


def _near(share: float, limit: Floats) -> Floats:
    """The paper's share of the limit, which would be nothing for a limit of zero."""
    return share * np.clip(abs(limit), 0.02, 1)


def davidon(length: float, value: float, slope: float, end_value: float, end_slope: float) -> float:
    """Equations (18) and (19): the minimum of the cubic with these values and slopes."""
    v = 3 * (value - end_value) / length + slope + end_slope
    w = np.sqrt(max(v**2 - slope * end_slope, 0))
    share = 1 - (end_slope + w - v) / (end_slope - slope + 2 * w or np.inf)
    return length * (max(share, 1e-3) if 0 < share < 1 else 0.3)
