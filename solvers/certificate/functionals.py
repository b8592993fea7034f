"""Bound any linear function of the unknowns, the remainders and the position."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.solvers.certificate.fixed_point import FixedPoint
from gridbound.solvers.certificate.remainders import Interval


@dataclass(frozen=True)
class Functionals:
    """Rows c·δ + h·ρ + b·ξ."""

    unknowns: sparse.csr_array
    remainders: sparse.csr_array
    inputs: sparse.csr_array


class Bounder:
    """Valid for every solution whose states lie in `states`."""

    def __init__(self, fixed_point: FixedPoint, states: Interval) -> None:
        self.fixed_point, self.states = fixed_point, states
        self.expansion, self.remainders = fixed_point.expansion, fixed_point.remainders
        self._factors = self.remainders.factors(states, 1.0)
        self._rho = self.remainders.enclose(self._factors)
        self._higher_order = self.remainders.higher_order(self._factors)
        count, products = len(self._factors.low), np.arange(len(self.remainders.left))
        self._onto_left, self._onto_right = (
            sparse.csr_array(
                (np.ones(len(products)), (side, products)), shape=(count, len(products))
            )
            for side in (self.remainders.left, self.remainders.right)
        )

    def enclose(self, functionals: Functionals, tighten: bool = True) -> Interval:
        """Substitute δ = J⁻¹(B·ξ + r + G·ρ), so that each column is slope·ξ + gain·ρ + constant."""
        slope, gain, constant, error = self._substituted(functionals.unknowns.T.toarray(order="F"))
        slope += functionals.inputs.T.toarray()
        gain += functionals.remainders.T.toarray()
        middle = self._rho.centre @ gain
        radius = abs(slope).sum(axis=0) + self._rho.radius @ abs(gain)
        found = Interval(middle - radius, middle + radius)
        if tighten:
            found = found.meet(Interval(-self._upper(-slope, -gain), self._upper(slope, gain)))
        return found.shifted(constant).widened(self.fixed_point.margin(radius, error, self.states))

    def _substituted(self, unknowns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        expansion = self.expansion
        weights, error = expansion.adjoint(unknowns)
        return (
            expansion.inputs.T @ weights,
            expansion.mixing.T @ weights,
            expansion.residual @ weights,
            error,
        )

    def _upper(self, slope: Floats, gain: Floats) -> Floats:
        """Replace each product by a plane above it, close at the corner where slope·ξ peaks.

        The planes are linear in δ again, so that their effects can cancel.
        """
        expansion, remainders = self.expansion, self.remainders
        corner = np.sign(slope)
        peak = remainders.from_states @ (
            expansion.states @ expansion.factors.solve(expansion.inputs @ corner)
        )
        own = slice(expansion.states.shape[0], None)
        peak[own] += remainders.from_inputs @ corner
        weight = remainders.weights.T @ gain
        x, y = self._touching_point(weight, peak)

        # weight·(left − x)·(right − y) ≤ 0, so weight·left·right ≤ weight·(y·left + x·right − x·y).
        x *= weight
        by_factor = self._onto_left @ (weight * y) + self._onto_right @ x
        unknowns = expansion.states.T @ (remainders.from_states.T @ by_factor)
        more_slope, more_gain, constant, error = self._substituted(unknowns)
        linear = abs(slope + more_slope + remainders.from_inputs.T @ by_factor[own]).sum(axis=0)
        rest = (
            self._rho.centre @ more_gain
            + self._rho.radius @ abs(more_gain)
            + self._higher_order @ abs(gain)
        )
        return (
            linear
            + constant
            - (x * y).sum(axis=0)
            + rest
            + self.fixed_point.margin(linear, error, self.states)
        )

    def _touching_point(self, weight: Floats, peak: Floats) -> tuple[Floats, Floats]:
        """McCormick's corner that is nearer the peak; for a concave square, the peak itself."""
        remainders = self.remainders
        left, right = self._factors[remainders.left, None], self._factors[remainders.right, None]
        at_left, at_right, rising = peak[remainders.left], peak[remainders.right], weight > 0
        with_high = np.where(rising, right.low, right.high)
        with_low = np.where(rising, right.high, right.low)
        use_high = abs((at_left - left.high) * (at_right - with_high)) < abs(
            (at_left - left.low) * (at_right - with_low)
        )
        x, y = np.where(use_high, left.high, left.low), np.where(use_high, with_high, with_low)
        tangent = (remainders.left == remainders.right)[:, None] & ~rising
        return np.where(tangent, at_left, x), np.where(tangent, at_left, y)
