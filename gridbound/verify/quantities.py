"""Named quantities, read off the verifier's own circuit. In per unit and radians."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import SUM, Quantity
from gridbound.cases.network.schedule import other_demand_mva
from gridbound.cases.network.topology import wrap
from gridbound.verify.circuit import Circuit, CircuitState


class QuantityReader:
    """Reads quantities off a batch of states, `circuit.state(voltages)` with a row for each.

    A current's angle is continued from its value at the voltages `origin`. `load_change` is the
    part of each row's change of injections that is due to loads; generation makes up for it.
    """

    def __init__(
        self, net: Network, quantities: Sequence[Quantity], origin: Complexes | None = None
    ) -> None:
        self.net, self.circuit = net, Circuit(net)
        self.kind = np.array([quantity.kind for quantity in quantities])
        self.bus = np.array([quantity.bus for quantity in quantities], dtype=int)
        self.branch = np.array([quantity.branch for quantity in quantities], dtype=int)
        self.at_to_end = np.array([quantity.at_to_end for quantity in quantities], dtype=bool)
        self.demand = other_demand_mva(net) / net.base_mva
        self.sums = {k: _Sum(net, q) for k, q in enumerate(quantities) if q.kind == SUM}
        self.origin_angle = np.zeros(len(quantities))
        if origin is not None:
            self.continue_from(self.circuit.state(origin[None]))

    def continue_from(self, origin: CircuitState) -> None:
        """Take the currents' angles in this one state as those to continue from."""
        if len(angles := np.flatnonzero(self.kind == "ia")):
            self.origin_angle[angles] = self.table(origin)[0, angles]

    def table(self, state: CircuitState, load_change: Complexes | None = None) -> Floats:
        """Every quantity (columns) at each state (rows)."""
        rows = np.arange(len(state.voltage))[:, None]
        values = np.empty((len(rows), len(self.kind)))
        for kind, chosen in self._every_group:
            values[:, chosen] = READINGS[kind](_Places(self, state, load_change, rows, chosen))
        return values

    def each(
        self,
        which: Ints,
        state: CircuitState,
        load_change: Complexes | None = None,
        at: Ints | None = None,
    ) -> Floats:
        """Quantity which[k] at state at[k], by default state k."""
        values = np.empty(len(which))
        at = np.arange(len(which)) if at is None else at
        for kind, rows in self._groups(which):
            values[rows] = READINGS[kind](_Places(self, state, load_change, at[rows], which[rows]))
        return values

    @cached_property
    def _every_group(self) -> list[tuple[str, Ints]]:
        return self._groups(np.arange(len(self.kind)))

    def _groups(self, which: Ints) -> list[tuple[str, Ints]]:
        """Positions in `which` that share a kind, and are all at buses, from ends or to ends."""
        kinds = self.kind[which]
        place = np.select([self.branch[which] < 0, self.at_to_end[which]], ["bus", "to"], "from")
        pairs = dict.fromkeys(zip(kinds.tolist(), place.tolist(), strict=True))
        return [(kind, np.flatnonzero((kinds == kind) & (place == at))) for kind, at in pairs]


class _Sum:
    """Its terms are added up in their own units, as the user wrote them."""

    def __init__(self, net: Network, quantity: Quantity) -> None:
        self._terms = QuantityReader(net, [term for _, term in quantity.terms])
        self._factors = np.array([factor * term.scale(net) for factor, term in quantity.terms])
        self._scale = quantity.scale(net)

    def read(self, state: CircuitState, load_change: Complexes | None) -> Floats:
        return self._terms.table(state, load_change) @ self._factors / self._scale


@dataclass(frozen=True)
class _Places:
    """Quantities `which`, all at the same sort of place, at the states `rows`."""

    reader: QuantityReader
    state: CircuitState
    load_change: Complexes | None
    rows: Ints
    which: Ints

    @property
    def is_on_branch(self) -> bool:
        return bool(self.reader.branch[self.which[0]] >= 0)

    @property
    def is_at_to_end(self) -> bool:
        return bool(self.reader.at_to_end[self.which[0]])

    def at_bus(self, values: Complexes) -> Complexes:
        return values[self.rows, self.reader.bus[self.which]]

    def voltage(self) -> Complexes:
        return self.at_bus(self.state.voltage)

    def power(self) -> Complexes:
        if not self.is_on_branch:
            return self.at_bus(self.state.drawn)
        flows = self.state.into_to if self.is_at_to_end else self.state.into_from
        return flows[self.rows, self.reader.branch[self.which]]

    def current(self) -> Complexes:
        return np.conj(self.power() / self.voltage())

    def generation(self) -> Complexes:
        generation = self.power() + self.reader.demand[self.reader.bus[self.which]]
        if self.load_change is None:
            return generation
        return generation - self.at_bus(self.load_change)

    def voltage_angle(self) -> Floats:
        net, circuit = self.reader.net, self.reader.circuit
        angle = net.topology.unwrap(np.angle(self.state.voltage), np.radians(net.buses.va_deg))
        if not self.is_on_branch:
            return self.at_bus(angle)
        far = circuit.start if self.is_at_to_end else circuit.end
        return self.at_bus(angle) - angle[self.rows, far[self.reader.branch[self.which]]]

    def current_angle(self) -> Floats:
        origin = self.reader.origin_angle[self.which]
        return origin + wrap(np.angle(self.current()) - origin)

    def loss(self) -> Floats:
        return (self.state.into_from + self.state.into_to).real.sum(axis=1)[self.rows]

    def sum(self) -> Floats:
        sums, column = np.unique(self.which, return_inverse=True)
        read = [self.reader.sums[k].read(self.state, self.load_change) for k in sums.tolist()]
        return np.column_stack(read)[self.rows, column]


READINGS: dict[str, Callable[[_Places], Floats]] = {
    "vm": lambda at: abs(at.voltage()),
    "va": _Places.voltage_angle,
    "p": lambda at: at.power().real,
    "q": lambda at: at.power().imag,
    "p_gen": lambda at: at.generation().real,
    "q_gen": lambda at: at.generation().imag,
    "s": lambda at: abs(at.power()),
    "i": lambda at: abs(at.current()),
    "ia": _Places.current_angle,
    "loss": _Places.loss,
    SUM: _Places.sum,
}
