"""The linear search subproblem, by Davidon's cubic interpolation.

With ψ(α) the modified cost after a step α, the cubic through ψ and ψ′ at 0 and α^M is least at

    α̂ = α^M − α^M·(ψ′(α^M) + w − v) ÷ (ψ′(α^M) − ψ′(0) + 2w)                              (18)
    v = 3·(ψ(0) − ψ(α^M)) ÷ α^M + ψ′(0) + ψ′(α^M)        w = √(v² − ψ′(0)·ψ′(α^M))          (19)

The paper takes ψ along the linearised flow. Here each trial is a real power flow.
"""

import numpy as np

from gridbound.solvers.reduced_gradient.direction import Direction
from gridbound.solvers.reduced_gradient.history import History
from gridbound.solvers.reduced_gradient.modified_cost import ModifiedCost
from gridbound.solvers.reduced_gradient.space import FlowState, NoFlowError

MOST_TRIALS = 12  # each shortens the step severalfold, so after these none is left
NO_FLOW_SHARE = 0.25  # of a step that has no power flow, for the next trial
LEAST_SHARE = 1e-3  # a penalty's kink can put the cubic's minimum at almost no step
FALLBACK_SHARE = 0.3  # where the cubic has no minimum between its ends


def line_search(
    cost: ModifiedCost, direction: Direction, history: History
) -> tuple[FlowState, float]:
    """Steps I-7 and I-8: the best state found and its α̂, which is 0 if no trial gained."""
    start, move = direction.state, direction.move
    value, slope = cost(start), float(direction.reduced @ move)
    best, best_value, best_length = start, value, 0.0
    length, is_interpolated = direction.longest, False
    for _ in range(MOST_TRIALS):
        try:
            trial = history.flow(start, start.z + length * move)
        except NoFlowError:
            length *= NO_FLOW_SHARE
            continue
        end_value = cost(trial)
        if end_value < best_value:
            best, best_value, best_length = trial, end_value, length
        has_gained = best_length > 0
        if has_gained and is_interpolated:
            break
        end_slope = float(cost.reduced_gradient(trial) @ move)
        if has_gained and end_slope <= 0:  # it still descends where the limits stop it
            break
        length, is_interpolated = davidon(length, value, slope, end_value, end_slope), True
    return best, best_length


def davidon(length: float, value: float, slope: float, end_value: float, end_slope: float) -> float:
    """α̂, from α^M, ψ(0), ψ′(0), ψ(α^M) and ψ′(α^M)."""
    v = 3 * (value - end_value) / length + slope + end_slope
    w = np.sqrt(max(v**2 - slope * end_slope, 0))
    denominator = end_slope - slope + 2 * w
    share = 1 - (end_slope + w - v) / denominator if denominator else 1
    if not 0 < share < 1:
        return length * FALLBACK_SHARE
    return length * max(share, LEAST_SHARE)
