"""Boundary extremes by Ipopt, kept on the operating branch and confirmed by power flows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridbound.api.optimum.of_model import IPOPT_OPTIONS, WITHOUT_MATCHING
from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.quantities import Quantity
from gridbound.models.boundary_extremum import aim_at, flows_over_box
from gridbound.models.readback import start_at, voltages_of
from gridbound.solvers.boundary.extremes import pack
from gridbound.solvers.boundary.landscape import Landscape, Points
from gridbound.solvers.ipopt.run import run_ipopt
from gridbound.solvers.optimisation.iteration import Iteration
from gridbound.solvers.powerflow.solve import operating_point

RADIUS_PU = 0.1
RADIUS_RAD = 1.0
MAX_ROUNDS = 12
SAME_VOLTAGE_PU = 1e-5


class IpoptSearch:
    """Nothing in the model forbids a low-voltage solution, so each round fences the voltages in.

    The fence stands round the last confirmed flow. It moves on when Ipopt stops against it, and
    shrinks when a power flow at Ipopt's injections gives other voltages than Ipopt's.
    """

    def __init__(self, land: Landscape, quantities: list[Quantity]) -> None:
        self.land, self.quantities, self.iterations = land, quantities, 0
        equations = land.flows.equations
        self.model = flows_over_box(equations.net, land.box, equations.slack)

    def climb(
        self, here: Points, on_iteration: Callable[[Iteration], None] | None = None
    ) -> tuple[Points, bool]:
        """The best confirmed point for one target, and whether Ipopt found it to be an extreme."""
        quantity, is_max = divmod(int(here.target[0]), 2)
        model, radius = self.model, 1.0
        self._start_from(here)
        aim_at(model, self.quantities[quantity], "max" if is_max else "min")
        for _ in range(MAX_ROUNDS):
            self._start_from(here)
            centre = voltages_of(model)
            self._fence(radius)
            run = run_ipopt(model, IPOPT_OPTIONS | WITHOUT_MATCHING, on_iteration=on_iteration)
            self.iterations += run.iterations
            if not run.converged:
                radius /= 2
                continue
            run.solution.load(model)
            vm, va = voltages_of(model)
            there = self.land.visit(here.target, self._position())
            confirmed = self._same(vm * np.exp(1j * va), there.voltage[0])
            reached = max(
                abs(vm - centre[0]).max() / RADIUS_PU, abs(va - centre[1]).max() / RADIUS_RAD
            )
            if confirmed and reached < 0.999 * radius:
                return there, True
            here = there if there.height[0] > here.height[0] else here
            radius = radius if confirmed else radius / 2
        return here, False

    def _start_from(self, here: Points) -> None:
        equations = self.land.flows.equations
        injection = self.land.injections(here.position)[0]
        excess = equations.power(here.voltage[0]) - injection
        start_at(
            self.model, operating_point(replace(equations, injection=injection), here.voltage[0])
        )
        self.model.position.set_values(dict(enumerate(here.position[0].tolist())))
        self.model.imbalance.set_values(dict(enumerate(equations.imbalance(excess).tolist())))

    def _fence(self, radius: float) -> None:
        for variables, reach in ((self.model.vm, RADIUS_PU), (self.model.va, RADIUS_RAD)):
            for variable in variables.values():
                variable.bounds = (variable.value - radius * reach, variable.value + radius * reach)

    def _position(self) -> Floats:
        return np.array([[variable.value for variable in self.model.position.values()]]).clip(0, 1)

    def _same(self, a: Complexes, b: Complexes) -> bool:
        return bool(abs(a - b)[self.land.flows.equations.live].max() < SAME_VOLTAGE_PU)


def extremes_from_base(
    land: Landscape, quantities: list[Quantity], targets: Ints
) -> tuple[Floats, list[bytes], int]:
    """Heights and witnesses up to the first target that fails, and Ipopt's iterations."""
    ipopt, heights, witnesses = IpoptSearch(land, quantities), [], []
    for target in targets[:, None]:
        best, is_extreme = ipopt.climb(land.from_base(target))
        if not is_extreme:
            break
        heights.append(best.height[0])
        witnesses += pack(best.position)
    return np.array(heights), witnesses, ipopt.iterations
