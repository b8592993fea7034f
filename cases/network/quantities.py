"""The one spelling of quantities: `vm:14`, `p:14`, `p:1-2`, `q:1-2#2`, `loss`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbound.cases.arrays import Bools
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network

AT_BUS = ("vm", "va", "p", "q", "p_gen", "q_gen")
FLOWS = ("p", "q", "s", "i", "ia")
ON_BRANCH = (*FLOWS, "va")
UNITS = {
    "vm": "pu",
    "va": "deg",
    "p": "MW",
    "q": "MVAr",
    "p_gen": "MW",
    "q_gen": "MVAr",
    "s": "MVA",
    "i": "pu",
    "ia": "deg",
    "loss": "MW",
}
_SPELLING = re.compile(r"([a-z_]+)(?::(\d{1,18})(?:-(\d{1,18})(?:#(\d{1,9}))?)?)?", re.ASCII)


@dataclass(frozen=True)
class Quantity:
    """`bus` is the position of the bus, or of the branch end, at which it is measured."""

    name: str
    kind: str
    bus: int = -1
    branch: int = -1
    at_to_end: bool = False

    @property
    def unit(self) -> str:
        return UNITS[self.kind]

    def far_bus(self, net: Network) -> int:
        """The position of the other end of its branch."""
        return int(
            (net.topology.branch_from if self.at_to_end else net.topology.branch_to)[self.branch]
        )

    def scale(self, net: Network) -> float:
        """The size of 1 pu, or of 1 rad, in its unit."""
        return {"pu": 1.0, "deg": 180 / np.pi}.get(self.unit, net.base_mva)


class Names:
    """Finds and names the quantities of one network.

    Parallel circuits are counted in file order, in service or not, so an outage renames nothing.
    """

    def __init__(self, net: Network) -> None:
        self.net = net
        self._ends = list(
            zip(net.branches.from_bus.tolist(), net.branches.to_bus.tolist(), strict=True)
        )
        self._circuits: dict[frozenset[int], list[int]] = {}
        for row, ends in enumerate(self._ends):
            self._circuits.setdefault(frozenset(ends), []).append(row)

    @cached_property
    def supplied(self) -> Bools:
        """The buses that have a generator or a DC converter."""
        top = self.net.topology
        return top.regulated | np.isin(
            np.arange(len(top.bus_on)), top.generator_at[top.generator_on]
        )

    def at_bus(self, kind: str, position: int) -> Quantity:
        return Quantity(f"{kind}:{self.net.buses.number[position]}", kind, position)

    def on_branch(self, kind: str, row: int, at_to_end: bool = False) -> Quantity:
        near, far = self._ends[row][:: -1 if at_to_end else 1]
        circuit = self._circuits[frozenset((near, far))].index(row) + 1
        name = f"{kind}:{near}-{far}" + (f"#{circuit}" if circuit > 1 else "")
        return Quantity(name, kind, self.net.position_of(near), row, at_to_end)

    def parse(self, spelling: str) -> list[Quantity]:
        """One quantity, or for a bare kind that of every bus or branch in service."""
        top = self.net.topology
        match = _SPELLING.fullmatch("".join(str(spelling).split()).lower())
        kind, near, far, circuit = match.groups() if match else (None,) * 4
        if kind == "loss" and not near:
            return [Quantity("loss", "loss")]
        if kind in FLOWS and not near:
            return [self.on_branch(kind, row) for row in np.flatnonzero(top.branch_on).tolist()]
        if kind in AT_BUS and not near:
            present = self.supplied if kind.endswith("_gen") else top.bus_on
            return [self.at_bus(kind, bus) for bus in np.flatnonzero(present).tolist()]
        try:
            if kind in AT_BUS and near and not far:
                return [self._find_bus(kind, int(near))]
            if kind in ON_BRANCH and near and far:
                return [self._find_branch(kind, int(near), int(far), int(circuit or 1))]
        except InputError as error:
            raise InputError(f"quantity {spelling!r}: {error}") from None
        raise InputError(
            f"unknown quantity {spelling!r}; write vm, va, p, q, p_gen or q_gen with a bus "
            "(vm:14), p, q, s, i, ia or va with a branch (p:1-2, p:1-2#2), or loss"
        )

    def _find_bus(self, kind: str, bus: int) -> Quantity:
        position = self.net.position_of(bus)
        if not self.net.topology.bus_on[position]:
            raise InputError(f"bus {bus} is out of service")
        if kind.endswith("_gen") and not self.supplied[position]:
            raise InputError(f"bus {bus} has no generator in service")
        return self.at_bus(kind, position)

    def _find_branch(self, kind: str, near: int, far: int, circuit: int) -> Quantity:
        rows = self._circuits.get(frozenset((near, far)), [])
        if not 1 <= circuit <= len(rows):
            count = {0: "no branch", 1: "one branch"}.get(len(rows), f"{len(rows)} branches")
            raise InputError(f"{self.net.name} has {count} between buses {near} and {far}")
        row = rows[circuit - 1]
        if not self.net.topology.branch_on[row]:
            raise InputError(f"circuit {circuit} between buses {near} and {far} is out of service")
        return self.on_branch(kind, row, at_to_end=self._ends[row][0] != near)


def parse_quantities(net: Network, spellings: str | Iterable[str]) -> list[Quantity]:
    """In the order given, each once."""
    names = Names(net)
    spellings = [spellings] if isinstance(spellings, str) else spellings
    found = {q.name: q for spelling in spellings for q in names.parse(spelling)}
    if not found:
        raise InputError(f"{net.name}: no quantity was asked for")
    return list(found.values())
