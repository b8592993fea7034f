"""Quantities Z = h(X) of a power flow, and their derivatives (the paper's appendix)."""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.quantities import Quantity
from gridbound.cases.network.schedule import other_demand_mva
from gridbound.cases.network.topology import wrap
from gridbound.solvers.powerflow.equations import FlowEquations

KINDS = ("vm", "va", "p", "q", "s", "i", "ia", "loss")
VM, VA, P, Q, S, I, IA, LOSS = range(len(KINDS))  # noqa: E741


class Measures:
    """In per unit and radians. All but `loss` follow from one bus's voltage and one current.

    Generation is measured as if the loads were the network's own. A current's angle is continued
    from its value at the voltages `origin`.
    """

    def __init__(
        self, equations: FlowEquations, quantities: Sequence[Quantity], origin: Complexes
    ) -> None:
        net, admittance = equations.net, equations.admittance
        self.equations = equations
        self.kind = np.array([KINDS.index(q.kind.removesuffix("_gen")) for q in quantities])
        self.is_generation = np.array([q.kind.endswith("_gen") for q in quantities])
        self.far = np.array([q.far_bus(net) if q.branch >= 0 else -1 for q in quantities])
        self.bus = np.array([max(q.bus, 0) for q in quantities])
        self.currents = admittance.currents_at(quantities)
        demand = other_demand_mva(net)[self.bus] / net.base_mva
        self._constant = self.is_generation * np.where(self.kind == P, demand.real, demand.imag)
        self.origin_angle = np.angle(self.currents @ origin)

    def __len__(self) -> int:
        return len(self.kind)

    def table(self, voltage: Complexes) -> Floats:
        """Every quantity (columns) at each row of voltages."""
        current = (self.currents @ voltage.T).T
        values = self._values(np.arange(len(self)), voltage[:, self.bus], current)
        if (angles := self.kind == VA).any():
            every, far = self._angles(voltage), self.far[angles]
            values[:, angles] = every[:, self.bus[angles]] - (far >= 0) * every[:, far]
        if (losses := self.kind == LOSS).any():
            values[:, losses] = self._branch_power(voltage).real.sum(axis=1, keepdims=True)
        return values

    def with_seeds(
        self, which: Ints, voltage: Complexes, kind: Ints | None = None
    ) -> tuple[Floats, Complexes]:
        """Quantity which[k] at row k of the voltages, and its ∂/∂θ + j·∂/∂ln V at every bus.

        `kind` measures something else at the same places.
        """
        kind = self.kind[which] if kind is None else kind
        every, bus = np.arange(len(which)), self.bus[which]
        starts = self.currents.indptr[which]
        counts = self.currents.indptr[which + 1] - starts
        firsts = np.cumsum(counts) - counts
        row = np.repeat(every, counts)
        entry = np.arange(len(row)) + (starts - firsts)[row]
        column = self.currents.indices[entry]
        terms = self.currents.data[entry] * voltage[row, column]
        near, current = voltage[every, bus], np.add.reduceat(terms, firsts)
        values = self._values(which, near, current, kind)

        # dz = Re(Σ σ·δ) with δ = d ln V + j·dθ, so the seed −Im σ + j·Re σ is j·σ.
        by_near, by_current = _partials(kind, near, current)
        seeds = np.zeros(voltage.shape, dtype=complex)
        seeds[row, column] = 1j * by_current[row] * terms
        seeds[every, bus] += 1j * by_near
        if (angles := kind == VA).any():
            unwrapped = self._angles(voltage[angles])
            far = self.far[which][angles]
            own = np.arange(angles.sum())
            values[angles] = unwrapped[own, bus[angles]] - (far >= 0) * unwrapped[own, far]
            seeds[angles, far] -= far >= 0
        if (losses := kind == LOSS).any():
            values[losses], seeds[losses] = self._loss(voltage[losses])
        return values, seeds

    def _values(
        self, which: Ints, near: Complexes, current: Complexes, kind: Ints | None = None
    ) -> Floats:
        kind = self.kind[which] if kind is None else kind
        power, values = near * np.conj(current), np.zeros(near.shape)
        for code, source, part in (
            (VM, near, abs),
            (P, power, np.real),
            (Q, power, np.imag),
            (S, power, abs),
            (I, current, abs),
        ):
            if (chosen := kind == code).any():
                values[..., chosen] = part(source[..., chosen])
        if (angles := kind == IA).any():
            origin = self.origin_angle[which][angles]
            values[..., angles] = origin + wrap(np.angle(current[..., angles]) - origin)
        return values + self._constant[which]

    def _angles(self, voltage: Complexes) -> Floats:
        net = self.equations.net
        return net.topology.unwrap(np.angle(voltage), np.radians(net.buses.va_deg))

    def _branch_power(self, voltage: Complexes) -> Complexes:
        shunts = np.conj(self.equations.admittance.shunt) * abs(voltage) ** 2
        return self.equations.power(voltage) - shunts

    def _loss(self, voltage: Complexes) -> tuple[Floats, Complexes]:
        admittance, power = self.equations.admittance, self._branch_power(voltage)
        back = np.conj(voltage) @ admittance.bus - np.conj(voltage) * admittance.shunt
        return power.real.sum(axis=1), 1j * (power + back * voltage)


def _partials(kind: Ints, near: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
    """a and c such that dz = Re(a·δ_near + c·dI)."""
    power = near * np.conj(current)
    tiny = 1e-30
    # p, q and s are each Re(w·S).
    w = (kind == P) - 1j * (kind == Q) + (kind == S) * np.conj(power) / (abs(power) + tiny)
    by_near = w * power + (kind == VM) * abs(near) - 1j * (kind == VA)
    turn = np.conj(current) / (abs(current) + tiny)
    return by_near, np.conj(w * near) + turn * (
        (kind == I) - 1j * (kind == IA) / (abs(current) + tiny)
    )
