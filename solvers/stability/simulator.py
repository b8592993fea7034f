"""Time-domain simulations, many at once: a row is an operating point and a contingency."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.stability import swing_kernels as kernels
from gridbound.solvers.stability.flows import Points
from gridbound.solvers.stability.grid import Grid
from gridbound.solvers.stability.reduction import reduced_networks

CLEARING_GRID_S, CLEARING_PRECISION_S, LONGEST_CLEARING_S = 0.01, 2e-5, 1.5


class Scenarios(NamedTuple):
    """In the order that the kernels take them."""

    y: Complexes
    live: Bools
    source: Complexes
    current: Complexes
    clear_s: Floats


@dataclass(frozen=True)
class Curves:
    """Angles (rad, from the centre of inertia) and speed deviations (pu); NaN for a unit off."""

    time_s: Floats
    angle: Floats
    speed: Floats
    widest: float
    first_field: Floats


class Simulator(Shipped):
    def __init__(self, grid: Grid, batches: Batches) -> None:
        self.grid, self.batches, self.machines = grid, batches, grid.machines.data
        moving_rows = 2 if grid.machines.are_classical else 6
        self.clock = kernels.Clock(
            grid.step_s, float(grid.duration_s), grid.machines.radians_per_s, moving_rows
        )

    def scenarios(self, points: Points, event: Ints) -> Scenarios:
        grid, terminal = self.grid, points.voltage[:, self.grid.at]
        current = np.ascontiguousarray(np.conj(points.output / terminal))
        return Scenarios(
            np.ascontiguousarray(reduced_networks(grid, points, event)),
            np.ascontiguousarray(np.stack([points.on, points.on & grid.left[event]], axis=1)),
            np.ascontiguousarray(terminal + 1j * self.machines["reactance"] * current),
            current,
            grid.clear_s[event],
        )

    def are_stable(self, points: Points, event: Ints) -> Bools:
        """A row without a power flow counts as unstable."""

        def work(rows: Ints) -> Floats:
            scenarios = self.scenarios(points[rows], event[rows])
            return kernels.widest_spreads(self.machines, *scenarios, self.clock)

        stable = np.zeros(len(points), dtype=bool)
        for rows, widest in self.batches.map("Simulating", work, np.flatnonzero(points.solved)):
            stable[rows] = widest < kernels.LOST
        return stable

    def curves(self, point: Points, event: int) -> Curves:
        y, live, source, current, clear_s = (
            part[0] for part in self.scenarios(point, np.array([event]))
        )
        field = np.empty(len(source))
        trace = kernels.new_trace.py_func(self.clock, len(source))
        faulted, steps, widest = kernels.traced(
            self.machines, y, live, source, current, clear_s, self.clock, field, trace
        )
        after = max(int(np.ceil((self.clock.duration - clear_s) / self.clock.step - 1e-9)), 1)
        time_s = np.r_[
            np.linspace(0, clear_s, faulted, endpoint=False),
            np.linspace(clear_s, self.clock.duration, after + 1),
        ][: steps + 1]
        running = live[(np.arange(steps + 1) >= faulted).astype(int)]
        angle, speed = trace[: steps + 1].swapaxes(0, 1)
        centre = (angle * self.grid.by_inertia(1.0 * live[1])).sum(axis=1, keepdims=True)
        hidden = np.where(running, 0, np.nan)
        return Curves(time_s, angle - centre + hidden, speed + hidden, widest, field)

    def critical_clearing(self, point: Points, event: int) -> float:
        """The longest clearing time before the first that is unstable.

        NaN if even 0 s is unstable, and infinite if none is.
        """
        scenario = self.scenarios(point, np.array([event]))

        def is_stable(clear_s: float) -> bool:
            timed = scenario._replace(clear_s=np.array([clear_s]))
            return bool(kernels.widest_spreads(self.machines, *timed, self.clock)[0] < kernels.LOST)

        # Later swings can fail at one time and hold at a longer one, so a scan comes first.
        scan = np.arange(0, min(LONGEST_CLEARING_S, self.clock.duration), CLEARING_GRID_S).tolist()
        high = next((time for time in scan if not is_stable(time)), np.inf)
        if not 0 < high < np.inf:
            return high or np.nan
        low = high - CLEARING_GRID_S
        while high - low > CLEARING_PRECISION_S:
            middle = (low + high) / 2
            low, high = (middle, high) if is_stable(middle) else (low, middle)
        return low
