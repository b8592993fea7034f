"""Problem (A) of Wu, Gross, Luini and Look, with first and second derivatives.

    minimise F(z)   subject to   g(z) = 0,   low ≤ z ≤ high                              (1)–(4)

z is θ and ln V of each bus, ln(tap) and the shift φ of each free transformer, and the pieces of the
outputs. g is what the network and the load draw at each bus, less what is supplied there. With
ln U = ln V_from − ln(tap) and δ = θ_from − θ_to − φ, each branch draws four exponentials:

    S_from = conj(y_ff)·exp(2·ln U)            + conj(y_ft)·exp(ln U + ln V_to + jδ)
    S_to   = conj(y_tf)·exp(ln U + ln V_to − jδ) + conj(y_tt)·exp(2·ln V_to)
"""

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.limits import LIMITS
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.point import OperatingPoint
from gridbound.solvers.powerflow.admittance import Admittance, pi_model
from gridbound.solvers.reduced_gradient.exponentials import Exponentials
from gridbound.solvers.reduced_gradient.outputs import OUTPUTS, Outputs


class PolarProblem:
    """F, g and the bounds.

    Attributes:
        angle: The positions in z of θ; likewise `log_vm`, `log_tap`, `shift` and `pieces`.
        is_voltage: Which entries of z are a ln V; `is_p` a unit's P, and `is_q` any Q.
        bus: The bus of each of those entries.
        across: The matrix that gives θ_from − θ_to of each branch.
    """

    def __init__(self, net: Network, options: OpfOptions) -> None:
        self.net, self.options = net, options
        self.outputs = Outputs(net, options.objective)
        self.taps, self.shifts = options.tap_control(net), options.shift_control(net)
        self._lay_out_variables()
        self.low, self.high = self._bounds()
        top = net.topology
        self.across = self.pick(self.angle[top.branch_from]) - self.pick(self.angle[top.branch_to])
        self._drawn = self._drawn_by_network()
        self._all_outputs = self.outputs.from_pieces @ self.pick(self.pieces)
        self._supply, self._demand = self._supply_and_demand()
        # Losses are what is generated, less what the loads and the shunts take.
        self._has_shunt_cost = options.objective == "losses"
        self._term_prices, self._constant_cost = np.zeros(len(self._drawn.coefficients)), 0.0
        if self._has_shunt_cost:
            self._term_prices[-len(net.buses) :] = -net.base_mva
            self._constant_cost = -net.buses.p_load_mw[top.bus_on].sum()

    def cost(self, z: Floats) -> float:
        """F."""
        cost = self.outputs.cost(z[self.pieces])
        if self._has_shunt_cost:
            cost += float(self._term_prices @ self._drawn.terms(z).real)
        return cost + self._constant_cost

    def cost_gradient(self, z: Floats) -> Floats:
        gradient = np.zeros(self.size)
        if self._has_shunt_cost:
            gradient = ((self._term_prices * self._drawn.terms(z)) @ self._drawn.exponents).real
        gradient[self.pieces] = self.outputs.gradient(z[self.pieces])
        return gradient

    def mismatch(self, z: Floats) -> Floats:
        """g: the P of each bus in service, then the Q."""
        excess = self._drawn(z) + self._demand - self._supply @ z
        return np.concatenate([excess.real, excess.imag])

    def jacobian(self, z: Floats) -> sparse.csc_array:
        """∂g/∂z."""
        both = self._drawn.jacobian(z) - self._supply
        # Stacking by rows and converting once is much faster than stacking into columns.
        return sparse.vstack([both.real, both.imag], format="csr").tocsc()

    def hessian(self, z: Floats, cost_scale: float, multipliers: Floats) -> sparse.csr_array:
        """Of cost_scale·F + multipliers·g."""
        by_p, by_q = np.split(multipliers, 2)
        term_weights = (by_p - 1j * by_q) @ self._drawn.sums + cost_scale * self._term_prices
        pieces = self.pick(self.pieces)
        of_costs = pieces.T @ self.outputs.hessian(z[self.pieces]) @ pieces
        return sparse.csr_array(self._drawn.hessian(z, term_weights) + cost_scale * of_costs)

    def output(self, name: str) -> sparse.csr_array:
        """The matrix that gives one of the `OUTPUTS`, for each row of its table."""
        return self._all_outputs[self.outputs.index[name]]

    def power_into(self, end: str) -> Exponentials:
        """S at the "from" or the "to" end of each branch."""
        count = len(self.net.branches)
        first = ("from", "to").index(end) * 2 * count
        own = slice(first, first + 2 * count)
        sums = _ones(np.tile(np.arange(count), 2), np.arange(2 * count), (count, 2 * count))
        return Exponentials(sums, self._drawn.coefficients[own], self._drawn.exponents[own])

    def pick(self, variables: Ints) -> sparse.csr_array:
        """The matrix that takes these entries of z."""
        return _ones(np.arange(len(variables)), variables, (len(variables), self.size))

    def largest_turn(self, move: Floats) -> float:
        """The most that a move of z changes a branch's angle or a bus's ln V."""
        return max(abs(self.across @ move).max(initial=0), abs(move[self.log_vm]).max())

    def variables_of(self, net: Network, voltage: Complexes) -> Floats:
        """z at these voltages, and at the outputs stored in this network."""
        z = np.empty(self.size)
        z[self.angle] = net.topology.unwrap(np.angle(voltage), np.radians(net.buses.va_deg))
        z[self.log_vm] = np.log(abs(voltage))
        z[self.log_tap] = np.log(self.taps.present[self.taps.free])
        z[self.shift] = self.shifts.present[self.shifts.free]
        z[self.pieces] = self.outputs.pieces_for(net)
        return np.where(self.low == self.high, self.low, z)

    def operating_point(self, z: Floats) -> tuple[Network, OperatingPoint]:
        """With the network that has these taps and shifts."""
        tap, shift = self.net.branches.tap.copy(), self.net.branches.shift_deg.copy()
        tap[self.taps.free] = np.exp(z[self.log_tap])
        shift[self.shifts.free] = np.degrees(z[self.shift])
        net = self.net.edit(branches={"tap": tap, "shift_deg": shift})
        mva = self._all_outputs @ z * net.base_mva
        p, q, sent, q_from, q_to = (mva[self.outputs.index[name]] for name in OUTPUTS)
        voltage = np.exp(z[self.log_vm] + 1j * z[self.angle])
        return net, Admittance.of(net).point(net, voltage, p + 1j * q, sent, q_from, q_to)

    def _lay_out_variables(self) -> None:
        buses, outputs = len(self.net.buses), self.outputs
        counts = [buses, buses, self.taps.free.sum(), self.shifts.free.sum(), len(outputs.output)]
        self.size = int(sum(counts))
        self.angle, self.log_vm, self.log_tap, self.shift, self.pieces = np.split(
            np.arange(self.size), np.cumsum(counts)[:-1]
        )
        self.is_p, self.is_q, self.is_voltage = np.zeros((3, self.size), dtype=bool)
        self.is_p[self.pieces], self.is_q[self.pieces] = outputs.is_p, outputs.is_q
        self.is_voltage[self.log_vm] = True
        self.bus = np.zeros(self.size, dtype=int)
        self.bus[self.pieces], self.bus[self.log_vm] = outputs.bus, np.arange(buses)

    def _bounds(self) -> tuple[Floats, Floats]:
        """A reference keeps its stored angle; a bus out of service keeps it too, at 1 pu."""
        top, taps, shifts = self.net.topology, self.taps, self.shifts
        bounds = np.empty((2, self.size))
        stored = np.radians(self.net.buses.va_deg)
        bounds[:, self.angle] = np.where(top.reference | ~top.bus_on, stored, [[-np.inf], [np.inf]])
        vm = np.clip(LIMITS["vm"].bounds_pu(self.net), 0, None)
        with np.errstate(divide="ignore"):
            bounds[:, self.log_vm] = np.log(np.where(top.bus_on, vm, 1))
        bounds[:, self.log_tap] = np.log([taps.low[taps.free], taps.high[taps.free]])
        bounds[:, self.shift] = shifts.low[shifts.free], shifts.high[shifts.free]
        bounds[:, self.pieces] = self.outputs.low, self.outputs.high
        return bounds[0], bounds[1]

    def _drawn_by_network(self) -> Exponentials:
        """At each bus in service: the branches' ff, ft, tf and tt terms, then the shunts'."""
        net, top, taps, shifts = self.net, self.net.topology, self.taps, self.shifts
        shape = len(net.branches), self.size
        log_tap = _ones(np.flatnonzero(taps.free), self.log_tap, shape)
        shift = _ones(np.flatnonzero(shifts.free), self.shift, shape)
        near = self.pick(self.log_vm[top.branch_from]) - log_tap
        far = self.pick(self.log_vm[top.branch_to])
        turn = 1j * (self.across - shift)
        exponents = sparse.vstack(
            [2 * near, near + far + turn, near + far - turn, 2 * far, 2 * self.pick(self.log_vm)],
            format="csr",
        )
        fixed_shift = np.where(shifts.free, 0, shifts.present)
        fixed_ratio = np.where(taps.free, 1, taps.present) * np.exp(1j * fixed_shift)
        shunt_mva = np.where(top.bus_on, net.buses.g_shunt_mw + 1j * net.buses.b_shunt_mvar, 0)
        admittances = np.r_[pi_model(net, fixed_ratio).ravel(), shunt_mva / net.base_mva]
        buses = np.arange(len(net.buses))
        at = np.r_[top.branch_from, top.branch_from, top.branch_to, top.branch_to, buses]
        sums = _ones(at, np.arange(len(at)), (len(buses), len(at)))
        return Exponentials(sums[np.flatnonzero(top.bus_on)], np.conj(admittances), exponents)

    def _supply_and_demand(self) -> tuple[sparse.csr_array, Complexes]:
        """At each bus in service: the matrix that gives the supply from z, and the fixed demand."""
        net, top, dc = self.net, self.net.topology, self.net.dc_lines
        buses = sparse.eye_array(len(net.buses), format="csc")
        at_units, at_from, at_to = (
            buses[:, at] for at in (top.generator_at, top.dc_from, top.dc_to)
        )
        by_output = {
            "p": at_units,
            "q": 1j * at_units,
            "dc_p": at_to @ sparse.diags_array(1 - dc.loss_fraction) - at_from,
            "dc_q_from": 1j * at_from,
            "dc_q_to": 1j * at_to,
        }
        supply = sparse.hstack([by_output[name] for name in OUTPUTS], format="csr")
        load_mva = net.buses.p_load_mw + 1j * net.buses.q_load_mvar
        demand_mva = load_mva + at_to @ np.where(top.dc_on, dc.loss_mw, 0)
        live = np.flatnonzero(top.bus_on)
        return sparse.csr_array(supply[live] @ self._all_outputs), demand_mva[live] / net.base_mva


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
