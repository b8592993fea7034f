"""Sets of injections that a network may meet."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, ReadOnly
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Box(ReadOnly):
    """Inputs that range independently, each over its interval. Build one with `Box.percent`."""

    _net: Network
    labels: tuple[str, ...]
    low: Floats
    high: Floats
    nominal: Floats
    # MW and MVAr per unit of each input: rows 2i and 2i + 1 are P and Q into the bus at position i.
    _effect: sparse.csr_array

    @classmethod
    def percent(cls, net: Network, low: float, high: float, *, only: str | None = None) -> "Box":
        """Each load's P and Q and each generator's P between these percentages of its value.

        `only` is "loads" or "generators".
        """
        if not (math.isfinite(low) and math.isfinite(high) and low <= high):
            raise InputError(f"{low:g}:{high:g} is no range of percentages; write LOW:HIGH")
        if only is not None:
            require_choice("kind of injection", only, ("loads", "generators"))
        top, buses = net.topology, net.buses
        inputs: list[tuple[Any, ...]] = []
        if only != "generators":
            for part, (name, load) in enumerate(
                (("p_load", buses.p_load_mw), ("q_load", buses.q_load_mvar))
            ):
                for bus in np.flatnonzero(top.bus_on & (load != 0)):
                    inputs.append((f"{name}:{buses.number[bus]}", 2 * bus + part, -1, load[bus]))
        if only != "loads":
            for row in np.flatnonzero(top.generator_on & (net.generators.p_mw != 0)):
                inputs.append(
                    (f"p_gen:{row + 1}", 2 * top.generator_at[row], 1, net.generators.p_mw[row])
                )
        labels, rows, signs, nominal = ([entry[k] for entry in inputs] for k in range(4))
        ends = np.outer([low / 100, high / 100], nominal)
        effect = sparse.csr_array(
            (signs, (rows, range(len(rows)))), shape=(2 * len(buses), len(rows)), dtype=float
        )
        return cls(
            net, tuple(labels), ends.min(axis=0), ends.max(axis=0), np.array(nominal), effect
        )

    def scaled(self, fraction: float) -> "Box":
        """The box shrunk or grown about the nominal values."""
        low, high = (
            self.nominal + fraction * (end - self.nominal) for end in (self.low, self.high)
        )
        return replace(self, low=low, high=high)

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<Box of {len(self)} inputs on {self._net.name!r}>"


class UnitBox:
    """A box as solvers see it: a position in [0, 1] for each input, and injections in per unit.

    Positions and injections are rows.
    """

    def __init__(self, net: Network, box: Box) -> None:
        if not isinstance(box, Box):
            raise InputError(f"the uncertainty must be a Box, not {type(box).__name__}")
        if not _same_schedule(net, box._net):
            raise InputError(
                f"the box was made for other buses, loads or generators than those of {net.name}"
            )
        self.box, self.size = box, len(box)
        width, effect = box.high - box.low, box._effect / net.base_mva
        self.matrix = sparse.csr_array(effect @ sparse.diags_array(width))
        self.offset = effect @ (box.low - box.nominal)
        self.start = np.divide(
            box.nominal - box.low, width, out=np.zeros(len(box)), where=width > 0
        ).clip(0, 1)

    @cached_property
    def reach(self) -> Floats:
        """How much power each input moves over its range."""
        return abs(self.matrix).sum(axis=0)

    def change(self, position: Floats) -> Complexes:
        """The change of each bus's net injection from the network's own."""
        return np.add((self.matrix @ position.T).T, self.offset, order="C").view(complex)

    def pull_back(self, by_injection: Complexes, _position: Floats) -> Floats:
        """Gradients by the positions, from dz/dP + j·dz/dQ."""
        return np.ascontiguousarray(by_injection.view(float) @ self.matrix)


def _same_schedule(a: Network, b: Network) -> bool:
    def schedule(net: Network) -> list[Floats]:
        buses, units, top = net.buses, net.generators, net.topology
        return [
            buses.number,
            top.bus_on,
            buses.p_load_mw,
            buses.q_load_mvar,
            units.bus,
            units.p_mw * top.generator_on,
        ]

    return a is b or all(map(np.array_equal, schedule(a), schedule(b)))
