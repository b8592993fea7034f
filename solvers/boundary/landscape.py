"""Quantities as implicit functions of the position in a box: what every search climbs on."""

from dataclasses import dataclass, fields

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.uncertainty import UnitBox
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.measures import I, Measures, S

ABSOLUTE_TOLERANCE = 1e-6
RELATIVE_TOLERANCE = 1e-5


class CollapseError(Exception):
    """No power flow was found for a position in the box, beyond `reach` of the way to it."""

    def __init__(self, position: Floats, reach: float) -> None:
        super().__init__(position, reach)
        self.position, self.reach = position, reach


@dataclass
class Points:
    """A row for each of several searches. Target 2k is quantity k's minimum, 2k + 1 its maximum.

    `height` is the quantity, negated for a minimum, and `slope` its gradient by the position.
    """

    target: Ints
    position: Floats
    voltage: Complexes
    height: Floats
    slope: Floats

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Ints | Bools) -> "Points":
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Ints, other: "Points") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    def copy(self) -> "Points":
        return self[np.arange(len(self))]

    def keep_higher(self, rows: Ints, other: "Points") -> Bools:
        higher = other.height > self.height[rows]
        self[rows[higher]] = other if higher.all() else other[higher]
        return higher

    def vertex(self) -> Floats:
        """The corner that the signs of the slope point to. An input without effect stays."""
        return (self.position + np.sign(self.slope)).clip(0, 1)

    def gap(self, position: Floats) -> Floats:
        """What the linear model gains from there to its best vertex."""
        return self.slope.clip(min=0).sum(axis=1) - np.einsum("ij,ij->i", self.slope, position)


class Landscape:
    """Raises CollapseError wherever a position has no power flow, also when it is built."""

    def __init__(self, flows: BatchFlow, box: UnitBox, measures: Measures) -> None:
        self.flows, self.box, self.measures = flows, box, measures
        self.base = measures.table(flows.voltage[None])[0]
        self.targets = np.arange(2 * len(measures))
        self.flow_count = np.zeros(len(self.targets), dtype=int)
        # The heaviest and the lightest loading are where a box most often fails.
        everywhere = np.full((1, len(flows.voltage)), 1 + 1j)
        lightest = (box.pull_back(everywhere, box.start[None]) > 0).astype(float)
        corners = np.vstack([1 - lightest, lightest])
        self.stress = corners, self.solve(corners)
        self._start = box.start[None], self.solve(box.start[None])

    def injections(self, position: Floats) -> Complexes:
        injections = self.box.change(position)
        injections += self.flows.equations.injection
        return injections

    def solve(self, position: Floats, start: Complexes | None = None) -> Complexes:
        flows = self.flows.solve(self.injections(position), start)
        if not flows.solved.all():
            worst = flows.reach.argmin()
            raise CollapseError(position[worst], float(flows.reach[worst]))
        return flows.voltage

    def from_base(self, target: Ints, kind: Ints | None = None) -> Points:
        """At the base case, or the nearest position to it if the box leaves it out."""
        return self.survey(target, *self._start, kind)

    def visit(self, target: Ints, position: Floats, start: Complexes | None = None) -> Points:
        """One power flow and one row of the sensitivity matrix for each target."""
        self.flow_count[target] += 1
        return self.survey(target, position, self.solve(position, start))

    def survey(
        self, target: Ints, position: Floats, voltage: Complexes, kind: Ints | None = None
    ) -> Points:
        """At solutions that are known already: one for each target, or one for all."""
        sign = np.where(target % 2, 1.0, -1.0)
        each_position, each_voltage = (
            rows if len(rows) == len(target) else np.repeat(rows, len(target), axis=0)
            for rows in (position, voltage)
        )
        values, seeds = self.measures.with_seeds(target // 2, each_voltage, kind)
        slope = self.box.pull_back(self.flows.sensitivities(voltage, seeds), each_position)
        slope *= sign[:, None]
        return Points(target, each_position, each_voltage, sign * values, slope)

    def has_floor(self, target: Ints) -> Bools:
        """Whether the target is the minimum of a magnitude, which has a kink at zero."""
        return (target % 2 == 0) & np.isin(self.measures.kind[target // 2], (S, I))

    def tolerance(self, points: Points) -> Floats:
        base = self.base[points.target // 2] * np.where(points.target % 2, 1, -1)
        return ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * abs(points.height - base)

    def at_summit(self, points: Points) -> Bools:
        """Whether every input meets one of the three conditions of section III."""
        return (points.gap(points.position) <= self.tolerance(points)) | self.on_floor(points)

    def on_floor(self, points: Points) -> Bools:
        return self.has_floor(points.target) & (-points.height <= self.tolerance(points))
