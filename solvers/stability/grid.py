"""A network with its machines and contingencies, as arrays in per unit."""

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.dynamics.contingencies import Contingency, require_simulable
from gridbound.cases.dynamics.machines import Machines
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.solvers.powerflow.admittance import Admittance

INTACT = -1  # in place of a contingency's index
UNLIMITED_PU = 1e3
LONGEST_STEP_S = 0.01
MOST_STEPS = 1_000_000


class Grid:
    """Buses and units are those in service. Arrays by contingency end with the intact network."""

    def __init__(
        self, net: Network, machines: Machines, events: list[Contingency], duration_s: float
    ) -> None:
        require_simulable(net, events, duration_s)
        top, units, base = net.topology, net.generators, net.base_mva
        self.net, self.machines, self.events, self.duration_s = net, machines, events, duration_s
        self.step_s = _step(machines, duration_s)
        self.buses, self.units = np.flatnonzero(top.bus_on), np.flatnonzero(top.generator_on)
        place = np.cumsum(top.bus_on) - 1
        self.at, self.reference = place[top.generator_at[self.units]], place[top.reference.argmax()]

        pattern = Admittance.of(net).bus[self.buses][:, self.buses].tocsr()
        self.starts, self.columns = pattern.indptr[:-1], pattern.indices
        self.rows = np.repeat(np.arange(len(self.buses)), np.diff(pattern.indptr))
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        every = [*events, Contingency("intact", 0.0)]
        entries = self.buses[self.rows], self.buses[self.columns]
        self.admittance = np.array(
            [Admittance.of(net, event.branches_left(net)).bus[entries] for event in every]
        )
        self.left = np.array([event.generators_left(net)[self.units] for event in every])
        self.faulted = np.array([-1 if e.fault is None else place[e.fault] for e in events])
        self.impedance = np.array([event.impedance_pu for event in events], dtype=complex)
        self.clear_s = np.array([event.clear_s for event in events], dtype=float)

        self.load = (net.buses.p_load_mw + 1j * net.buses.q_load_mvar)[self.buses] / base
        self.vm_min, self.vm_max = net.buses.vm_min_pu[self.buses], net.buses.vm_max_pu[self.buses]
        self.regulates = top.regulated[self.buses][self.at]
        self.p_min, self.p_max, self.q_min, self.q_max = (
            (column[self.units] / base).clip(-UNLIMITED_PU, UNLIMITED_PU)
            for column in (units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar)
        )
        for limit in (self.q_min, self.q_max):
            limit[~self.regulates] = units.q_mvar[self.units][~self.regulates] / base
        output = float(abs(units.p_mw[self.units]).sum()) / base
        # How far a margin is sought.
        self.reach = float(min(max(self.load.real.sum(), output), 2 * self.p_max.max())) or 1.0

    def pairs(self, points: int) -> tuple[Ints, Ints]:
        """The point and the contingency of each row, when each point meets each in turn."""
        return np.divmod(np.arange(points * len(self.events)), len(self.events))

    def by_bus(self, by_unit: Floats) -> Floats:
        total = np.zeros((len(by_unit), len(self.buses)), dtype=by_unit.dtype)
        np.add.at(total.T, self.at, by_unit.T)
        return total

    def terms(self, voltage: Complexes, event: Ints) -> Complexes:
        """For each entry (i, k), the part of bus i's power that is due to voltage k."""
        return voltage[:, self.rows] * np.conj(self.admittance[event] * voltage[:, self.columns])

    def by_inertia(self, chosen: Floats) -> Floats:
        weights = chosen * self.machines.data["inertia"]
        return weights / weights.sum(axis=-1, keepdims=True).clip(min=1e-300)


def _step(machines: Machines, duration_s: float) -> float:
    """Short enough for the fastest swing and the fastest lag."""
    m = machines.data
    swing = np.sqrt(machines.radians_per_s / (m["inertia"] * m["reactance"]))
    smaller = m["reactance"] - abs(m["saliency"])
    lags = [m[axis + "_rate"] * (1 + m[axis + "_gap"] / smaller) for axis in "dq"]
    lags += [m["exciter_rate"], m["governor_rate"], m["damping"] / m["inertia"]]
    step = 1 / max(1 / LONGEST_STEP_S, 5 * float(swing.max()), 3 * float(np.max(lags)))
    if duration_s / step > MOST_STEPS:
        raise InputError(
            f"{duration_s:g} s would take over {MOST_STEPS:,} steps of {step:.2g} s; check the "
            "duration, and the machines' smallest inertia, reactance and time constants"
        )
    return step
