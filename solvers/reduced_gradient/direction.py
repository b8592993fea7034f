"""Steps 4 to 7 of either stage: the direction of movement, and the longest step along it.

    Δu = −d·r  for voltages, taps and shifts          Δu = −s·r  for powers        (15), (16), I-4
    α^M = the largest α that keeps z + α·Δz within its limits                           I-5, II-5

A dependent variable that would make α^M almost zero is switched first (I-6, II-6 and II-7).
"""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.reduced_gradient.modified_cost import ModifiedCost, distance_ahead
from gridbound.solvers.reduced_gradient.space import FlowState
from gridbound.solvers.reduced_gradient.switching import Switchboard

# How near its limit a dependent variable blocks, in I-6 and II-6. P and Q: a share of the limit.
NEAR_P, NEAR_Q, NEAR_V_PU = 0.05, 0.01, 0.0025
# The limit counts as at least and at most this, or one of zero would never be near, nor a huge far.
LIMIT_SIZES_PU = (0.02, 1)
AT_BOUND = 1e-9  # a control this near its bound rests on it: equation (6)
# A slack or Q that could not be switched and is this near its limit would only freeze every step.
STUCK_PU = 1e-6
LONGEST_TURN = 0.2  # rad across a branch, or in ln V; within it the power flow stays easy
# The direction with voltages held is taken if it descends at least this share as steeply.
LEAST_DESCENT = 0.5
TINY = 1e-300  # divides in place of zero


@dataclass(frozen=True)
class Direction:
    """From `state`, which has any switches made: r, Δz and α^M."""

    state: FlowState
    reduced: Floats
    move: Floats
    longest: float


@dataclass(frozen=True)
class DirectionRule:
    """The second stage also limits every Q, and each voltage that is still within its limits."""

    board: Switchboard
    cost: ModifiedCost
    damping: bool
    scaling: float
    is_second_stage: bool

    def at(self, state: FlowState) -> Direction:
        state, reduced, move = self._after_switches(state)
        if self.is_second_stage:
            move = self._away_from_voltage_limits(state, reduced, move)
        return Direction(state, reduced, move, self._longest_step(state, move))

    def _move(self, state: FlowState, reduced: Floats) -> Floats:
        """Δu, with the linearised Δx."""
        distance, powers = distance_ahead(state, reduced), state.problem.pieces
        factor = distance.copy() if self.damping else np.ones(len(distance))
        factor[powers] = self.scaling
        factor[distance <= AT_BOUND] = 0
        return state.tangent(-reduced * factor)

    def _after_switches(self, state: FlowState) -> tuple[FlowState, Floats, Floats]:
        """The state at which nothing blocks, with its r and Δz. The slack changes at most once."""
        problem, may_change_slack = state.problem, True
        while True:
            reduced = self.cost.reduced_gradient(state)
            move = self._move(state, reduced)
            blocking_q = np.flatnonzero(problem.is_q & _is_near(state, move, NEAR_Q))
            if self.is_second_stage and len(blocking_q):
                state = self.board.to_pq(state, blocking_q)
                continue
            blocking_p = np.flatnonzero(problem.is_p & _is_near(state, move, NEAR_P))
            if not (may_change_slack and len(blocking_p)):
                return state, reduced, move
            moved = self.board.to_new_slack(state, int(blocking_p[0]))
            if moved is None:
                return state, reduced, move
            state, may_change_slack = moved, False

    def _away_from_voltage_limits(self, state: FlowState, reduced: Floats, move: Floats) -> Floats:
        """Section V(d): PQ buses that are about to reach a voltage limit are PV for one step."""
        way = _way_ahead(state, move)
        held = state.dependent & state.problem.is_voltage & (way >= 0) & (way < NEAR_V_PU)
        if not held.any():
            return move
        gradient = self.cost.gradient(state)
        other = self._move(
            state, self.board.gradient_with_voltages_held(state, gradient, np.flatnonzero(held))
        )
        # That direction belongs to another network; keep it only if it descends in this one.
        return other if reduced @ other < LEAST_DESCENT * (reduced @ move) else move

    def _longest_step(self, state: FlowState, move: Floats) -> float:
        problem, way = state.problem, _way_ahead(state, move)
        limiting = ~state.dependent | (problem.is_p & (way > STUCK_PU))
        if self.is_second_stage:
            limiting |= problem.is_q & (way > STUCK_PU)
            limiting |= problem.is_voltage & (way >= NEAR_V_PU)
        steps = way.clip(min=0) / np.maximum(abs(move), TINY)
        by_turn = LONGEST_TURN / max(problem.largest_turn(move), TINY)
        return float(min(steps[limiting].min(initial=np.inf), by_turn))


def _limit_ahead(state: FlowState, move: Floats) -> Floats:
    return np.where(move > 0, state.problem.high, state.problem.low)


def _way_ahead(state: FlowState, move: Floats) -> Floats:
    """How far each variable is from the limit that it moves towards; negative if beyond it."""
    way = (_limit_ahead(state, move) - state.z) * np.where(move > 0, 1, -1)
    return np.where(move != 0, way, np.inf)


def _is_near(state: FlowState, move: Floats, share: float) -> Bools:
    """The dependent variables that are within this share of the limit ahead."""
    size = np.clip(abs(_limit_ahead(state, move)), *LIMIT_SIZES_PU)
    return state.dependent & (_way_ahead(state, move) < share * size)
