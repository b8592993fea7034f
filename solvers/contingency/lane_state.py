"""What the kernels read and write. Buses go by the order of elimination."""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.solvers.linalg import lanes
from gridbound.solvers.linalg.lanes import WIDTH


class Grid(NamedTuple):
    """What all outages share, besides the intact admittance matrix.

    Attributes:
        ends: The from and the to bus of each branch.
        blocks: Where the factors keep the block of each of those admittances.
        pi: Its admittances [[y_ff, y_ft], [y_tf, y_tt]].
        island: Of each bus.
        plants: The buses that have injectors.
        injector_starts: Plant k has the injectors from injector_starts[k] up to the next's.
        island_starts: Likewise the injectors of each island.
        start: The voltages before the outage, in the order of the bus table.
        is_distributed: Whether the slack is.
    """

    ends: Ints
    blocks: Ints
    pi: Complexes
    island: Ints
    plants: Ints
    injector_starts: Ints
    island_starts: Ints
    start: Complexes
    is_distributed: bool


class LostBranches(NamedTuple):
    """Outage k loses the branches rows[starts[k]] up to rows[starts[k + 1]]."""

    starts: Ints
    rows: Ints


class Outcomes(NamedTuple):
    """A row for each outage.

    Attributes:
        voltage: Where its iteration ended, in the order of the bus table.
        imbalance, missing: By island, Δ and the P that units which have run out cannot give.
        mismatch: The largest, in per unit.
        orientation: The sign of the last Jacobian, or 0 if none was needed.
    """

    voltage: Complexes
    imbalance: Floats
    missing: Floats
    mismatch: Floats
    orientation: Floats


class LaneState(NamedTuple):
    """One thread's memory, beyond that of `powerflow.kernels`. The lanes are the last axis.

    Attributes:
        outage: The row on which each lane works, or `IDLE`.
        accepted, step: By bus, the voltage from which the last step starts, and that step.
        role: By bus, 1 if it is in service, and 1 if it is a reference.
        stiffness: By bus, what is added to ∂P/∂θ and to ∂Q/∂ln V.
        imbalance: By island, Δ and the P that is missing.
        is_stuck: By island, whether no unit can move.
        length: The part of its step that each lane tries, twice.
        norms: The largest square of the mismatch, and the sum of its squares.
    """

    outage: Ints
    accepted: Floats
    step: Floats
    role: Floats
    stiffness: Floats
    imbalance: Floats
    is_stuck: Bools
    length: Floats
    norms: Floats


IDLE = -1
# Against admittances of up to 1e6, it holds an angle or a voltage to rounding.
HUGE_STIFFNESS = 1e20


def lane_state(buses: int, islands: int) -> LaneState:
    def pairs(count: int) -> Floats:
        array = lanes.empty(count, 2)
        array.fill(0)
        return array

    return LaneState(
        outage=np.full(WIDTH, IDLE),
        accepted=pairs(buses),
        step=pairs(buses),
        role=pairs(buses),
        stiffness=pairs(buses),
        imbalance=pairs(islands),
        is_stuck=np.zeros((islands, WIDTH), dtype=bool),
        length=pairs(1),
        norms=pairs(1),
    )
