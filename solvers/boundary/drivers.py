"""Which inputs do most to take a quantity from the base case x₀ to its extreme at x.

    f(x) − f(x₀) = Σ_j (x_j − x₀_j)·∫₀¹ ∂f/∂x_j(x₀ + t·(x − x₀)) dt

The integral is taken at two points, since the slopes change where units reach their limits.
"""

from functools import partial

import numpy as np

from gridbound.cases.arrays import Ints
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.drivers import DriverAnswer, Drivers
from gridbound.cases.uncertainty.range_answers import unpack
from gridbound.solvers.boundary.objectives import Objectives
from gridbound.solvers.boundary.problem import RangeProblem

MOST_DRIVERS = 3
MIDPOINTS = (0.25, 0.75)  # of the two halves of the way


def leading_drivers(problem: RangeProblem, box: Box, targets: Ints) -> DriverAnswer:
    drivers, witnesses = Drivers.of(box), problem.extremes.witnesses_of(targets)
    leading = np.zeros((len(targets), min(MOST_DRIVERS, len(drivers.names))), dtype=int)
    row_of = {target: row for row, target in enumerate(targets.tolist())}
    for batch, found in problem.objectives.map(
        problem.batches, "Finding what drives them", partial(_leading, drivers), targets, witnesses
    ):
        leading[[row_of[target] for target in batch.tolist()]] = found
    return DriverAnswer(drivers, problem.box.start, targets, leading)


def _leading(
    drivers: Drivers, objectives: Objectives, targets: Ints, witnesses: list[bytes]
) -> Ints:
    start = objectives.box.start
    way = unpack(witnesses) - start
    slope = sum(objectives.evaluate(targets, start + t * way).gradient for t in MIDPOINTS)
    parts = [np.bincount(drivers.of_coordinate, row, len(drivers.names)) for row in slope * way]
    return np.argsort(-np.array(parts), axis=1, kind="stable")[:, :MOST_DRIVERS]
