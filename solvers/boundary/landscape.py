"""What every search climbs on: a height and a slope for each extreme that is sought."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.parallel.batches import Batches, Outcome
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.measures import I, Measures, S
from gridbound.solvers.powerflow.response import Response, repeated

ABSOLUTE_TOLERANCE = 1e-6
RELATIVE_TOLERANCE = 1e-5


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
        return Points(*[column[rows] for column in vars(self).values()])

    def __setitem__(self, rows: Ints, other: "Points") -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(other, name)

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


class Landscape(Response):
    """Raises CollapseError wherever a position has no power flow, also when it is built."""

    def __init__(self, flows: BatchFlow, box: UnitBox, measures: Measures) -> None:
        super().__init__(flows, box, measures)
        self.targets = np.arange(2 * len(measures))
        self.flow_count = 0
        self.base_height = np.outer(self.base, [-1, 1]).ravel()
        # The minimum of a magnitude has a kink at zero.
        self.has_floor = np.outer(np.isin(measures.kind, (S, I)), [True, False]).ravel()
        self._ceiling = np.where(self.has_floor, 0, np.inf)
        self.stress = self.corners, self.solve(self.corners)
        self._start = box.start[None], self.solve(box.start[None])

    def map(
        self,
        batches: Batches,
        stage: str,
        work: Callable[..., Outcome],
        targets: Ints,
        *columns: Sequence[Any],
    ) -> Iterator[tuple[Ints, Outcome]]:
        """`Batches.map` of work(landscape, targets, …), with the flows counted."""

        def counted(*job: Any) -> tuple[Outcome, int]:
            own = copy.copy(self)
            own.flow_count = 0
            return work(own, *job), own.flow_count

        for batch, (outcome, count) in batches.map(stage, counted, targets, *columns):
            self.flow_count += count
            yield batch, outcome

    def from_base(self, target: Ints, kind: Ints | None = None) -> Points:
        """At the base case, or the nearest position to it if the box leaves it out."""
        return self.survey(target, *self._start, kind)

    def visit(self, target: Ints, position: Floats, start: Complexes | None = None) -> Points:
        """One power flow and one row of the sensitivity matrix for each target."""
        self.flow_count += len(target)
        return self.survey(target, position, self.solve(position, start))

    def survey(
        self, target: Ints, position: Floats, voltage: Complexes, kind: Ints | None = None
    ) -> Points:
        """At solutions that are known already: one for each target, or one for all."""
        sign = np.where(target % 2, 1.0, -1.0)
        values, slope = self.linearise(target // 2, position, voltage, kind)
        slope *= sign[:, None]
        return Points(
            target,
            repeated(position, len(target)),
            repeated(voltage, len(target)),
            sign * values,
            slope,
        )

    def tolerance(self, points: Points) -> Floats:
        moved = abs(points.height - self.base_height[points.target])
        return ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * moved

    def at_summit(self, points: Points) -> Bools:
        """Whether every input meets one of the three conditions of section III."""
        return self.gain_is_small(points.gap(points.position), points)

    def gain_is_small(self, promise: Floats, points: Points) -> Bools:
        """A magnitude cannot fall below zero, whatever its slope promises."""
        return np.minimum(promise, self._ceiling[points.target] - points.height) <= self.tolerance(
            points
        )
