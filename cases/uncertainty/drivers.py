"""The things that drive a quantity over a box: each bus's load, its generation, or a group."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import some_of
from gridbound.cases.uncertainty.boxes import Box

NOUNS = {"p_gen": "generation", "q_gen": "generation", "p": "injection", "q": "injection"}


@dataclass(frozen=True)
class Drivers:
    """Coordinate c of a box belongs to the driver `names[of_coordinate[c]]`."""

    names: list[str]
    of_coordinate: Ints

    @classmethod
    def of(cls, box: Box) -> "Drivers":
        varied, moved = box.varied, defaultdict[int, dict[str, None]](dict)
        numbers = varied.net.buses.number[varied.bus]
        for coordinate, kind, bus in zip(box.coordinate, varied.kind, numbers, strict=True):
            moved[coordinate][f"{NOUNS.get(kind, 'load')} at bus {bus}"] = None
        names, of_coordinate = dict[str, int](), np.zeros(max(moved, default=-1) + 1, dtype=int)
        for coordinate, things in moved.items():
            name = some_of(things, 2)
            name = f"group ({name})" if len(things) > 1 else name
            of_coordinate[coordinate] = names.setdefault(name, len(names))
        return cls(list(names), of_coordinate)


@dataclass(frozen=True)
class DriverAnswer:
    """The claim that these drivers do most to move some targets from `start` to their witnesses.

    `leading` has a row of positions in `drivers.names` for each of the `targets`.
    """

    drivers: Drivers
    start: Floats
    targets: Ints
    leading: Ints
