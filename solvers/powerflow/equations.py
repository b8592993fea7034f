"""The power flow equations Y = g(X) of one network, and their Jacobian.

The network draws S = V·conj(Y_bus·V) from the buses. With the scheduled injections, and each slack
group's imbalance Δ and shares k,

    Re S − P_scheduled − k·Δ = 0        at every bus in service
    Im S − Q_scheduled = 0              at those that hold no voltage

With T_ik = V_i·conj(Y_ik·V_k), the part of S_i that is due to voltage k,

    ∂S/∂θ = j·(diag S − T)              ∂S/∂ln V = diag S + T

Numbers in brackets are those of the equations in Dimitrovski and Tomsovic 2004.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.errors import require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.regulation import IDEAL, REGULATIONS, Plants, Units, plants_and_units
from gridbound.cases.network.schedule import scheduled_injection_mva
from gridbound.cases.network.slack import DistributedSlack, Slack
from gridbound.solvers.powerflow.admittance import Admittance

MISMATCH_PU = 1e-8  # a hundredth of what the verifier allows
ROUNDING = 2e-15  # of a power, relative to the largest admittance: about ten times the epsilon
LARGEST_MISMATCH_PU = 5e-7  # half of what the verifier allows


@dataclass(frozen=True)
class FlowEquations:
    """The rows are P at the `live` buses, then Q at those of `free_voltage`; in per unit.

    The unknowns are θ at the buses of `free_angle`, ln V at those of `free_voltage`, and each Δ.
    The equations are those of ideal units. With limited `regulation`, the solvers switch them.
    """

    net: Network
    admittance: Admittance
    slack: Slack
    injection: Complexes
    holds_voltage: Bools
    regulation: str = IDEAL

    @classmethod
    def of(
        cls, net: Network, distributed_slack: DistributedSlack = False, regulation: str = IDEAL
    ) -> "FlowEquations":
        return cls.with_slack(net, Slack.of(net, distributed_slack), regulation)

    @classmethod
    def with_slack(cls, net: Network, slack: Slack, regulation: str = IDEAL) -> "FlowEquations":
        require_choice("regulation", regulation, REGULATIONS)
        injection = scheduled_injection_mva(net) / net.base_mva
        return cls(net, Admittance.of(net), slack, injection, net.topology.regulated, regulation)

    @cached_property
    def plants_and_units(self) -> tuple[Plants, Units]:
        return plants_and_units(self.net, self.slack)

    @cached_property
    def tolerance(self) -> float:
        """The mismatch of a solution. Across a tiny impedance, rounding alone exceeds 1e-8 pu."""
        rounding = ROUNDING * abs(self.admittance.bus).max()
        return float(np.clip(rounding, MISMATCH_PU, LARGEST_MISMATCH_PU))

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
        diagonal = sparse.diags_array(voltage)
        T = diagonal @ (self.admittance.bus @ diagonal).conj()
        S = sparse.diags_array(self.power(voltage))
        by_angle = (1j * (S - T)).tocsr()[:, self.free_angle]
        by_voltage = (S + T).tocsr()[:, self.free_voltage]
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
