"""The check of many outages' flows at once, by the laws at the head of `flow`.

The solver gives the voltages, and each island's Δ. From those alone this finds the flows of the
branches that remain, and what each unit must give:

    P = clip(Pset + share·Δ, Pmin, Pmax)    or, for a single slack, what its bus still needs
    Q = Qset                                or, where the bus holds a voltage, its part of the need

Then every bus must balance, and hold its voltage or rest on a Q limit. A bus that is cut off counts
as 0 V, so no flow balances in which a remaining branch leads to one.

Arrays have a column for each outage, and are in per unit.
"""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats
from gridbound.cases.network.aftermath import Aftermath, Injectors, OutageFlows, Service
from gridbound.cases.network.outages import Loss, Outage
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.topology import wrap
from gridbound.verify.circuit import Circuit, adder
from gridbound.verify.compiled_circuit import add_branch_flows
from gridbound.verify.contingencies import (
    NOTHING_REMAINS,
    JudgedOutage,
    rejected,
    without_flow,
)
from gridbound.verify.flow import NO_RANGE_MVAR
from gridbound.verify.outage_limits import LimitReader, Standing

VALUES_AT_ONCE = 2**16  # branch flows: 1 MB, so that the arrays stay near the processor
FEWEST_AT_ONCE = 16  # outages, so that NumPy's innermost loops are not too short


