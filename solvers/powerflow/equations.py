"""The power flow equations Y = g(X) of one network, and their Jacobian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.schedule import scheduled_injection_mva
from gridbound.cases.network.slack import DistributedSlack, Slack
from gridbound.solvers.powerflow.admittance import Admittance


@dataclass(frozen=True)
class FlowEquations:
    """P balances at all buses in service and Q balances at those that hold no voltage.

    The unknowns are angles, relative changes of magnitude, and one imbalance for each slack group.
    """

    net: Network
    admittance: Admittance
    slack: Slack
    injection: Complexes
    holds_voltage: Bools

    @classmethod
    def of(cls, net: Network, distributed_slack: DistributedSlack = False) -> "FlowEquations":
        slack = Slack.of(net, distributed_slack)
        injection = scheduled_injection_mva(net) / net.base_mva
        return cls(net, Admittance.of(net), slack, injection, net.topology.regulated)

    @cached_property
    def tolerance(self) -> float:
        """The mismatch of a solution. Across a tiny impedance, rounding alone exceeds 1e-8 pu."""
        return float(np.clip(2e-15 * abs(self.admittance.bus).max(), 1e-8, 5e-7))

    @cached_property
    def live(self) -> Ints:
        return np.flatnonzero(self.net.topology.bus_on)

    @cached_property
    def free_angle(self) -> Ints:
        return np.flatnonzero(self.net.topology.bus_on & ~self.slack.reference)

    @cached_property
    def free_voltage(self) -> Ints:
        return np.flatnonzero(self.net.topology.bus_on & ~self.holds_voltage)

    @cached_property
    def shares(self) -> sparse.csc_array:
        return self.slack.by_bus(self.net)

    @cached_property
    def _members(self) -> sparse.csr_array:
        return self.shares.T.sign()

    def power(self, voltage: Complexes) -> Complexes:
        """The power into the network at each bus. Any axis before the buses is a batch."""
        return voltage * np.conj(self.admittance.bus @ voltage.T).T

    def imbalance(self, excess: Complexes) -> Floats:
        """What each slack group supplies, given the power beyond the schedule at each bus."""
        return (self._members @ excess.real.T).T

    def mismatch(self, voltage: Complexes, injection: Complexes) -> Floats:
        """ΔY of equation (3), once the slack has taken what it can."""
        excess = self.power(voltage) - injection
        active = excess.real - (self.shares @ self.imbalance(excess).T).T
        return np.concatenate(
            [active[..., self.live], excess.imag[..., self.free_voltage]], axis=-1
        )

    def bus_of_row(self, row: int) -> int:
        return int(self.net.buses.number[np.r_[self.live, self.free_voltage][row]])

    def jacobian(self, voltage: Complexes) -> sparse.csc_array:
        # Entry (i, k) of `terms` is the part of bus i's power that is due to voltage k.
        diagonal = sparse.diags_array(voltage)
        terms = diagonal @ (self.admittance.bus @ diagonal).conj()
        total = sparse.diags_array(self.power(voltage))
        by_angle = (1j * (total - terms)).tocsr()[:, self.free_angle]
        by_voltage = (total + terms).tocsr()[:, self.free_voltage]
        both = sparse.hstack([by_angle, by_voltage, -self.shares], format="csr")
        jacobian = sparse.vstack([both[self.live].real, both[self.free_voltage].imag], format="csc")
        jacobian.eliminate_zeros()
        return jacobian

    def stepped(self, voltage: Complexes, step: Floats) -> Complexes:
        """Equation (5)."""
        angles = len(self.free_angle)
        moved = voltage.copy()
        moved[self.free_angle] *= np.exp(1j * step[:angles])
        moved[self.free_voltage] *= 1 + step[angles : angles + len(self.free_voltage)]
        return moved
