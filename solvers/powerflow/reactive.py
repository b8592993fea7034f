"""Reactive power at the buses that hold a voltage: its limits, and how units share it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.newton import Flow

MAX_ROUNDS = 100
# Without a dead band, rounding would switch a bus that sits exactly on its limit for ever.
DEAD_BAND_PU = 1e-7

FlowMethod = Callable[[FlowEquations, Complexes, Complexes], Flow]


@dataclass(frozen=True)
class Sources:
    """Generators, then the DC converters at the from ends, then those at the to ends; in MVAr."""

    at: Ints
    regulating: Bools
    scheduled: Floats
    low: Floats
    high: Floats
    buses: int

    @classmethod
    def of(cls, net: Network) -> "Sources":
        top, units, dc = net.topology, net.generators, net.dc_lines
        at = np.r_[top.generator_at, top.dc_from, top.dc_to]
        on = np.r_[top.generator_on, top.dc_on, top.dc_on]
        return cls(
            at=at,
            regulating=on & top.regulated[at],
            scheduled=on * np.r_[units.q_mvar, dc.q_from_mvar, dc.q_to_mvar],
            low=np.r_[units.q_min_mvar, dc.q_from_min_mvar, dc.q_to_min_mvar],
            high=np.r_[units.q_max_mvar, dc.q_from_max_mvar, dc.q_to_max_mvar],
            buses=len(net.buses),
        )

    def by_bus(self, values: Floats) -> Floats:
        return np.bincount(self.at, np.where(self.regulating, values, 0), minlength=self.buses)

    def share(self, total: Floats) -> Floats:
        """Each unit's part of its bus's total, at the same fraction of its range."""
        limits = np.nan_to_num([self.low, self.high], posinf=0, neginf=0)
        # MATPOWER's stand-in for an infinite limit: large enough never to bind.
        large = (abs(total) + self.by_bus(abs(limits).sum(axis=0)))[self.at]
        low, high = np.clip(self.low, -large, large), np.clip(self.high, -large, large)
        weight = np.where(self.by_bus(high - low)[self.at] > 1e-12, high - low, 1.0)
        fraction = weight / np.where(self.regulating, self.by_bus(weight)[self.at], 1)
        shared = low + fraction * (total - self.by_bus(low))[self.at]
        return np.where(self.regulating, shared, self.scheduled)


def enforce_q_limits(equations: FlowEquations, flow: Flow, method: FlowMethod) -> tuple[Flow, Ints]:
    """Hold a bus's Q at the limit it passes, and give its voltage back when that pulls inward.

    Returns the flow and, for each bus, −1 or +1 if it is held at its lower or upper limit.
    References are not limited.
    """
    net, sources = equations.net, Sources.of(equations.net)
    load, set_point = net.buses.q_load_mvar, net.start_vm_pu
    low, high = ((sources.by_bus(q) - load) / net.base_mva for q in (sources.low, sources.high))
    limited = equations.holds_voltage & ~net.topology.reference
    held = np.zeros(len(net.buses), dtype=int)
    history, seen, cycling = flow.mismatches, set(), False
    for _ in range(MAX_ROUNDS):
        q, vm = equations.power(flow.voltage).imag, abs(flow.voltage)
        urge = np.where(held, held * (vm - set_point), np.maximum(q - high, low - q))
        urge[~limited] = 0
        if flow.failure or urge.max() <= DEAD_BAND_PU:
            return replace(flow, mismatches=history), held
        # Buses that switch together can undo each other: then switch only the worst.
        cycling = cycling or held.tobytes() in seen
        seen.add(held.tobytes())
        switching = urge == urge.max() if cycling else urge > DEAD_BAND_PU
        held = np.where(switching, np.where(held, 0, np.where(q > high, 1, -1)), held)

        holding = equations.holds_voltage & (held == 0)
        fixed_q = np.select([held > 0, held < 0], [high, low], equations.injection.imag)
        flow = method(
            replace(equations, holds_voltage=holding),
            np.where(holding, flow.voltage * set_point / vm, flow.voltage),
            equations.injection.real + 1j * fixed_q,
        )
        history += flow.mismatches[1:]
    return Flow(flow.voltage, history, "the buses at their Q limits do not settle"), held
