"""The image of a set of injections under the flow linearised at its centre (Chen et al.).

    Δx ≈ H·Δw                                                                   (9)
    Γ_i = H·Ψ_i·Hᵀ,    Δx ∈ ∩ ΔX_i    for ellipsoids Ψ_i that each hold the set     (III.A)

Here w is a position, x any quantities in their units, and H the `slope`. H is always that of
ideal units: limited ones have no derivative at their limits, where an optimum puts them.
"""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.quantities import parse_quantities
from gridbound.cases.network.quantity_limits import LinearLimit
from gridbound.cases.uncertainty.range_answers import ImageAnswer, Oval
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.ellipsoid.conic import extent, extent_of_intersection
from gridbound.solvers.ellipsoid.enclosing import Shape
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.response import Response

# A range that is narrower than this is rounding, and is worth no conic solve.
NO_WIDTH = 1e-12


class LinearImage:
    """offset + slope·position: the quantities asked for, then those that `tight` and limits need.

    The ellipsoids are the one of least volume, and one that is tight for each quantity named in
    `tight`; if that is True, one for each range. `solves` counts them and the extents.
    """

    def __init__(
        self,
        problem: RangeProblem,
        shape: Shape,
        tight: bool | Sequence[str],
        limits: Sequence[LinearLimit],
    ) -> None:
        self.problem, self.shape, self.limits = problem, shape, limits
        self.is_each_tight = tight is True
        named = () if isinstance(tight, bool) else tight
        needed = [name for limit in limits for name in limit.weights]
        self.quantities = parse_quantities(problem.net, [*problem.index, *named, *needed])
        self.index = {quantity.name: row for row, quantity in enumerate(self.quantities)}
        self.ideal = ideal = problem.with_ideal_units()
        measures = Measures(ideal.equations, self.quantities, ideal.flows.voltage)
        self.response = Response(ideal.flows, problem.box, measures)
        self.offset, self.slope = self._linearise()
        self.ovals = [shape.least_volume]
        self.ovals += [shape.tight(self.slope[self.index[name]]) for name in named]
        self.solves = len(self.ovals)

    def _linearise(self) -> tuple[Floats, Floats]:
        response, centre = self.response, self.shape.least_volume.centre[None]
        voltage, every = response.solve(centre), np.arange(len(self.quantities))
        value, slope = np.empty(len(every)), np.empty((len(every), response.box.size))
        for rows, found in self.problem.batches.map(
            "Linearising", lambda rows: response.linearise(rows, centre, voltage), every
        ):
            value[rows], slope[rows] = found
        scale = np.array([quantity.scale(self.problem.net) for quantity in self.quantities])
        slope *= scale[:, None]
        return value * scale - slope @ centre[0], slope

    def answer(self, samples: int, seed: int) -> ImageAnswer:
        """The ranges of the quantities and of the limits, with samples to test them on."""
        asked = slice(len(self.problem.quantities))
        ovals_used = "least" if len(self.ovals) == 1 else "some"
        return ImageAnswer(
            base_voltage=self.problem.flows.voltage,
            quantities=self.quantities,
            offset=self.offset,
            slope=self.slope,
            oval=self.shape.least_volume,
            ovals_used="tight" if self.is_each_tight else ovals_used,
            ranges=self.offset[asked]
            + self._extents(self.slope[asked], "Solving for tight ellipsoids"),
            limit_ranges=self._limit_ranges(),
            samples=self.shape.sample(samples, np.random.default_rng(seed)),
            ideal_base_voltage=self.ideal.flows.voltage,
            solve=self.ideal.engine(),
            voltages_at=Response(self.problem.flows, self.problem.box, self.problem.measures).solve,
        )

    def _extents(self, slope: Floats, stage: str) -> Floats:
        """The least and the greatest slope·position (rows) over the ellipsoids' intersection."""
        ends = extent(self.shape.least_volume, slope)
        if not self.is_each_tight and len(self.ovals) == 1:
            return ends
        moving = np.flatnonzero(ends[1] - ends[0] > NO_WIDTH)
        for done, row in enumerate(moving):
            self.problem.batches.progress(stage, done, len(moving))
            if self.is_each_tight:
                # No other ellipsoid can cut more than its looseness off a tight one.
                low, high = extent(self.shape.tight(slope[row]), slope[row])
            else:
                low, high = extent_of_intersection(self.ovals, slope[row])
            ends[:, row] = max(ends[0, row], low), min(ends[1, row], high)
            self.solves += 1
        return ends

    def _limit_ranges(self) -> Floats:
        count = len(self.limits)
        offset, slope = np.zeros(count), np.zeros((count, self.slope.shape[1]))
        for row, limit in enumerate(self.limits):
            for name, weight in limit.weights.items():
                offset[row] += weight * self.offset[self.index[name]]
                slope[row] += weight * self.slope[self.index[name]]
        if not self.is_each_tight:
            return offset + self._extents(slope, "Checking the limits")
        # What tight ellipsoids tend to: their looseness would fail a limit that is touched.
        ends = [(slope * self.shape.farthest(sign * slope)).sum(axis=1) for sign in (-1, 1)]
        return offset + np.array(ends)

    def shown(self) -> Ints:
        """The two quantities of a picture; of many, the voltages that move most."""
        quantities = self.problem.quantities
        width = abs(self.slope[: len(quantities)]).sum(axis=1) / self.problem.scale
        is_voltage = np.array([q.kind == "vm" for q in quantities]) & (width > NO_WIDTH)
        return np.sort(np.lexsort((-width, ~is_voltage))[:2])

    def ellipses(self, rows: Ints) -> list[Oval]:
        """The image ΔX_i of each ellipsoid in these quantities; the first has least volume."""
        offset, slope, ovals = self.offset[rows], self.slope[rows], self.ovals
        if self.is_each_tight:
            ovals = ovals + [self.shape.tight(own) for own in slope]
        return [Oval(offset + slope @ oval.centre, slope @ oval.factor) for oval in ovals]
