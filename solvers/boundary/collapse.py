"""How large a box can grow before some position in it has no power flow (Table V)."""

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.powerflow.response import Response

MAX_TURNS = 20


def nearest_collapse(response: Response, corners: Floats) -> float:
    """The least share of the way to a corner at which solutions end; 1 if none was found.

    Near its end, a path of solutions turns along the null vector of the Jacobian, and the
    sensitivities of that motion point to the corner that meets the same boundary soonest.
    """
    flows, origin, nearest = response.flows, response.flows.equations.injection, 1.0
    for _ in range(MAX_TURNS):
        change = response.box.spread.change(corners)
        reach = flows.solve(origin + change).reach
        if reach.min() > nearest * (1 - 1e-3):
            break
        nearest, ending = float(reach.min()), reach < 1
        corners, change = corners[ending], change[ending] * reach[ending, None]
        before, last = (flows.solve(origin + share * change) for share in (0.99, 0.999))
        usable = before.solved & last.solved
        if not usable.any():
            break
        motion = np.log(last.voltage[usable] / before.voltage[usable])
        slope = flows.sensitivities(last.voltage[usable], 1j * np.conj(motion))
        corners = response.box.farthest(response.box.spread.pull_back(slope, corners[usable]))
    return nearest
