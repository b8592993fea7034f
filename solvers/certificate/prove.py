"""Certify a box, or find the largest fraction of it that can be certified."""

from collections.abc import Callable

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.certificate.enclosures import Enclosures
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.fixed_point import FixedPoint
from gridbound.solvers.certificate.functionals import Bounder
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.measures import Measures
from gridbound.solvers.powerflow.newton import newton

SMALLEST_FRACTION = 1e-4
FRACTION_PRECISION = 0.02


class Prover:
    def __init__(self, flows: BatchFlow, box: UnitBox, batches: Batches) -> None:
        self.flows, self.box, self.batches = flows, box.linear(), batches.on_threads()
        self._centre = self.box.spread.change(np.full((1, self.box.size), 0.5))
        self._map = self._linearised()

    def _linearised(self) -> FixedPoint | None:
        equations = self.flows.equations
        injection = equations.injection + self._centre
        found = self.flows.solve(injection)
        if not found.solved[0]:
            return None
        # One more step leaves a residual too small to widen anything.
        voltage = newton(equations, found.voltage[0], injection[0], 0, max_iterations=1).voltage
        try:
            return FixedPoint(Expansion(equations, voltage, self.box.spread), self.batches)
        except RuntimeError:  # a singular Jacobian
            return None

    @property
    def rounds(self) -> int:
        return self._map.rounds if self._map else 0

    def bounds(self, measures: Measures) -> tuple[Floats, Floats] | None:
        states = self._map and self._map.invariant(1.0)
        if not self._map or not states:
            return None
        enclosures = Enclosures(Bounder(self._map, states), measures, self.box.loads)
        low, high = np.empty((2, len(measures)))
        for which, found in self.batches.map(
            "Certifying bounds", enclosures.of, np.arange(len(low))
        ):
            low[which], high[which] = found
        return low, high

    def largest_fraction(self, scaled: Callable[[float], UnitBox]) -> float:
        """By bisection, for a box that has no certificate itself; 0 if no fraction has one."""
        # A box round the base case shrinks about its own centre, so its linearisation serves again.
        is_centred = not scaled(1).spread.polar and abs(self._centre).max(initial=0) < 1e-12

        def is_certified(fraction: float) -> bool:
            self.batches.progress("Finding the largest box with a certificate", 0, None)
            prover = self if is_centred else Prover(self.flows, scaled(fraction), self.batches)
            return bool(prover._map and prover._map.invariant(fraction if is_centred else 1.0))

        good, bad = 0.0, 1.0
        while bad - good > FRACTION_PRECISION * bad and bad > SMALLEST_FRACTION:
            middle = float(f"{(good + bad) / 2:.3g}")
            good, bad = (middle, bad) if is_certified(middle) else (good, middle)
        return good
