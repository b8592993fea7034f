"""Quantities of flows that have ZIP loads or ties, where the voltages alone do not tell them.

A generation also covers the growth G of its own bus's load (see `loads`), and a flow through ties
follows from the surplus u (see `ties`). So with the weight d of a bus's demand,

    z = h(X, u) + d·G            u = g + r            g = Y − G − S(X)

where g is what is left of the schedule Y, and r the units' response. Let b = ∂z/∂g, through r too.
The seeds of the transposed solve are then ∂h/∂X + (d − b)·∂G/∂X − b·∂S/∂X. With its solution λ,

    dz/dY = λ + b                            for a change of the set points
    dz/dY = λ + b + (λ + b − d)·G/L          for a change of a load L, all of whose parts scale

Each product is of P with P, and of Q with Q.
"""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.limited_batch import LimitedBatchFlow
from gridbound.solvers.powerflow.loads import LoadParts, part_by_part
from gridbound.solvers.powerflow.measures import Measures, Strings


class InjectionSlopes(NamedTuple):
    """z, and dz/dP + j·dz/dQ by bus for injections that come from loads and from units."""

    values: Floats
    by_loads: Complexes
    by_units: Complexes


class DeviceFlows:
    """Solved scenarios (rows). As in `Measures`, generation has the network's own loads at 1 pu."""

    def __init__(
        self,
        flows: BatchFlow,
        measures: Measures,
        voltage: Complexes,
        injections: Complexes,
        generation: Complexes | None = None,
    ) -> None:
        self._flows, self._measures, self._voltage = flows, measures, voltage
        self._scenarios = injections, generation
        equations = flows.equations.at(injections, generation)
        load = np.zeros_like(voltage) if equations.load is None else equations.load
        self._loads, self._surplus = LoadParts.of(equations.net, load), None
        if measures.tied_units:
            self._surplus = measures.tied_units.surplus(equations.unused(voltage), generation)

    def table(self) -> Floats:
        """Every quantity (columns) in each scenario."""
        measures, growth = self._measures, self._loads.growth(abs(self._voltage))
        values = measures.table(self._voltage, self._surplus.value if self._surplus else None)
        return values + (growth @ measures.by_demand.conj().T).real

    def slopes(self, which: Ints, kind: Strings | None = None) -> InjectionSlopes:
        """Quantity which[k] in scenario k, or in the only one."""
        measures, vm = self._measures, abs(self._voltage)
        voltage = np.broadcast_to(self._voltage, (len(which), vm.shape[1]))
        if measures.tied_units and self._surplus:
            surplus = np.broadcast_to(self._surplus.value, voltage.shape)
            values, both = measures.with_seeds(which, voltage, kind, surplus)
            seeds, by_surplus = np.hsplit(both, 2)
            b, by_set_point = measures.tied_units.pull_back(self._surplus, by_surplus)
            seeds = seeds - seeds_of_power(self._flows.equations, self._voltage, b)
        else:
            values, seeds = measures.with_seeds(which, voltage, kind)
            b, by_set_point = np.zeros_like(seeds), np.zeros(seeds.shape)
        d = measures.by_demand[which].toarray()
        values += (np.conj(d) * self._loads.growth(vm)).real.sum(axis=1)
        seeds += 1j * (np.conj(d - b) * self._loads.slope(vm)).real

        lam, of_units = self._adjoint(seeds)
        per_load = LoadParts.of(self._flows.equations.net, np.array(1 + 1j)).growth(vm)
        by_loads = lam + b + part_by_part(lam + b - d, per_load)
        return InjectionSlopes(values, by_loads, of_units + b + by_set_point)

    def _adjoint(self, seeds: Complexes) -> tuple[Complexes, Complexes]:
        """λ, and what is left of it for units, which pass on no change while at a P limit."""
        flows, (injections, generation) = self._flows, self._scenarios
        if isinstance(flows, LimitedBatchFlow) and generation is not None:
            lam, by_set_point = flows.sensitivities_at(self._voltage, seeds, injections, generation)
            return lam, by_set_point + 1j * lam.imag
        lam = flows.sensitivities(self._voltage, seeds, injections, generation)
        return lam, lam


def seeds_of_power(equations: FlowEquations, voltage: Complexes, b: Complexes) -> Complexes:
    """Those of Σ Re(conj(b)·S), as in `measures`."""
    admittance = equations.admittance
    by_currents = voltage * ((b * np.conj(voltage)) @ admittance.bus)
    return 1j * (np.conj(b) * admittance.power(voltage) + by_currents)


def base_values(flows: BatchFlow, measures: Measures) -> Floats:
    """Every quantity in the network's own flow."""
    voltage, equations = flows.voltage[None], flows.equations
    if not equations.has_devices:
        return measures.table(voltage)[0]
    return DeviceFlows(flows, measures, voltage, equations.scheduled[None]).table()[0]
