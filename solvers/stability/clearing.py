"""The critical clearing time of a problem's one fault: the longest before the first that fails."""

import numpy as np

from gridbound.cases.dynamics.answers import Clearing, ClearingAnswer
from gridbound.cases.dynamics.problem import CLEARING_PRECISION_S, CLEARING_STEP_S, SteadyStates
from gridbound.solvers.stability.simulator import Simulator

SHOWN_SHARE = 0.99  # of the longest time sought, so that a simulation goes on past its clearing


def critical_clearing(simulator: Simulator, point: SteadyStates) -> ClearingAnswer:
    row = simulator.rows(point, np.array([0]))

    def is_stable(clear_s: float) -> bool:
        return bool(simulator.keep_step(row._replace(clear_s=np.array([clear_s])))[0])

    def at(clear_s: float) -> Clearing:
        return Clearing(clear_s, simulator.swings(point, 0, clear_s))

    # Later swings can fail at one time and hold at a longer one, so a scan comes first.
    scan = np.arange(0, simulator.problem.longest_clearing_s, CLEARING_STEP_S).tolist()
    high = next((time for time in scan if not is_stable(time)), None)
    if high is None:
        return ClearingAnswer(stable=at(scan[-1]), lost=None)
    if high == 0:
        return ClearingAnswer(stable=None, lost=at(high))
    low = high - CLEARING_STEP_S
    while high - low > CLEARING_PRECISION_S:
        middle = (low + high) / 2
        if is_stable(middle):
            low = middle
        else:
            high = middle
    return ClearingAnswer(stable=at(low), lost=at(high))


def time_to_show(answer: ClearingAnswer, longest_s: float) -> float:
    """What is simulated if the user gives no clearing time: the critical one, or the nearest."""
    if answer.stable is None:
        return 0.0
    if answer.lost is None:
        return SHOWN_SHARE * longest_s
    return min(answer.stable.clear_s, SHOWN_SHARE * longest_s)
