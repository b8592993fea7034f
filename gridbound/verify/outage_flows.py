"""The check of many outages' flows at once, by the laws of `outage_laws`.

A bus that is cut off counts as 0 V, so no flow balances in which a remaining branch leads to one.
Arrays have a row for each outage.
"""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.aftermath import Aftermath, Injectors, OutageFlows, Service
from gridbound.cases.network.outages import Loss, Outage
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.topology import wrap
from gridbound.verify import outage_laws
from gridbound.verify.circuit import Circuit
from gridbound.verify.contingencies import NOTHING_REMAINS, JudgedOutage, rejected, without_flow
from gridbound.verify.flow import NO_RANGE_MVAR
from gridbound.verify.outage_limits import LimitReader, Points, Standing

VALUES_AT_ONCE = 2**16  # of one figure: half a megabyte, so that they stay near the processor


class OutageChecker:
    def __init__(self, aftermath: Aftermath) -> None:
        self.aftermath, self.net = aftermath, aftermath.net
        net, at, circuit = self.net, aftermath.injectors.bus, Circuit(self.net)
        self.limits, self.shunt = LimitReader(net), circuit.shunt
        load = net.buses.load_mva(np.ones((1, 1))) / net.base_mva
        self.constant_load = None if net.buses.depends_on_voltage.any() else load
        # Unsigned positions spare the compiled code its test for negative ones.
        ends = circuit.start.astype(np.uint32), circuit.end.astype(np.uint32)
        self.lines = *ends, circuit.series, circuit.charging, circuit.step_down, net.base_mva
        by_current = net.branches.current_limit_mva**-2
        weights = net.branches.flow_limit_mva**-2, by_current, np.flatnonzero(by_current)
        self.ratings = *ends, *weights
        by_plant = np.argsort(at, kind="stable")
        firsts = np.r_[np.flatnonzero(np.diff(at[by_plant], prepend=-1)), len(at)]
        own = Injectors.of(net, LIMITED, aftermath.is_distributed)
        sharing = own.q_min, own.q_max, NO_RANGE_MVAR / net.base_mva
        slack = aftermath.island, bool(aftermath.is_distributed)
        self.rules = by_plant.astype(np.uint32), firsts, *slack, *sharing

    def judge(
        self,
        outages: Sequence[Outage],
        service: Service,
        losses: list[Loss],
        flows: OutageFlows,
        keep_voltages: bool = False,
    ) -> list[JudgedOutage]:
        net, judged, emptied = self.net, [], np.flatnonzero(~service.bus_on.any(axis=1))
        failures = dict.fromkeys(emptied.tolist(), NOTHING_REMAINS)
        failures = flows.failures | failures
        at_once = 1 + VALUES_AT_ONCE // max(len(net.branches), len(net.buses))
        for first in range(0, len(outages), at_once):
            rows = slice(first, first + at_once)
            part = Service(*(each[rows] for each in service))
            mismatches, buses, standings = self._check(
                outages[rows], part, flows.voltage[rows], flows.imbalance[rows]
            )
            checked = zip(mismatches.tolist(), buses.tolist(), standings, strict=True)
            for row, (mismatch, bus, standing) in enumerate(checked, start=first):
                outage, loss = outages[row], losses[row]
                if row in failures:
                    judged.append(without_flow(outage, loss, failures[row]))
                elif mismatch <= TOLERANCE_PU:
                    kept = flows.voltage[row] * service.bus_on[row] if keep_voltages else None
                    judged.append(JudgedOutage(outage, *loss, standing, mismatch, voltage=kept))
                else:
                    where = f"{mismatch:.3g} pu at bus {net.buses.number[bus]}"
                    fault = f"the solver's flow fails the check by {where}"
                    judged.append(rejected(outage, loss, mismatch, fault))
        return judged

    @np.errstate(invalid="ignore", over="ignore")
    def _check(
        self, outages: Sequence[Outage], service: Service, claimed: Complexes, imbalance: Floats
    ) -> tuple[Floats, Ints, list[Standing]]:
        """Each flow's largest error and its bus, and where the flow stands against the limits."""
        net, injectors = self.net, self.aftermath.injectors
        is_lost = np.zeros((len(outages), len(net.branches)), dtype=bool)
        for number, outage in enumerate(outages):
            for row in outage.branches:
                is_lost[number, row] = True
        load = self.constant_load
        if load is None:
            load = net.buses.load_mva(abs(claimed)) / net.base_mva
        (voltage, need), (vm, error) = (
            np.empty((2, *claimed.shape), kind) for kind in (complex, float)
        )
        outage_laws.own_needs(self.shunt, load, service.bus_on, claimed, voltage, vm, need)
        flows, outputs = np.empty((4, *is_lost.shape)), np.empty((2, *service.share.shape))
        outage_laws.add_branch_flows(self.lines, is_lost, voltage, flows, need)
        given, ranges = (
            (tuple(injectors), tuple(service), self.rules),
            np.empty((2, len(injectors.bus))),
        )
        outage_laws.meet_needs(*given, imbalance, vm, need, outputs, ranges, error)

        rows, buses = np.divmod(np.flatnonzero(service.is_reference), len(net.buses))
        turned = wrap(np.angle(voltage[rows, buses]) - np.radians(net.buses.va_deg[buses]))
        error[rows, buses] += turned**2
        worst_bus = error.argmax(axis=1)  # that of a NaN, if there is one
        mismatch = np.nan_to_num(np.sqrt(error[range(len(error)), worst_bus]), nan=np.inf)

        outputs *= net.base_mva
        points = Points(voltage, vm, flows, outputs, service.bus_on, is_lost, service.injector_on)
        loading, is_heavy = np.empty(len(net.branches)), np.zeros(len(net.branches), dtype=bool)
        outage_laws.mark_heavy_branches(self.ratings, vm, flows, loading, is_heavy)
        return mismatch, worst_bus, self.limits.standings(points, np.flatnonzero(is_heavy))
