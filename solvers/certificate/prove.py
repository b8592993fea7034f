"""Certify a box, or find the largest fraction of it that can be certified."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.quantities import SUM
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.uncertainty.regions import ExplicitRegion
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.solvers.boundary.shrinking import largest_fraction, rounded
from gridbound.solvers.certificate.enclosures import ENCLOSURES, FORMS, Enclosures
from gridbound.solvers.certificate.expansion import Expansion
from gridbound.solvers.certificate.fixed_point import FixedPoint
from gridbound.solvers.certificate.functionals import Bounder
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.certificate.limited import (
    LimitedBounder,
    LimitedFixedPoint,
    Saturation,
    limited_fixed_point,
)
from gridbound.solvers.certificate.limited_expansion import Centre
from gridbound.solvers.certificate.rough import RoughEnclosures, is_local
from gridbound.solvers.certificate.tie_enclosures import TieEnclosures
from gridbound.solvers.certificate.zip_loads import ZipLoads
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.powerflow.batch import BatchFlow
from gridbound.solvers.powerflow.measures import Measures, require_kinds
from gridbound.solvers.powerflow.newton import newton

SMALLEST_FRACTION = 1e-4  # a box that must shrink further is said to have no certificate
FRACTION_PRECISION = 0.02  # relative; each halving of it costs another proof
DIGITS = 3  # fractions are tried as they will be printed, so that the printed one is proven
CENTRED_PU = 1e-12  # a centre this near the base case differs from it only by rounding

# Given rough lower and upper bounds, the positions of the quantities that are worth tightening.
Tighten = Callable[[Floats, Floats], Ints]


class Prover:
    """`fixed_point` is None if the box's centre has no solution, or a singular Jacobian.

    Its `box` is linear, and has any loads that follow their voltage at the centre's voltages.
    """

    def __init__(self, flows: BatchFlow, box: UnitBox, batches: Batches) -> None:
        self.flows, self.box, self.batches = flows, box.linear(), batches.on_threads()
        self._change_at_centre = self.box.spread.change(np.full((1, self.box.size), 0.5))
        self.fixed_point = self._expanded_at_centre()

    @property
    def rounds(self) -> int:
        return 0 if self.fixed_point is None else self.fixed_point.rounds

    def bounds(
        self, measures: Measures, tighten: Tighten | None = None
    ) -> tuple[Floats, Floats] | None:
        """The lower and upper bounds in per unit and radians, or None if no proof was found.

        Step 4 takes up to a dozen solves for a quantity. With `tighten`, all are first bounded
        roughly, and only those that it picks are bounded in full.
        """
        require_kinds(measures.kind.tolist(), ENCLOSURES, "a certificate cannot enclose")
        if measures.terms:
            require_kinds(measures.terms.kind.tolist(), FORMS, "a certificate cannot add up")
        states, fixed_point = self.invariant(1.0), self.fixed_point
        if fixed_point is None or states is None:
            return None
        if isinstance(fixed_point, LimitedFixedPoint):
            bounder: Bounder = LimitedBounder(fixed_point, states)
            loads, found = fixed_point.expansion.loads, fixed_point.generation(states, measures)
        else:
            bounder, loads = Bounder(fixed_point, states), self.box.loads
            found = exactly(np.zeros(len(measures))).widened(np.inf)
        chosen = np.arange(len(measures))
        enclosures = TieEnclosures if measures.tied_units else Enclosures
        if tighten is not None:
            local = np.flatnonzero(is_local(measures))
            rough = RoughEnclosures(bounder, measures, loads).of(local)
            found = found.with_rows(local, Interval(*rough))
            by_intervals = enclosures(bounder.without_planes(), measures, loads)
            found = self._narrowed(found, by_intervals, np.flatnonzero(np.isinf(found.high)))
            chosen = tighten(found.low, found.high)
        found = self._narrowed(found, enclosures(bounder, measures, loads), chosen)
        if measures.terms and (of_terms := self.bounds(measures.terms)):
            # Term by term is tighter where a magnitude passes zero, or a unit stops at a limit.
            sums = np.flatnonzero(measures.kind == SUM)
            added = Interval(*of_terms).through(measures.weights[sums])
            found = found.with_rows(sums, found[sums].intersection(added))
        return found.low, found.high

    def saturation(self) -> Saturation | None:
        """The limits that units may reach; None without a proof under limited regulation."""
        states = self.invariant(1.0)
        if states is None or not isinstance(self.fixed_point, LimitedFixedPoint):
            return None
        return self.fixed_point.saturation(states)

    def invariant(self, fraction: float) -> Interval | None:
        """States that hold a solution throughout the box, shrunk about its centre to a fraction."""
        return None if self.fixed_point is None else self.fixed_point.invariant(fraction)

    def is_promising(self, fraction: float) -> bool:
        """Whether that is likely to be found. A large network answers this far sooner."""
        return self.fixed_point is not None and self.fixed_point.is_promising(fraction)

    def largest_fraction(self, scaled: Callable[[float], UnitBox], precision: float) -> float:
        """By bisection, for a box that has no certificate itself; 0 if no fraction has one."""
        is_limited = self.flows.equations.regulation == LIMITED
        # A box round the base case shrinks about its own centre, so its expansion serves again.
        off_centre = abs(self._change_at_centre).max(initial=0)
        is_centred = not scaled(1).spread.polar and off_centre < CENTRED_PU
        # That of limited units does not: their mean shares depend on the size of the box.
        serves_again = is_centred and not is_limited

        @lru_cache(maxsize=1)
        def at(fraction: float) -> tuple[Prover, float]:
            """A prover, and the fraction of its own box that this is."""
            self.batches.progress("Finding the largest box with a certificate", 0, None)
            if serves_again:
                return self, fraction
            return Prover(self.flows, scaled(fraction), self.batches), 1.0

        @cache
        def is_proven(fraction: float) -> bool:
            return Prover.invariant(*at(fraction)) is not None

        def is_promising(fraction: float) -> bool:
            return Prover.is_promising(*at(fraction))

        fraction = largest_fraction(
            is_proven if is_limited else is_promising,  # limited units' map comes with its proof
            relative=precision,
            smallest=SMALLEST_FRACTION,
            digits=DIGITS,
        )
        # A promise is no proof. If it is not kept, step back, each time twice as far.
        step = FRACTION_PRECISION
        while fraction and not is_proven(fraction):
            fraction, step = rounded(fraction * max(1 - step, 0), DIGITS), 2 * step
        return fraction

    def _narrowed(self, found: Interval, enclosures: Enclosures, chosen: Ints) -> Interval:
        low, high = found.ends
        for which, ends in self.batches.map("Certifying bounds", enclosures.of, chosen):
            low[which], high[which] = ends
        return found.intersection(Interval(low, high))

    def _expanded_at_centre(self) -> FixedPoint | None:
        equations, middle = self.flows.equations, np.full((1, self.box.size), 0.5)
        injection = equations.scheduled + self._change_at_centre
        generation = self._change_at_centre - self.box.loads.change(middle)
        found = self.flows.solve(injection, generation=generation)
        if not found.solved[0]:
            return None
        voltage, zip_loads = found.voltage[0], None
        equations = replace(equations, load=equations.load_at(injection[0], generation[0]))
        if equations.regulation != LIMITED:
            # One more step leaves a residual too small to widen anything.
            wanted = equations.nodes.summed(injection[0])
            voltage = newton(equations, voltage, wanted, tolerance=0, max_iterations=1).voltage
        if equations.load is not None:
            zip_loads = ZipLoads(equations, voltage, self.box)
            self.box = zip_loads.box_at_centre_voltages()
        try:
            if equations.regulation == LIMITED:
                centre = Centre(equations, voltage, self.box, zip_loads)
                return limited_fixed_point(centre, self.batches)
            region = self.box.region if isinstance(self.box.region, ExplicitRegion) else None
            expansion = Expansion(equations, voltage, self.box.spread, zip_loads=zip_loads)
            return FixedPoint(expansion, self.batches, region)
        except RuntimeError:  # a singular Jacobian
            return None
