"""The problem (1) to (5) that both searches solve, as a fitness to be maximised."""

from collections.abc import Callable

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.solvers.stability import margins
from gridbound.solvers.stability.flows import Points, solve_flows
from gridbound.solvers.stability.grid import INTACT
from gridbound.solvers.stability.simulator import Simulator

LEAST_OUTPUT = 0.01  # of Pmax, for a unit that runs: at 0% it is off
OFF_RANGE = 0.15  # of Pmax: the stretch of a unit's variable below zero
WITHIN_PU = 1e-7
NO_FLOW_PU = 1e3

Floor = Floats | float
Fitness = Callable[[Floats, Floor], Floats]
"""Of candidates, given what each must beat. One that does not is only known not to."""
Measure = Callable[[Simulator, Points, Floats], Floats]


class Dispatches:
    """A candidate has a wished output for each unit; 0 or less turns the unit off.

    Outputs are shifted to meet the load. Units hold their voltage set points, taken into the bus's
    range, until they reach a Q limit.
    """

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.grid = simulator, simulator.grid
        grid = self.grid
        self.demand = float(grid.load.real.sum())
        self.high = np.minimum(grid.p_max, np.maximum(2 * self.demand, grid.p_min))
        self.least = np.maximum(grid.p_min, LEAST_OUTPUT * self.high).clip(max=self.high)
        self.low = np.minimum(-OFF_RANGE * self.high, self.high)
        self._vm_set = grid.net.start_vm_pu[grid.buses].clip(grid.vm_min, grid.vm_max)
        self._start = self._vm_set * np.exp(1j * np.radians(grid.net.buses.va_deg[grid.buses]))
        if (typical := self.points(self.high[None] / 2)).solved[0]:
            self._start = typical.voltage[0]

    def balanced(self, x: Floats) -> tuple[Floats, Bools]:
        """Outputs within limits that add up to the load, as far as the running units allow."""
        on = (x > 0) | (self.high <= 0)
        low, high = on * self.least, on * self.high
        p = x.clip(low, high)
        for _ in range(p.shape[1]):
            lack = self.demand - p.sum(axis=1, keepdims=True)
            weights = np.where(lack > 0, p < high, p > low) * (high - low)
            p = (p + lack * weights / weights.sum(axis=1, keepdims=True).clip(min=1e-9)).clip(
                low, high
            )
        return p, on

    def points(self, x: Floats) -> Points:
        p, on = self.balanced(x)
        # Losses fall to the units inside their range, so that one at a limit can stay there.
        share = on * ((p - self.least) * (self.high - p) + 1e-9 * (self.high - p) + 1e-18)
        share /= share.sum(axis=1, keepdims=True).clip(min=1e-300)
        can_run = (on.sum(axis=1) > 1) & (abs(p.sum(axis=1) - self.demand) < 0.1 * self.demand)
        start = Points(np.where(can_run[:, None], self._start, np.nan), p + 0j, on)
        return solve_flows(self.grid, start, share, np.full(len(x), INTACT), self._vm_set, True)

    def settled(self, points: Points) -> Points:
        """The steady state after each contingency in turn, for each point in turn."""
        grid = self.grid
        dispatch, event = grid.pairs(len(points))
        before = points[dispatch]
        start = Points(before.voltage, before.output, before.on & grid.left[event])
        return solve_flows(grid, start, grid.by_inertia(1.0 * start.on), event, self._vm_set, True)

    def _excess(self, points: Points) -> Floats:
        """Of limits (3) and (5); the power flow itself keeps (4)."""
        grid, p, vm = self.grid, points.output.real, abs(points.voltage)
        excess = np.hstack(
            [
                (p - p.clip(grid.p_min, grid.p_max)) * points.on,
                vm - vm.clip(grid.vm_min, grid.vm_max),
            ]
        )
        return np.where(points.solved, abs(excess).sum(axis=1), NO_FLOW_PU / len(grid.left))

    def _fitness(self, x: Floats, floor: Floor, measure: Measure) -> Floats:
        """A dispatch beyond a limit ranks below every margin, by how far beyond it is."""
        points, beyond, floor = self.points(x), -2 * self.grid.reach, np.zeros(len(x)) + floor
        excess = np.where(points.solved, self._excess(points), NO_FLOW_PU)
        if not points.solved.all():
            excess += abs(self.balanced(x)[0].sum(axis=1) - self.demand) * ~points.solved
        fitness, within = beyond - excess, excess < WITHIN_PU
        if within.any():
            fitness[within] = margins.smallest(
                measure(self.simulator, points[within], floor[within])
            )
        if (rivals := np.flatnonzero((fitness > floor) & points.solved)).size:
            after = self._excess(self.settled(points[rivals]))
            excess[rivals] += after.reshape(len(rivals), -1).sum(axis=1)
        return np.where(excess < WITHIN_PU, fitness, beyond - excess)

    def estimated(self, x: Floats, floor: Floor = -np.inf) -> Floats:
        return self._fitness(x, floor, margins.by_energy)

    def confirmed(self, x: Floats, floor: Floor = -np.inf) -> Floats:
        return self._fitness(x, floor, margins.by_bisection)
