"""The verifier's own account of ZIP loads and ties in the flows behind a range.

A scenario states each load at 1 pu, and the load draws that times its factor at the flow's voltage.
Each bus that is tied to a lead gives what the law of its units says, and the ties carry the rest.
Whatever the node then misses shows at its lead.
"""

from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.nodes import Nodes, joint_sources, reactive_parts
from gridbound.cases.network.regulation import LIMITED, reactive_range
from gridbound.cases.network.schedule import has_load_shares, scheduled_injection_mva
from gridbound.cases.network.slack import Slack
from gridbound.verify.circuit import Circuit, CircuitState, adder
from gridbound.verify.ranges.sets import InjectionChange
from gridbound.verify.regulation import LimitedResponse
from gridbound.verify.ties import through_ties


class DeviceLaws:
    def __init__(
        self, net: Network, slack: Slack, regulation: str, circuit: Circuit | None = None
    ) -> None:
        self._net, self._slack, self._regulation = net, slack, regulation
        self._circuit, self._nodes = circuit or Circuit(net), Nodes.of(net)
        self._has_shares = has_load_shares(self._net).any()

    def flows(
        self, voltage: Complexes, change: InjectionChange
    ) -> tuple[CircuitState, InjectionChange]:
        """The states with their ties' flows, and the changes with the loads at these voltages."""
        state = self._circuit.state(voltage)
        if self._has_shares:
            change = self._at_voltages(change, abs(voltage))
        if self._nodes.has_ties:
            state = self._with_tie_flows(state, change)
        return state, change

    def across_ties(self, voltage: Complexes) -> Floats:
        """The largest difference of the voltages at a tie's two ends, in each flow."""
        start, end = self._circuit.start[self._nodes.ties], self._circuit.end[self._nodes.ties]
        return abs(voltage[:, start] - voltage[:, end]).max(axis=1, initial=0)

    def _at_voltages(self, change: InjectionChange, vm: Floats) -> InjectionChange:
        net, buses = self._net, self._net.buses
        stated = (buses.p_load_mw + 1j * buses.q_load_mvar) / net.base_mva - change.of_loads
        of_p, of_q = buses.load_factors(vm)
        more = np.where(
            net.topology.bus_on, stated.real * of_p + 1j * stated.imag * of_q - stated, 0
        )
        return InjectionChange(change.total - more, change.of_loads - more)

    def _with_tie_flows(self, state: CircuitState, change: InjectionChange) -> CircuitState:
        net, circuit = self._net, self._circuit
        excess = state.drawn - scheduled_injection_mva(net) / net.base_mva - change.total
        through = np.zeros_like(state.into_from)
        surplus = self._responses(self._nodes.summed(excess), change.generation) - excess
        through[:, self._nodes.ties] = through_ties(self._nodes, surplus)
        return replace(
            state,
            into_from=state.into_from + through,
            into_to=state.into_to - through,
            drawn=state.drawn + ((circuit.leaving - circuit.arriving) @ through.T).T,
        )

    def _responses(self, by_node: Complexes, generation: Floats | None) -> Complexes:
        """What each bus that is no lead gives beyond its schedule."""
        net, slack, ranges = self._net, self._slack, {}
        if self._regulation == LIMITED:
            law = LimitedResponse(net, slack)
            p = law.outputs(by_node.real, generation)
            active = adder(law.units.bus, len(net.buses)) @ (p - law.set_points(generation)).T
            low, high = reactive_range(law.units, p)
            ranges = {row: (low[:, k], high[:, k]) for k, row in enumerate(law.units.row.tolist())}
        else:
            shares = slack.by_bus(net)
            active = shares @ ((self._nodes.members @ shares).T.sign() @ by_node.real.T)
        given = active.T.astype(complex)
        for lead, sources in joint_sources(self._nodes).items():
            for bus, part in reactive_parts(sources, by_node[:, lead].imag, ranges).items():
                given[:, bus] += 1j * part
        return given
