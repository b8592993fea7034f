"""The linearised flow at the centre of a set: equation (9) of Chen et al."""

from collections.abc import Sequence

import numpy as np

from gridbound.api.ranges.limits import LinearLimit
from gridbound.api.ranges.problem import RangeProblem
from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.quantities import parse_quantities
from gridbound.results.ellipsoids import Picture
from gridbound.solvers.ellipsoid.enclosing import Ball, Cube, Hull, extent_of_intersection
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import Response

PLOTTED_SAMPLES = 500


class LinearImage:
    """offset + slope·position, in their units: the quantities asked for, then those `needed`."""

    def __init__(
        self,
        problem: RangeProblem,
        shape: Ball | Cube | Hull,
        tight: bool | Sequence[str],
        needed: Sequence[str],
    ) -> None:
        self.problem, self.shape, self.solves = problem, shape, 1
        net, flows, box = problem.net, problem.flows, problem.box.linear()
        self._each_tight, named = tight is True, () if isinstance(tight, bool) else tight
        quantities = parse_quantities(net, [*(q.name for q in problem.quantities), *named, *needed])
        self.index = {quantity.name: row for row, quantity in enumerate(quantities)}
        response = Response(flows, box, Measures(problem.equations, quantities, flows.voltage))
        problem.watch.built()

        centre = shape.least_volume.centre[None]
        voltage, every = response.solve(centre), np.arange(len(quantities))
        value, self.slope = np.empty(len(every)), np.empty((len(every), box.size))
        for rows, found in problem.batches.map(
            "Linearising", lambda rows: response.linearise(rows, centre, voltage), every
        ):
            value[rows], self.slope[rows] = found
        scale = np.array([quantity.scale(net) for quantity in quantities])
        self.slope *= scale[:, None]
        self.offset = value * scale - self.slope @ centre[0]
        self._family = [
            shape.least_volume,
            *(shape.tight(self.slope[self.index[name]]) for name in named),
        ]
        self.solves += len(named)

    def ranges(self, offset: Floats, slope: Floats, stage: str) -> tuple[Floats, Floats]:
        """Over the intersection of the ellipsoids."""
        low, high = self.shape.least_volume.extent(slope)
        for done, row in enumerate(moving := np.flatnonzero(high - low > 1e-12)):
            self.problem.batches.progress(stage, done, len(moving))
            if self._each_tight:
                # No other ellipsoid can cut more than its looseness off a tight one.
                ends = self.shape.tight(slope[row]).extent(slope[row : row + 1])
            elif len(self._family) > 1:
                ends = extent_of_intersection(self._family, slope[row : row + 1])
            else:
                break
            low[row], high[row] = max(low[row], ends[0][0]), min(high[row], ends[1][0])
            self.solves += 1
        return offset + low, offset + high

    def limit_ranges(self, limits: Sequence[LinearLimit]) -> tuple[Floats, Floats]:
        offset, slope = np.zeros(len(limits)), np.zeros((len(limits), self.slope.shape[1]))
        for row, limit in enumerate(limits):
            for name, weight in limit.weights.items():
                offset[row] += weight * self.offset[self.index[name]]
                slope[row] += weight * self.slope[self.index[name]]
        if self._each_tight:
            # What tight ellipsoids tend to: their looseness would fail a limit that is touched.
            low, high = (
                (slope * self.shape.farthest(sign * slope)).sum(axis=1) for sign in (-1, 1)
            )
            return offset + low, offset + high
        return self.ranges(offset, slope, "Checking the limits")

    def compare_with_true_flows(
        self, rng: np.random.Generator, samples: int
    ) -> tuple[Floats, Picture | None]:
        """The worst error of each quantity, over samples and the points where each is extreme."""
        problem, asked = self.problem, len(self.problem.quantities)
        response = Response(problem.flows, problem.box.linear(), problem.measures)
        slope, offset = self.slope[:asked], self.offset[:asked]
        position = np.vstack(
            [
                self.shape.sample(samples, rng),
                self.shape.farthest(slope),
                self.shape.farthest(-slope),
            ]
        )
        shown, scale = self._shown(), problem.scale

        def compare(_rows: Ints, at: Floats) -> tuple[Floats, Floats]:
            true = response.table(at, response.solve(at)) * scale
            return abs(true - offset - at @ slope.T).max(axis=0), true[:, shown]

        found = [
            outcome
            for _, outcome in problem.batches.map(
                "Measuring the linearisation error", compare, np.arange(len(position)), position
            )
        ]
        error = np.max([worst for worst, _ in found], axis=0)
        true = np.vstack([values for _, values in found])
        if len(shown) < 2:
            return error, None
        drawn = len(position) - 2 * asked
        kept = np.r_[: min(drawn, PLOTTED_SAMPLES), drawn + shown, drawn + asked + shown]
        ovals = self._family + (
            [self.shape.tight(slope[row]) for row in shown] if self._each_tight else []
        )
        return error, Picture(
            tuple(problem.quantities[row].name for row in shown),
            tuple(
                (offset[shown] + slope[shown] @ o.centre, slope[shown] @ o.factor) for o in ovals
            ),
            offset[shown] + position[kept] @ slope[shown].T,
            true[kept],
        )

    def _shown(self) -> Ints:
        """The two quantities of the picture; of many, the voltages that move most."""
        quantities = self.problem.quantities
        width = abs(self.slope[: len(quantities)]).sum(axis=1) / self.problem.scale
        is_voltage = np.array([q.kind == "vm" for q in quantities]) & (width > 1e-12)
        return np.sort(np.lexsort((-width, ~is_voltage))[:2])
