"""The laws of a power flow, with their longest loops in compiled code."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.nodes import Nodes
from gridbound.cases.network.regulation import IDEAL
from gridbound.cases.network.slack import Slack
from gridbound.verify.circuit import Circuit, CircuitState
from gridbound.verify.ranges.flows import CheckedFlows, FlowLaws


class CompiledCircuit(Circuit):
    def state(self, voltage: Complexes) -> CircuitState:
        """Of rows of voltages."""
        from gridbound.verify.series import kernels  # it loads numba

        voltage = np.ascontiguousarray(voltage, dtype=complex)
        if voltage.shape[1] != len(self.shunt):  # compiled code does not test its indices
            raise ValueError(f"{voltage.shape[1]} voltages for {len(self.shunt)} buses")
        into_from, into_to = np.empty((2, len(voltage), len(self.start)), dtype=complex)
        state = CircuitState(voltage, into_from, into_to, np.empty_like(voltage))
        # Unsigned indices spare the kernel numba's test for negative ones.
        ends = self.start.astype(np.uint32), self.end.astype(np.uint32)
        elements = self.step_down, self.series, self.charging, self.shunt
        kernels.fill_states(*ends, *elements, voltage, into_from, into_to, state.drawn)
        return state


class CompiledLaws(FlowLaws):
    circuit_type = CompiledCircuit

    def __init__(self, net: Network, slack: Slack, regulation: str) -> None:
        super().__init__(net, slack, regulation)
        self._is_ideal, top, shares = regulation == IDEAL, net.topology, slack.by_bus(net).tocoo()
        group, share = np.zeros(len(net.buses), dtype=np.uint32), np.zeros(len(net.buses))
        group[shares.row], share[shares.row] = shares.col, shares.data
        is_on, is_held = top.bus_on.copy(), top.regulated.copy()  # numba types read-only apart
        self._buses = is_on, is_held, Nodes.of(net).start_vm_pu, group, share

    def errors(self, flows: CheckedFlows) -> Floats:
        from gridbound.verify.series import kernels  # it loads numba

        if not self._is_ideal:
            return super().errors(flows)
        excess = np.ascontiguousarray(flows.excess)
        return kernels.ideal_mismatches(flows.state.voltage, excess, *self._buses)
