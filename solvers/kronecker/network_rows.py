"""Readings of a network as rows of A: appendices A and C."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.measurements import ACROSS, ALONG, Reading
from gridbound.cases.network.network import Network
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
        build, quantities = self.build, [reading.quantity for reading in readings]
        rows = build.equations(weights * [reading.target for reading in readings])
        kind, form = np.array([q.kind for q in quantities]), np.array([r.form for r in readings])
        bus = np.array([max(q.bus, 0) for q in quantities])
        is_branch = np.array([q.branch >= 0 for q in quantities])
        currents = self.admittance.currents_at(quantities)
        is_phasor = np.isin(form, (ALONG, ACROSS))
        turn = (
            weights
            * np.exp(-1j * np.array([r.angle for r in readings]))
            * np.where(form == ACROSS, -1j, 1)
        )

        for name, part in (("p", 1), ("q", -1j)):
            chosen = kind == name
            self.add_power(rows[chosen], bus[chosen], currents[chosen], part * weights[chosen])
        chosen = (kind == "vm") & ~is_phasor
        build.add(
            rows[chosen],
            self.voltage[:, bus[chosen]],
            self.voltage[:, bus[chosen]],
            weights[chosen],
        )
        chosen = is_phasor & ~is_branch
        self._add_linear(rows[chosen], bus[chosen], turn[chosen])
        chosen = (kind == "va") & is_branch
        far = np.array(
            [q.far_bus(self.net) for q, wanted in zip(quantities, chosen, strict=True) if wanted],
            dtype=int,
        )
        build.add_real_product(
            rows[chosen], turn[chosen], self.voltage[:, bus[chosen]], self.voltage[:, far]
        )
        chosen = is_phasor & np.isin(kind, ("i", "ia"))
        terms = currents[chosen].tocoo()
        self._add_linear(rows[chosen][terms.row], terms.col, turn[chosen][terms.row] * terms.data)
        chosen = (kind == "i") & ~is_phasor
        self._add_squared_currents(rows[chosen], currents[chosen], weights[chosen])
        chosen = kind == "s"
        self._add_squared_powers(rows[chosen], bus[chosen], currents[chosen], weights[chosen])
        through_branches = self.admittance.bus - sparse.diags_array(self.admittance.shunt)
        for row, weight in zip(rows[kind == "loss"], weights[kind == "loss"], strict=True):
            every = np.arange(len(self.start))
            self.add_power(
                np.full(len(every), row), every, through_branches, np.full(len(every), weight)
            )
        return rows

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
        self.build.add(rows, self.voltage[:, buses], ONE, [weights.real, -weights.imag])

    def _add_squared_currents(
        self, rows: Ints, currents: sparse.csr_array, weights: Floats
    ) -> None:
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

    def hold_at_zero(self, chosen: Bools) -> None:
        buses = np.flatnonzero(chosen)
        for part in (1, -1j):
            self.add_power(
                self.exact(0.0 * buses),
                buses,
                self.admittance.bus[buses],
                np.full(len(buses), part),
            )

    def hold_angles(self, chosen: Bools) -> None:
        """At their stored values, linearly: the square (A4) has no slope at its root."""
        buses = np.flatnonzero(chosen)
        self._add_linear(
            self.exact(0.0 * buses),
            buses,
            -1j * np.exp(-1j * np.radians(self.net.buses.va_deg[buses])),
        )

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