class OutageChecker:
    def __init__(self, aftermath: Aftermath) -> None:
        self.aftermath, self.net = aftermath, aftermath.net
        self.circuit, self.limits = Circuit(self.net), LimitReader(self.net)
        self.units = Injectors(*(column[:, None] for column in aftermath.injectors))
        # The plants are the buses that have injectors.
        self.plants, self.plant_of = np.unique(aftermath.injectors.bus, return_inverse=True)
        self.by_plant = adder(self.plant_of, len(self.plants))
        own = Injectors.of(self.net, LIMITED, aftermath.is_distributed)
        self.own_q_limits = own.q_min[:, None], own.q_max[:, None]

    def judge(
        self,
        outages: Sequence[Outage],
        service: Service,
        losses: list[Loss],
        flows: OutageFlows,
        keep_voltages: bool = False,
    ) -> list[JudgedOutage]:
        """The arguments have a row for each outage."""
        at_once = max(VALUES_AT_ONCE // (len(self.net.branches) + 1), FEWEST_AT_ONCE)
        judged, remains = [], np.count_nonzero(service.bus_on, axis=1) > 0
        for first in range(0, len(outages), at_once):
            rows = slice(first, first + at_once)
            by_column = Service(*(np.ascontiguousarray(each[rows].T) for each in service))
            voltage = np.where(by_column.bus_on, np.ascontiguousarray(flows.voltage[rows].T), 0)
            error, standings = self._check(
                outages[rows], by_column, voltage, flows.imbalance[rows].T
            )
            for column, mismatch in enumerate(error.max(axis=0).tolist()):
                row = first + column
                outage, loss = outages[row], losses[row]
                if failure := flows.failures.get(row, "" if remains[row] else NOTHING_REMAINS):
                    judged.append(without_flow(outage, loss, failure))
                elif mismatch <= TOLERANCE_PU:
                    kept = voltage[:, column].copy() if keep_voltages else None
                    found = standings[column], mismatch
                    judged.append(JudgedOutage(outage, *loss, *found, voltage=kept))
                else:
                    bus = self.net.buses.number[error[:, column].argmax()]
                    fault = f"the solver's flow fails the check by {mismatch:.3g} pu at bus {bus}"
                    judged.append(rejected(outage, loss, mismatch, fault))
        return judged

    @np.errstate(invalid="ignore", over="ignore", divide="ignore")
    def _check(
        self, outages: Sequence[Outage], service: Service, voltage: Complexes, imbalance: Floats
    ) -> tuple[Floats, list[Standing]]:
        """Each bus's largest error, and the limits that each flow exceeds."""
        net, top, vm = self.net, self.net.topology, abs(voltage)
        is_lost = np.zeros((len(net.branches), len(outages)), dtype=bool)
        for column, outage in enumerate(outages):
            for row in outage.branches:
                is_lost[row, column] = True
        need, from_mva, to_mva = self._powers(service.bus_on, is_lost, voltage, vm)

        at_plants = need[self.plants]
        p = self._active_outputs(service, at_plants.real, imbalance)
        q, unheld = self._reactive_outputs(service, p, at_plants.imag, vm[self.plants])
        output = p + 1j * q
        need[self.plants] = at_plants - self.by_plant @ output
        error = abs(need)
        error[self.plants] = np.maximum(error[self.plants], unheld)
        references = np.divmod(np.flatnonzero(service.is_reference), len(outages))
        turned = np.angle(voltage[references]) - np.radians(net.buses.va_deg[references[0]])
        error[references] = np.maximum(error[references], abs(wrap(turned)))

        ends = np.cumsum([len(net.generators), len(net.dc_lines)])
        of_units, *of_converters = np.split(output * net.base_mva, ends)
        unit_on, dc_on, _ = np.split(service.injector_on, ends)
        branch_on = top.branch_on[:, None] & service.bus_on[top.branch_from] & ~is_lost
        va_deg = np.angle(voltage, deg=True)
        point = OperatingPoint(vm, va_deg, of_units, from_mva, to_mva, *of_converters)
        is_on = {"buses": service.bus_on, "branches": branch_on}
        return error, self.limits.standings(
            point, is_on | {"generators": unit_on, "dc_lines": dc_on}
        )

    def _powers(
        self, bus_on: Bools, is_lost: Bools, voltage: Complexes, vm: Floats
    ) -> tuple[Complexes, Complexes, Complexes]:
        """What each bus needs of its injectors; and, in MVA, the flows into each branch's ends."""
        buses, circuit, base = self.net.buses, self.circuit, self.net.base_mva
        if buses.depends_on_voltage.any():
            load_mva = buses.load_mva(vm.T).T
        else:
            load_mva = (buses.p_load_mw + 1j * buses.q_load_mvar)[:, None]
        need = (base * np.conj(circuit.shunt))[:, None] * vm**2
        np.add(need, load_mva, out=need, where=bus_on)
        from_mva, to_mva = np.empty((2, *is_lost.shape), dtype=complex)
        lines = circuit.series * base, circuit.charging * base, circuit.step_down
        add_branch_flows(
            circuit.start, circuit.end, *lines, is_lost, voltage, from_mva, to_mva, need
        )
        need *= 1 / base
        return need, from_mva, to_mva

    def _active_outputs(self, service: Service, need: Floats, imbalance: Floats) -> Floats:
        units, is_on = self.units, service.injector_on
        if self.aftermath.is_distributed:
            delta = imbalance[self.aftermath.island[self.aftermath.injectors.bus]]
        else:
            delta = (need - self.by_plant @ np.where(is_on, units.p_set, 0))[self.plant_of]
        asked = units.p_set + service.share * delta
        return np.where(is_on, asked.clip(units.p_min, units.p_max), 0)

    def _reactive_outputs(
        self, service: Service, p: Floats, need: Floats, vm: Floats
    ) -> tuple[Floats, Floats]:
        """Each injector's Q, and how far each plant is from the nearest of its three states."""
        units, holds = self.units, service.injector_on & (service.vm_set > 0)

        def by_plant(values: Floats | float) -> Floats:
            """The sum over the injectors that hold its voltage."""
            return self.by_plant @ np.where(holds, values, 0.0)

        high = np.minimum(units.q_max, units.max_slope * p + units.max_intercept)
        low = np.maximum(units.q_min, units.min_slope * p + units.min_intercept).clip(max=high)
        count = by_plant(1.0)
        rise = vm - by_plant(service.vm_set) / count
        over, under = need - by_plant(high), by_plant(low) - need
        holding = np.maximum(abs(rise), np.maximum(over, under))
        at_upper, at_lower = np.maximum(abs(over), rise), np.maximum(abs(under), -rise)
        unheld = np.where(count > 0, np.minimum(holding, np.minimum(at_upper, at_lower)), 0)

        # As in an ordinary flow, even ideal units share their bus's Q by their ranges.
        if self.aftermath.regulation != LIMITED:
            low, high = self.own_q_limits
        finite = sum(np.where(np.isfinite(limit), abs(limit), 0) for limit in (low, high))
        stand_in = (abs(need) + by_plant(finite))[self.plant_of]
        low, high = np.maximum(low, -stand_in), np.minimum(high, stand_in)
        has_range = by_plant(high - low) * self.net.base_mva > NO_RANGE_MVAR
        width = np.where(has_range[self.plant_of], high - low, 1.0)
        shared = low + width * ((need - by_plant(low)) / by_plant(width))[self.plant_of]
        return np.select([holds, service.injector_on], [shared, units.q_set], 0), unheld
