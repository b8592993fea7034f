"""Time-domain simulations, many at once: a row is an operating point and a contingency."""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.dynamics.answers import ALL_STATES, CLASSICAL_STATES, Swings
from gridbound.cases.dynamics.machines import Machines
from gridbound.cases.dynamics.problem import LOST_RAD, SteadyStates, SwingProblem
from gridbound.cases.errors import InputError
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability import swing_kernels as kernels
from gridbound.solvers.stability.grid import SwingGrid
from gridbound.solvers.stability.reduction import reduced_networks

LONGEST_STEP_S = 0.01
# With these, Runge-Kutta's error in a step is under 1e-4 of the fastest mode.
STEPS_PER_RADIAN_OF_SWING, STEPS_PER_TIME_CONSTANT = 5, 3
MOST_STEPS = 1_000_000
# A simulation's time grows with the square of the machines, and its memory with the buses.
COUPLINGS_PER_BATCH, VALUES_PER_BATCH = 2**12, 2**18


class KernelRows(NamedTuple):
    """In the order that the kernels take them."""

    y: Complexes
    live: Bools
    source: Complexes
    current: Complexes
    clear_s: Floats


class Simulator(Shipped):
    def __init__(
        self, problem: SwingProblem, workers: Workers = None, progress: Progress | None = None
    ) -> None:
        machines, units, buses = problem.machines, len(problem.units), len(problem.buses)
        self.problem, self.grid, self.machines = problem, SwingGrid(problem), machines.data
        self.clock = kernels.Clock(
            step=_step_s(machines, problem.duration_s),
            duration=float(problem.duration_s),
            omega_s=machines.radians_per_s,
            moving_rows=CLASSICAL_STATES if machines.are_classical else ALL_STATES,
        )
        self.most_times = kernels.most_times.py_func(self.clock)
        rows = min(COUPLINGS_PER_BATCH // units**2, VALUES_PER_BATCH // (buses * units))
        self.batches = Batches.of(max(rows, 1), workers, progress)

    def rows(self, points: SteadyStates, event: Ints) -> KernelRows:
        grid, terminal = self.grid, points.voltage[:, self.grid.at]
        current = np.ascontiguousarray(np.conj(points.output / terminal))
        return KernelRows(
            np.ascontiguousarray(reduced_networks(grid, points, event)),
            np.ascontiguousarray(np.stack([points.on, points.on & grid.left[event]], axis=1)),
            np.ascontiguousarray(terminal + 1j * self.machines["reactance"] * current),
            current,
            grid.clear_s[event],
        )

    def keep_step(self, rows: KernelRows) -> Bools:
        """Whether the machines of each row stay in synchronism."""
        no_trace = np.empty((1, self.most_times, 0, len(self.machines)))
        return kernels.widest_spreads(self.machines, *rows, self.clock, no_trace) < LOST_RAD

    def are_stable(self, points: SteadyStates, event: Ints) -> Bools:
        """A row without a power flow counts as unstable."""

        def work(chosen: Ints) -> Bools:
            return self.keep_step(self.rows(points[chosen], event[chosen]))

        stable = np.zeros(len(points), dtype=bool)
        for chosen, found in self.batches.map("Simulating", work, np.flatnonzero(points.solved)):
            stable[chosen] = found
        return stable

    def swings(self, points: SteadyStates, event: int, clear_s: float | None = None) -> Swings:
        """Whole trajectories through one contingency, at its own clearing time unless given one."""
        clear_s = self.problem.events[event].clear_s if clear_s is None else clear_s
        faulted, after = kernels.step_counts.py_func(clear_s, self.clock)
        time_s = np.r_[
            np.linspace(0, clear_s, faulted, endpoint=False),
            np.linspace(clear_s, self.clock.duration, after + 1),
        ]
        shape = (len(time_s), self.clock.moving_rows, len(self.machines))
        states, solved = np.full((len(points), *shape), np.nan), points.solved
        if count := int(solved.sum()):
            rows = self.rows(points[solved], np.full(count, event))
            timed, traces = rows._replace(clear_s=np.full(count, float(clear_s))), states[solved]
            kernels.widest_spreads(self.machines, *timed, self.clock, traces)
            states[solved] = traces
        return Swings(points, time_s, states)


def _step_s(machines: Machines, duration_s: float) -> float:
    """Short enough for the fastest swing and the fastest lag that any network could give them."""
    m = machines.data
    swing_rad_per_s = np.sqrt(machines.radians_per_s / (m["inertia"] * m["reactance"]))
    transient = m["reactance"] - abs(m["saliency"])  # the smaller of x′d and x′q
    lag_rates = [
        m["d_rate"] * (1 + m["d_gap"] / transient),  # with the terminals short-circuited
        m["q_rate"] * (1 + m["q_gap"] / transient),
        m["exciter_rate"],
        m["governor_rate"],
        m["damping"] / m["inertia"],
    ]
    step = 1 / max(
        1 / LONGEST_STEP_S,
        STEPS_PER_RADIAN_OF_SWING * float(swing_rad_per_s.max()),
        STEPS_PER_TIME_CONSTANT * float(np.max(lag_rates)),
    )
    if duration_s / step > MOST_STEPS:
        raise InputError(
            f"{duration_s:g} s would take over {MOST_STEPS:,} steps of {step:.2g} s; check the "
            "duration, and the machines' smallest inertia, reactance and time constants"
        )
    return step
