"""What the kernels read and write. Buses go by the order of elimination."""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Complexes, Floats, Ints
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
        injectors: The column of the `Service` that each has.
        start: The voltages before the outage.
        is_distributed: Whether the slack is.
    """

    ends: Ints
    blocks: Ints
    pi: Complexes
    island: Ints
    plants: Ints
    injector_starts: Ints
    island_starts: Ints
    injectors: Ints
    start: Complexes
    is_distributed: bool


class Queue(NamedTuple):
    """The outages, by their rows in the `Service`.

    Attributes:
        order: In which they are solved.
        starts, branches: Outage k loses branches[starts[k]] up to branches[starts[k + 1]].
    """

    order: Ints
    starts: Ints
    branches: Ints


class Outcomes(NamedTuple):
    """A row for each outage.

    Attributes:
        voltage: Where its iteration ended, in the order of the bus table.
        imbalance, missing: By island, Δ and the P that units which have run out cannot give.
        mismatch, vm_min: The largest mismatch and the lowest voltage, in per unit.
        orientation: The sign of the last Jacobian, or 0 if none was needed.
    """

    voltage: Complexes
    imbalance: Floats
    missing: Floats
    mismatch: Floats
    vm_min: Floats
    orientation: Floats


class LaneState(NamedTuple):
    """One thread's memory, beyond that of `powerflow.kernels`. The lanes are the last axis.

    Attributes:
        outage: The row on which each lane works.
        accepted, step: By bus, the voltage from which the last step starts, and that step.
        role: By bus, 1 if it is in service, and 1 if it is a reference.
        duty: By injector, 1 if it is in service, and its share.
        regulator: By plant, its set point or 0, and 1 if it holds that now, the same for the last
            Jacobian, and the factor of its Q equation's right side.
        imbalance: By island, Δ, the P that is missing, its slope by Δ, and the P that is wanted.
        bracket: Of the Δ that is being sought.
        length: The part of its step that each lane tries, and the sign of its last Jacobian.
        norms: The largest square of the mismatch, and the sum of its squares.
    """

    outage: Ints
    accepted: Floats
    step: Floats
    role: Floats
    duty: Floats
    regulator: Floats
    imbalance: Floats
    bracket: Floats
    length: Floats
    norms: Floats


# Against admittances of up to 1e6, it holds an angle or a voltage to rounding.
HUGE_STIFFNESS = 1e20
NO_LIMIT_PU = 1e12  # the kernels choose by multiplying with 0 and 1, so no limit may be infinite


def lane_state(grid: Grid) -> LaneState:
    buses = len(grid.island)
    return LaneState(
        outage=np.empty(WIDTH, dtype=int),
        accepted=lanes.empty(buses, 2),
        step=lanes.empty(buses, 2),
        role=lanes.empty(buses, 2),
        duty=lanes.empty(grid.injector_starts[-1], 2),
        regulator=lanes.empty(len(grid.plants), 4),
        imbalance=lanes.empty(len(grid.island_starts) - 1, 4),
        bracket=np.empty((2, WIDTH)),
        length=lanes.empty(1, 2),
        norms=lanes.empty(1, 2),
    )
