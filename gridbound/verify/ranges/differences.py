"""The verifier's own derivatives of the quantities: central differences of checked power flows.

Along a change d of the injections, from the point Y at which a method linearised:

    dz = (z(Y + h·d) − z(Y − h·d)) / 2h

If z is convex or concave along d, with a kink or without, the true derivative lies between the two
one-sided differences. So dz is within |z(Y + h·d) − 2·z(Y) + z(Y − h·d)| / 2h of it.
"""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.range_answers import FlowEngine
from gridbound.verify.ranges.flows import FlowChecker, Readings
from gridbound.verify.ranges.sets import InjectionChange

# h, as a share of the way across half the set. It leaves a third-order error of the size of h².
STEP = 0.02
# That error is allowed this share of a quantity's largest derivative.
THIRD_ORDER_SHARE = 0.01
# A current that changes by more than this share of itself in a step has no angle to differentiate.
SMOOTH_CURRENT = 0.1


@dataclass(frozen=True)
class Differences:
    """The quantities at a point, and dz with its `error` for each direction (rows).

    `excess` is the units' response at the point, and `excess_derivative` its dz.
    """

    centre: Readings
    derivative: Floats
    error: Floats
    excess: Complexes
    excess_derivative: Complexes


def central_differences(
    checker: FlowChecker, engine: FlowEngine, point: InjectionChange, directions: InjectionChange
) -> Differences:
    steps, count = directions * STEP, len(directions.total)
    changes = InjectionChange.stacked(point, point + steps, point - steps)
    flows = checker.solved(engine, changes, "a point near that of the linearisation")
    read = checker.table(flows)
    centre, ahead, behind = read[:1], read[1 : 1 + count], read[1 + count :]
    forward, backward = ahead.minus(centre.value), -behind.minus(centre.value)
    derivative = (forward + backward) / (2 * STEP)
    with np.errstate(divide="ignore"):
        noise = TOLERANCE_PU / centre.radius
    error = (abs(forward - backward) + noise) / (2 * STEP)
    error += THIRD_ORDER_SHARE * abs(derivative).max(axis=0)
    if centre.is_turning.any():
        error[_is_rough(centre, ahead) | _is_rough(centre, behind)] = np.inf
    by_excess = (flows.excess[1 : 1 + count] - flows.excess[1 + count :]) / (2 * STEP)
    return Differences(centre, derivative, error, flows.excess[:1], by_excess)


def _is_rough(centre: Readings, side: Readings) -> Bools:
    turned, grown = abs(side.minus(centre.value)), abs(side.radius - centre.radius)
    is_far = (turned > SMOOTH_CURRENT) | (grown > SMOOTH_CURRENT * centre.radius)
    return is_far & centre.is_turning
