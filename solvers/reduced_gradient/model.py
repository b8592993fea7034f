"""Problem (A): the cost F(z) and the power flow equations g(z) = 0, with two derivatives.

z is θ and ln V of each bus, ln(tap) and shift of each free transformer, and the sources' pieces.
In those variables every term of every flow is c·exp(m·z), whose derivatives are just m and m·mᵀ.
"""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint
from gridbound.solvers.powerflow.admittance import Admittance, pi_model
from gridbound.solvers.reduced_gradient.sources import Sources


class Model:
    def __init__(self, net: Network, options: OpfOptions) -> None:
        buses = len(net.buses)
        self.net, self.options, self.sources = net, options, Sources(net, options.objective)
        self.taps, self.shifts = options.tap_control(net), options.shift_control(net)
        counts = [
            buses,
            buses,
            self.taps.free.sum(),
            self.shifts.free.sum(),
            len(self.sources.output),
        ]
        self.size = int(sum(counts))
        self.angle, self.log_vm, self.log_tap, self.shift, self.pieces = np.split(
            np.arange(self.size), np.cumsum(counts)[:-1]
        )
        self.low = self._bounds(-np.inf, net.buses.vm_min_pu, "low")
        self.high = self._bounds(np.inf, net.buses.vm_max_pu, "high")
        self._terms()
        self._balance()

    def _bounds(self, unlimited: float, vm: Floats, side: str) -> Floats:
        top, stored = self.net.topology, np.radians(self.net.buses.va_deg)
        tap, shift, piece = (getattr(of, side) for of in (self.taps, self.shifts, self.sources))
        with np.errstate(divide="ignore"):
            return np.r_[
                np.where(top.reference | ~top.bus_on, stored, unlimited),
                np.log(np.where(top.bus_on, vm.clip(min=0), 1)),
                np.log(tap[self.taps.free]),
                shift[self.shifts.free],
                piece,
            ]

    def pick(
        self, columns: Ints, rows: Ints | None = None, height: int | None = None
    ) -> sparse.csr_array:
        """A matrix that takes these entries of z, into these rows."""
        rows = np.arange(len(columns)) if rows is None else rows
        return sparse.csr_array(
            (np.ones(len(columns)), (rows, columns)),
            shape=(len(columns) if height is None else height, self.size),
        )

    def _terms(self) -> None:
        """Four terms for each branch (own and mutual, at each end), then one for each shunt."""
        net, top, count = self.net, self.net.topology, len(self.net.branches)
        tap, shift = (
            self.pick(own, np.flatnonzero(c.free), count)
            for own, c in ((self.log_tap, self.taps), (self.shift, self.shifts))
        )
        near = self.pick(self.log_vm[top.branch_from]) - tap
        far = self.pick(self.log_vm[top.branch_to])
        self.across = self.pick(self.angle[top.branch_from]) - self.pick(self.angle[top.branch_to])
        turn = 1j * (self.across - shift)
        self._exponents = sparse.vstack(
            [2 * near, near + far + turn, near + far - turn, 2 * far, 2 * self.pick(self.log_vm)],
            format="csr",
        )
        fixed = np.where(self.taps.free, 1, self.taps.present) * np.exp(
            1j * self.shifts.present * ~self.shifts.free
        )
        shunt = top.bus_on * (net.buses.g_shunt_mw + 1j * net.buses.b_shunt_mvar) / net.base_mva
        self._coefficients = np.conj(np.r_[pi_model(net, fixed).ravel(), shunt])
        terms = np.arange(len(self._coefficients))
        at = np.r_[
            top.branch_from, top.branch_from, top.branch_to, top.branch_to, np.arange(len(shunt))
        ]
        self._into_buses = sparse.csr_array(
            (np.ones(len(at)), (at, terms)), shape=(len(shunt), len(at))
        )[np.flatnonzero(top.bus_on)]
        end = np.r_[np.tile(np.arange(count), 2), np.tile(count + np.arange(count), 2)]
        self.into_ends = sparse.csr_array(
            (np.ones(len(end)), (end, terms[: len(end)])), shape=(2 * count, len(at))
        )
        self._shunt_terms = terms >= len(end)

    def _balance(self) -> None:
        net, top, dc = self.net, self.net.topology, self.net.dc_lines
        buses = sparse.eye_array(len(net.buses), format="csc")
        at_units, at_from, at_to = (
            buses[:, at] for at in (top.generator_at, top.dc_from, top.dc_to)
        )
        by_output = sparse.hstack(
            [
                at_units,
                1j * at_units,
                at_to @ sparse.diags_array(1 - dc.loss_fraction) - at_from,
                1j * at_from,
                1j * at_to,
            ],
            format="csr",
        )
        self.outputs = self.sources.outputs @ self.pick(self.pieces)
        self._supply = sparse.csr_array(by_output[np.flatnonzero(top.bus_on)] @ self.outputs)
        demand = net.buses.p_load_mw + 1j * net.buses.q_load_mvar + at_to @ (top.dc_on * dc.loss_mw)
        self._demand = demand[top.bus_on] / net.base_mva
        # Losses are what is generated, less what the loads and the shunts take.
        self._shunt_price = -net.base_mva * self._shunt_terms * (self.options.objective == "losses")
        self._constant = -net.buses.p_load_mw[top.bus_on].sum() * (
            self.options.objective == "losses"
        )

    def terms(self, z: Floats) -> Complexes:
        return self._coefficients * np.exp(self._exponents @ z)

    def mismatch(self, z: Floats) -> Floats:
        """g: the P of each bus in service, then the Q."""
        excess = self._into_buses @ self.terms(z) + self._demand - self._supply @ z
        return np.concatenate([excess.real, excess.imag])

    def term_derivatives(self, z: Floats) -> sparse.csr_array:
        return sparse.diags_array(self.terms(z)) @ self._exponents

    def jacobian(self, z: Floats) -> sparse.csc_array:
        both = self._into_buses @ self.term_derivatives(z) - self._supply
        return sparse.vstack([both.real, both.imag], format="csc")

    def cost(self, z: Floats) -> float:
        return (
            self.sources.cost(z[self.pieces])
            + float(self._shunt_price @ self.terms(z).real)
            + self._constant
        )

    def cost_gradient(self, z: Floats) -> Floats:
        gradient = ((self._shunt_price * self.terms(z)) @ self._exponents).real
        gradient[self.pieces] = self.sources.gradient(z[self.pieces])
        return gradient

    def hessian(
        self, z: Floats, cost_weight: float, multipliers: Floats, on_terms: Complexes
    ) -> sparse.csr_array:
        """Of cost_weight·F + multipliers·g + Re(on_terms·terms)."""
        by_p, by_q = np.split(multipliers, 2)
        weights = (
            (by_p - 1j * by_q) @ self._into_buses + cost_weight * self._shunt_price + on_terms
        ) * self.terms(z)
        own = self.pick(self.pieces)
        network = (self._exponents.T @ sparse.diags_array(weights) @ self._exponents).real
        return sparse.csr_array(
            network + cost_weight * own.T @ self.sources.hessian(z[self.pieces]) @ own
        )

    def variables_of(self, net: Network, voltage: Complexes) -> Floats:
        angle = net.topology.unwrap(np.angle(voltage), np.radians(net.buses.va_deg))
        controls = np.log(self.taps.present[self.taps.free]), self.shifts.present[self.shifts.free]
        z = np.concatenate([angle, np.log(abs(voltage)), *controls, self.sources.values_for(net)])
        return np.where(self.low == self.high, self.low, z)

    def operating_point(self, z: Floats) -> tuple[Network, OperatingPoint]:
        """With the network that has these taps and shifts."""
        tap, shift = self.net.branches.tap.copy(), self.net.branches.shift_deg.copy()
        tap[self.taps.free] = np.exp(z[self.log_tap])
        shift[self.shifts.free] = np.degrees(z[self.shift])
        net = self.net.edit(branches={"tap": tap, "shift_deg": shift})
        p, q, sent, q_from, q_to = np.split(
            self.outputs @ z * net.base_mva, list(self.sources.first.values())[1:]
        )
        return net, Admittance.of(net).point(
            net, np.exp(z[self.log_vm] + 1j * z[self.angle]), p + 1j * q, sent, q_from, q_to
        )
