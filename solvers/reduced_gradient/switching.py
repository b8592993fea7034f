"""Changes of which variables are dependent: section V, "the handling of constraints on x".

A dependent variable that reaches a limit becomes a control, which is then held within its bounds,
and a control takes its place: the bus's voltage for a unit's Q, another unit's P for the slack's.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.solvers.reduced_gradient.history import History
from gridbound.solvers.reduced_gradient.problem import PolarProblem
from gridbound.solvers.reduced_gradient.space import AMPLE_ROOM_PU, FlowState, NoFlowError

AT_LIMIT_PU = 1e-8  # ten times the power flow's tolerance: nearer than this is at the limit
MAX_ROUNDS = 60  # of switches, or of strides towards a limit; either may cycle
SHORTEST_STRIDE = 1e-3  # of the way to a limit; if that has no power flow, the voltage collapses
# If a switch of all buses has no power flow, the worst one and this share of them go first.
WORST_SHARE = 0.25


class Switchboard:
    """Each switch returns the new state, and is noted in the history."""

    def __init__(self, problem: PolarProblem, history: History) -> None:
        self._problem, self._history = problem, history

    def to_pq(self, state: FlowState, reactive: Ints, note: str = "to PQ") -> FlowState:
        """Equation (12): these Q become controls within their limits, and their V dependent."""
        dependent = state.dependent.copy()
        dependent[reactive], dependent[self._voltages_of(reactive)] = False, True
        moved = self._to_limits(state, dependent, reactive)
        self._note(reactive, note)
        return moved

    def to_new_slack(self, state: FlowState, slack: int) -> FlowState | None:
        """Step I-6. None if no other unit of the island would do better."""
        successor = self._successor(state, slack)
        if successor is None:
            return None
        dependent = state.dependent.copy()
        dependent[slack], dependent[successor] = False, True
        moved = self._to_limits(state, dependent, np.array([slack]))
        self._note(np.array([successor]), "becomes the slack")
        return moved

    def within_limits(
        self, state: FlowState, exempt: Bools | None = None, note: str = "to PQ"
    ) -> FlowState:
        """Switch until no slack's P, and no Q that is not `exempt`, is beyond a limit."""
        is_limited = self._problem.is_q if exempt is None else self._problem.is_q & ~exempt
        for _ in range(MAX_ROUNDS):
            reactive = _beyond_limits(state, is_limited)
            if len(reactive):
                try:
                    state = self.to_pq(state, reactive, note)
                except NoFlowError:
                    worst = reactive[: 1 + int(WORST_SHARE * len(reactive))]
                    state = self.to_pq(state, worst, note)
                continue
            slacks = _beyond_limits(state, self._problem.is_p)
            moved = self.to_new_slack(state, int(slacks[0])) if len(slacks) else None
            if moved is None:
                break
            state = moved
        return state

    def interstage(self, state: FlowState) -> FlowState:
        """Section IV: meet the Q limits by temporary PQ buses and by the slack's voltage."""
        problem, was_dependent = self._problem, state.dependent
        at_slack = np.isin(problem.bus, problem.bus[was_dependent & problem.is_p])
        state = self.within_limits(state, at_slack, "to PQ for now")
        for reactive in _beyond_limits(state, problem.is_q & at_slack):
            with suppress(NoFlowError):
                state = self._history.flow(state, self._with_slack_voltage(state, reactive))
        # A bus goes back to PV at its new voltage, if that is one that it may be set to.
        switched = np.flatnonzero(problem.is_q & was_dependent & ~state.dependent)
        back = switched[state.room[self._voltages_of(switched)] >= 0]
        dependent = state.dependent.copy()
        dependent[back], dependent[self._voltages_of(back)] = True, False
        return FlowState(problem, state.z, dependent)

    def gradient_with_voltages_held(
        self, state: FlowState, gradient: Floats, voltages: Ints
    ) -> Floats:
        """Step II-6: the reduced gradient as if these PQ buses were PV, without their Q rows."""
        row_of_bus = np.cumsum(self._problem.net.topology.bus_on) - 1
        q_rows = len(state.x) // 2 + row_of_bus[self._problem.bus[voltages]]
        jacobian = state.jacobian[np.setdiff1d(np.arange(len(state.x)), q_rows)]
        x = np.setdiff1d(state.x, voltages)
        self._note(voltages, "to PV for now")
        reduced = np.zeros(len(gradient))
        with suppress(RuntimeError):  # a singular Jacobian offers no direction
            multipliers = -splu(jacobian[:, x]).solve(gradient[x], trans="T")
            reduced[state.u] = (gradient + multipliers @ jacobian)[state.u]
        return reduced

    def _successor(self, state: FlowState, slack: int) -> int | None:
        """Of the island's units, the one that has the most room on both sides."""
        problem, room = self._problem, state.room
        island = problem.net.topology.island[problem.bus]
        is_eligible = problem.is_p & ~state.dependent & (island == island[slack])
        spare = np.where(is_eligible, room, -np.inf)
        if spare.max() > max(room[slack], AT_LIMIT_PU):
            return int(spare.argmax())
        if room[slack] > AT_LIMIT_PU:
            return None
        # No unit is further inside; take one that can at least move the way that is needed.
        is_high = state.z[slack] > (problem.low[slack] + problem.high[slack]) / 2
        one_way = problem.high - state.z if is_high else state.z - problem.low
        spare = np.where(is_eligible, np.minimum(one_way, AMPLE_ROOM_PU), -np.inf)
        return int(spare.argmax()) if spare.max() > AT_LIMIT_PU else None

    def _with_slack_voltage(self, state: FlowState, reactive: int) -> Floats:
        """Equation (A7): z with the ΔV_s that brings this Q_s to its limit."""
        problem, z = self._problem, state.z.copy()
        voltage, move = problem.log_vm[problem.bus[reactive]], np.zeros(problem.size)
        move[voltage] = 1
        wanted = z[reactive].clip(problem.low[reactive], problem.high[reactive]) - z[reactive]
        z[voltage] += wanted / state.tangent(move)[reactive]
        z[voltage] = z[voltage].clip(problem.low[voltage], problem.high[voltage])
        return z

    def _to_limits(self, state: FlowState, dependent: Bools, controls: Ints) -> FlowState:
        """Bring new controls within their limits, in as many strides as the power flow needs."""
        problem = self._problem
        state, stride = FlowState(problem, state.z, dependent), 1.0
        goal = state.z[controls].clip(problem.low[controls], problem.high[controls])
        for _ in range(MAX_ROUNDS):
            if (goal == state.z[controls]).all():
                return state
            z = state.z.copy()
            z[controls] = goal if stride == 1 else z[controls] + stride * (goal - z[controls])
            try:
                state = self._history.flow(state, z)
                stride = min(1.0, 2 * stride)
            except NoFlowError:
                stride /= 4
                if stride < SHORTEST_STRIDE:
                    break
        raise NoFlowError("no power flow was found with the units at their limits", state.z)

    def _voltages_of(self, variables: Ints) -> Ints:
        return self._problem.log_vm[self._problem.bus[variables]]

    def _note(self, variables: Ints, note: str) -> None:
        numbers = self._problem.net.buses.number[self._problem.bus[variables]]
        self._history.switches += [f"bus {number} {note}" for number in numbers]


def _beyond_limits(state: FlowState, kind: Bools) -> Ints:
    """The dependent variables of a kind that are outside their limits, the worst first."""
    excess = np.where(state.dependent & kind, -state.room, 0)
    return np.argsort(-excess)[: np.count_nonzero(excess > AT_LIMIT_PU)]
