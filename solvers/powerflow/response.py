"""Quantities as implicit functions of the position in a box."""

from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.measures import Measures, P


class CollapseError(Exception):
    """No power flow was found for a position in the box, beyond `reach` of the way to it."""

    def __init__(self, position: Floats, change: Complexes, reach: float) -> None:
        super().__init__(position, change, reach)
        self.position, self.change, self.reach = position, change, reach


class Response(Shipped):
    def __init__(self, flows: BatchFlow, box: UnitBox, measures: Measures) -> None:
        self.flows, self.box, self.measures = flows, box, measures
        self.base = measures.table(flows.voltage[None])[0]
        # Generation also follows the bus's own load: conj(this) times its change of injection.
        self._own_load = measures.is_generation * np.where(measures.kind == P, -1, -1j)

    @cached_property
    def corners(self) -> Floats:
        """The heaviest and the lightest loading, where a box most often fails."""
        everywhere = np.outer([-1, 1], np.full(len(self.flows.voltage), 1 + 1j))
        return self.box.farthest(self.box.spread.pull_back(everywhere, self.box.start[None]))

    def injections(self, position: Floats) -> Complexes:
        injections = self.box.spread.change(position)
        injections += self.flows.equations.injection
        return injections

    def solve(self, position: Floats, start: Complexes | None = None) -> Complexes:
        flows = self.flows.solve(self.injections(position), start)
        if not flows.solved.all():
            worst = flows.reach.argmin()
            change = self.box.spread.change(position[[worst]])[0]
            raise CollapseError(position[worst], change, float(flows.reach[worst]))
        return flows.voltage

    def table(self, position: Floats, voltage: Complexes) -> Floats:
        """Every quantity (columns) at each solved position."""
        values = self.measures.table(voltage)
        if len(own := np.flatnonzero(self._own_load)):
            change = self.box.loads.change(position)[:, self.measures.bus[own]]
            values[:, own] += (np.conj(self._own_load[own]) * change).real
        return values

    def values(self, which: Ints, position: Floats, voltage: Complexes) -> Floats:
        """Quantity which[k] at row k."""
        return self.measures.with_seeds(which, voltage)[0] + self._load_terms(which, position)[0]

    def linearise(
        self, which: Ints, position: Floats, voltage: Complexes, kind: Ints | None = None
    ) -> tuple[Floats, Floats]:
        """Values and gradients by the position, at a solution for each quantity or one for all."""
        position = repeated(position, len(which))
        values, seeds = self.measures.with_seeds(which, repeated(voltage, len(which)), kind)
        slope = self.box.spread.pull_back(self.flows.sensitivities(voltage, seeds), position)
        if self._own_load[which].any():
            more, steeper = self._load_terms(which, position)
            return values + more, slope + steeper
        return values, slope

    def _load_terms(self, which: Ints, position: Floats) -> tuple[Floats, Floats]:
        values, slope = np.zeros(len(which)), np.zeros(position.shape)
        if len(rows := np.flatnonzero(self._own_load[which])):
            weight = np.zeros((len(rows), len(self.flows.voltage)), dtype=complex)
            weight[np.arange(len(rows)), self.measures.bus[which[rows]]] = self._own_load[
                which[rows]
            ]
            values[rows] = (np.conj(weight) * self.box.loads.change(position[rows])).real.sum(
                axis=1
            )
            slope[rows] = self.box.loads.pull_back(weight, position[rows])
        return values, slope


def repeated(rows: Floats, count: int) -> Floats:
    return rows if len(rows) == count else np.repeat(rows, count, axis=0)
