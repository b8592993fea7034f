"""Quantities as implicit functions of the position x in a box.

The position sets the injections Y(x), the power flow gives the voltages X(Y), and a quantity is
z = h(X). Generation also makes up for a change of its own bus's load, which is a term z₁(x). So

    dz/dx = (dz/dY)·dY/dx + dz₁/dx

where dz/dY is one transposed solve with the Jacobian. With ZIP loads or ties, it is that of
`device_flows`.
"""

from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.regulation import RUN_OUT
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.device_flows import DeviceFlows, InjectionSlopes, base_values
from gridbound.solvers.powerflow.limited_batch import LimitedBatchFlow
from gridbound.solvers.powerflow.measures import Measures, Strings


class CollapseError(Exception):
    """No power flow was found for a position in the box, beyond `reach` of the way to it."""

    def __init__(self, position: Floats, change: Complexes, reach: float, cause: str = "") -> None:
        """`cause` is empty unless the units have run out there."""
        super().__init__(position, change, reach, cause)
        self.position, self.change, self.reach, self.cause = position, change, reach, cause


class Response(Shipped):
    """Positions, voltages and injections are rows, in per unit."""

    def __init__(self, flows: BatchFlow, box: UnitBox, measures: Measures) -> None:
        self.flows, self.box, self.measures = flows, box, measures
        self.base = base_values(flows, measures)
        # z₁ = Re(conj(this)·the change of the load's injection), which is minus that of its demand.
        self._load_weight = -measures.by_demand
        self._has_load_term = np.diff(self._load_weight.indptr) > 0
        self._set_points = box.generation if isinstance(flows, LimitedBatchFlow) else None
        self._has_devices = flows.equations.has_devices

    @cached_property
    def corners(self) -> Floats:
        return extreme_loadings(self.box)

    @cached_property
    def _moves_units(self) -> bool:
        every, loads = self.box.spread, self.box.loads
        return bool((every.offset != loads.offset).any() or (every.matrix != loads.matrix).nnz)

    def with_devices(self, position: Floats, voltage: Complexes) -> DeviceFlows:
        position = position[: len(voltage)]  # a solution for all has one position, however often
        scenarios = self.injections(position), self.generation(position)
        return DeviceFlows(self.flows, self.measures, voltage, *scenarios)

    def injections(self, position: Floats) -> Complexes:
        injections = self.box.spread.change(position)
        injections += self.flows.equations.scheduled
        return injections

    def generation(self, position: Floats) -> Complexes | None:
        """The change of the set points by bus; None if there is none, or it makes no difference."""
        if self._has_devices:
            if not self._moves_units:
                return None
            return self.box.spread.change(position) - self.box.loads.change(position)
        if self._set_points is None:
            return None
        return self._set_points.change(position).real

    def solve(self, position: Floats, start: Complexes | None = None) -> Complexes:
        """The voltages at each position. Raises CollapseError for the worst that has none."""
        flows = self.flows.solve(self.injections(position), start, self.generation(position))
        if not flows.solved.all():
            worst = flows.reach.argmin()
            change = self.box.spread.change(position[[worst]])[0]
            cause = flows.failures.get(int(worst), "")
            reach = float(flows.reach[worst])
            raise CollapseError(position[worst], change, reach, cause if RUN_OUT in cause else "")
        return flows.voltage

    def table(self, position: Floats, voltage: Complexes) -> Floats:
        """Every quantity (columns) at each solved position."""
        if self._has_devices:
            values = self.with_devices(position, voltage).table()
        else:
            values = self.measures.table(voltage)
        if len(generation := np.flatnonzero(self._has_load_term)):
            weight = self._load_weight[generation].conj()
            values[:, generation] += (self.box.loads.change(position) @ weight.T).real
        return values

    def values(self, which: Ints, position: Floats, voltage: Complexes) -> Floats:
        """Quantity which[k] at row k."""
        if self._has_devices:
            return self.linearise(which, position, voltage)[0]
        return self.measures.with_seeds(which, voltage)[0] + self._load_terms(which, position)[0]

    def linearise(
        self, which: Ints, position: Floats, voltage: Complexes, kind: Strings | None = None
    ) -> tuple[Floats, Floats]:
        """Values and gradients by the position, at a solution for each quantity or one for all."""
        if self._has_devices:
            slopes = self.with_devices(position, voltage).slopes(which, kind)
            return self.from_slopes(which, position, slopes)
        values, seeds = self.measures.with_seeds(which, repeated(voltage, len(which)), kind)
        gradient = self._through_the_network(position, voltage, seeds)
        return self._with_load_terms(which, position, values, gradient)

    def from_slopes(
        self, which: Ints, position: Floats, slopes: InjectionSlopes
    ) -> tuple[Floats, Floats]:
        """The same, from slopes by the injections."""
        every = repeated(position, len(which))
        gradient = self.box.spread.pull_back(slopes.by_units, every)
        gradient += self.box.loads.pull_back(slopes.by_loads - slopes.by_units, every)
        return self._with_load_terms(which, position, slopes.values, gradient)

    def _with_load_terms(
        self, which: Ints, position: Floats, values: Floats, gradient: Floats
    ) -> tuple[Floats, Floats]:
        if self._has_load_term[which].any():
            load_term, load_gradient = self._load_terms(which, repeated(position, len(which)))
            return values + load_term, gradient + load_gradient
        return values, gradient

    def _through_the_network(
        self, position: Floats, voltage: Complexes, seeds: Complexes
    ) -> Floats:
        """(dz/dY)·dY/dx. A unit at a limit does not pass on a change of its set point."""
        every = repeated(position, len(seeds))
        if not isinstance(self.flows, LimitedBatchFlow):
            return self.box.spread.pull_back(self.flows.sensitivities(voltage, seeds), every)
        position = position[: len(voltage)] if len(voltage) == 1 else every
        by_injection, by_set_point = self.flows.sensitivities_at(
            voltage, seeds, self.injections(position), self.generation(position)
        )
        gradient = self.box.spread.pull_back(by_injection, every)
        if self._set_points is not None:
            held_back = (by_set_point - by_injection.real).astype(complex)
            gradient += self._set_points.pull_back(held_back, every)
        return gradient

    def _load_terms(self, which: Ints, position: Floats) -> tuple[Floats, Floats]:
        """z₁ and dz₁/dx of quantity which[k] at row k."""
        values, gradient = np.zeros(len(which)), np.zeros(position.shape)
        if len(rows := np.flatnonzero(self._has_load_term[which])):
            weight, loads = self._load_weight[which[rows]].toarray(), self.box.loads
            values[rows] = (np.conj(weight) * loads.change(position[rows])).real.sum(axis=1)
            gradient[rows] = loads.pull_back(weight, position[rows])
        return values, gradient


def extreme_loadings(box: UnitBox) -> Floats:
    """The positions of the heaviest and the lightest loading, where a box most often fails."""
    everywhere = np.outer([-1, 1], np.full(len(box.spread.offset) // 2, 1 + 1j))
    return box.farthest(box.spread.pull_back(everywhere, box.start[None]))


def repeated(rows: Floats, count: int) -> Floats:
    """`count` rows, from that many or from one."""
    return rows if len(rows) == count else np.repeat(rows, count, axis=0)
