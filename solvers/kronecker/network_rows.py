"""Readings of a network as rows of A: appendices A and C.

A current I = Σ y·V is linear in the voltages, so each reading is at most quadratic in them:

    P, Q          Re(V·conj(I)),  Im(V·conj(I))                                    (A1), (A2)
    |V|², |I|²    Re(V·conj(V)),  Re(I·conj(I))
    |S|²          P² + Q², with variables for P and Q
    a phasor X    Re(X·exp(−jφ)) along its measured angle φ, and Im(X·exp(−jφ)) across it

The angle across a branch is that of the phasor V_near·conj(V_far).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.measurements import ACROSS, ALONG, Reading
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Quantity
from gridbound.solvers.kronecker.least_squares import System
from gridbound.solvers.kronecker.program import ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE
from gridbound.solvers.powerflow.admittance import Admittance


class NetworkRows:
    """Builds A·(x⊗x) = b. x begins with the real and then the imaginary parts of the voltages."""

    def __init__(self, net: Network, admittance: Admittance, start: Complexes) -> None:
        self.net, self.admittance, self.start = net, admittance, start
        self.build = ProgramBuilder(with_objective=False)
        self.voltage = self.build.variables([start.real, start.imag])
        self._exact: list[Ints] = []
        # For a power flow: the buses whose P, and whose Q, is given, each with its rows.
        self.scheduled: list[tuple[Ints, Ints]] = []

    def add_readings(self, readings: Sequence[Reading], weights: Floats) -> Ints:
        """Row k is weight·(function − target) of reading k."""
        rows = self.build.equations(weights * [reading.target for reading in readings])
        quantities = [reading.quantity for reading in readings]
        kind, form = np.array([q.kind for q in quantities]), np.array([r.form for r in readings])
        bus = np.array([max(q.bus, 0) for q in quantities])
        is_branch = np.array([q.branch >= 0 for q in quantities])
        is_phasor = np.isin(form, (ALONG, ACROSS))
        currents = self.admittance.currents_at(quantities)
        # Re(turn·X) is the weighted part of the phasor X.
        turn = weights * np.exp(-1j * np.array([reading.angle for reading in readings]))
        turn[form == ACROSS] *= -1j

        for name, part in (("p", 1), ("q", -1j)):
            own = kind == name
            self.add_power(rows[own], bus[own], currents[own], part * weights[own])
        own = (kind == "vm") & ~is_phasor
        self.add_squared_voltages(rows[own], bus[own], weights[own])
        own = is_phasor & ~is_branch
        self._add_linear(rows[own], bus[own], turn[own])
        own = (kind == "va") & is_branch
        self._add_angles_across(rows[own], [quantities[k] for k in np.flatnonzero(own)], turn[own])
        own = is_phasor & np.isin(kind, ("i", "ia"))
        self._add_current_phasors(rows[own], currents[own], turn[own])
        own = (kind == "i") & ~is_phasor
        self._add_squared_currents(rows[own], currents[own], weights[own])
        own = kind == "s"
        self._add_squared_powers(rows[own], bus[own], currents[own], weights[own])
        own = kind == "loss"
        self._add_losses(rows[own], weights[own])
        return rows

    def add_squared_voltages(self, rows: Ints, buses: Ints, weights: Floats | float) -> None:
        self.build.add(rows, self.voltage[:, buses], self.voltage[:, buses], weights)

    def add_power(
        self, rows: Ints, near: Ints, currents: sparse.csr_array, weights: Complexes
    ) -> None:
        """Re(weight·V_near·conj(current)): (A1) and (A2)."""
        terms = currents.tocoo()
        weight = weights[terms.row] * np.conj(terms.data)
        self.build.add_real_product(
            rows[terms.row], weight, self.voltage[:, near[terms.row]], self.voltage[:, terms.col]
        )

    def _add_linear(self, rows: Ints, buses: Ints, weights: Complexes) -> None:
        """Re(weight·V)."""
        self.build.add(rows, self.voltage[:, buses], ONE, [weights.real, -weights.imag])

    def _add_angles_across(self, rows: Ints, ends: Sequence[Quantity], turn: Complexes) -> None:
        near = np.array([end.bus for end in ends], dtype=int)
        far = np.array([end.far_bus(self.net) for end in ends], dtype=int)
        self.build.add_real_product(rows, turn, self.voltage[:, near], self.voltage[:, far])

    def _add_current_phasors(self, rows: Ints, currents: sparse.csr_array, turn: Complexes) -> None:
        terms = currents.tocoo()
        self._add_linear(rows[terms.row], terms.col, turn[terms.row] * terms.data)

    def _add_losses(self, rows: Ints, weights: Floats) -> None:
        """The sum of the P that flows from each bus into its branches."""
        buses = np.arange(len(self.start))
        into_branches = self.admittance.bus - sparse.diags_array(self.admittance.shunt)
        for row, weight in zip(rows, weights, strict=True):
            self.add_power(
                np.full(len(buses), row), buses, into_branches, np.full(len(buses), weight)
            )

    def _add_squared_currents(
        self, rows: Ints, currents: sparse.csr_array, weights: Floats
    ) -> None:
        """A branch's current has two terms, one for each of its ends."""
        buses, admittances = currents.indices.reshape(-1, 2).T, currents.data.reshape(-1, 2).T
        for a in range(2):
            for b in range(2):
                weight = weights * admittances[a] * np.conj(admittances[b])
                self.build.add_real_product(
                    rows, weight, self.voltage[:, buses[a]], self.voltage[:, buses[b]]
                )

    def _add_squared_powers(
        self, rows: Ints, near: Ints, currents: sparse.csr_array, weights: Floats
    ) -> None:
        """Quartic in the voltages, so P and Q are lifted."""
        start = self.start[near] * np.conj(currents @ self.start)
        flow = self.build.variables([start.real, start.imag])
        law = self.exact(np.zeros((2, len(rows))))
        for part, own in zip((1, -1j), law, strict=True):
            self.add_power(own, near, currents, np.full(len(rows), part))
        self.build.add(law, flow, ONE, -1.0)
        self.build.add(rows, flow, flow, weights)

    def exact(self, right: Floats) -> Ints:
        rows = self.build.equations(right)
        self._exact.append(rows.ravel())
        return rows

    def hold_at_zero(self, chosen: Bools) -> Ints:
        """The injections of these buses. It returns their exact rows."""
        buses = np.flatnonzero(chosen)
        rows = self.exact(np.zeros((2, len(buses))))
        for part, own in zip((1, -1j), rows, strict=True):
            self.add_power(own, buses, self.admittance.bus[buses], np.full(len(buses), part))
        return rows.ravel()

    def hold_angles(self, chosen: Bools) -> None:
        """At their stored values, linearly: the square (A4) has no slope at its root."""
        buses = np.flatnonzero(chosen)
        across = -1j * np.exp(-1j * np.radians(self.net.buses.va_deg[buses]))
        self._add_linear(self.exact(np.zeros(len(buses))), buses, across)

    def system(self) -> tuple[System, Floats]:
        """With its start. A bus that is out of service keeps its starting voltage."""
        dead = np.flatnonzero(~self.net.topology.bus_on)
        held = self.exact(np.array([self.start.real[dead], self.start.imag[dead]]))
        self.build.add(held, self.voltage[:, dead], ONE, 1.0)
        program = self.build.to_program()
        exact = np.isin(np.arange(self.build.rows), np.concatenate(self._exact))
        return System(program.functions, program.row_low, exact), program.start

    def voltages(self, x: Floats) -> Complexes:
        return x[self.voltage[0]] + 1j * x[self.voltage[1]]
