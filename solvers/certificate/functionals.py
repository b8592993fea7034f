"""Step 4: bound a linear function z = cᵀδ + hᵀρ + bᵀξ over the solutions that step 3 enclosed.

A solution has J·δ = B·ξ + r + G·ρ. So with Jᵀμ = c, and within the margin for that solve,

    z = slopeᵀξ + gainᵀρ + μᵀr          slope = b + Bᵀμ,   gain = h + Gᵀμ               (1)

Intervals for ξ and ρ give a first bound. It takes every remainder at its own worst, although they
all follow from the same ξ. The second bound keeps that link. By step 2,

    gainᵀρ = Σ ω·f·g + gainᵀtail        ω = Wᵀgain, for each product of two factors f and g

For a point (x, y) at which ω·(f − x)·(g − y) ≤ 0 over the factors' intervals, a plane lies above
the product:

    ω·f·g ≤ ω·(y·f + x·g − x·y)                                                         (2)

Two corners of the intervals are such points (McCormick's), and for a square with ω ≤ 0 any x = y
is one (a tangent). Any of them gives a valid bound, and the plane is exact at its point, so the
choice goes by where z is likely to peak: the factors, to first order, at ξ = sign(slope).

The planes are linear in δ and ξ, so (1) applies to their sum. Its slope adds to the first before
absolute values are taken, which lets effects cancel. Its gain, and the tails, are of third order,
and intervals bound them. The result is the intersection of the two bounds.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.solvers.certificate.expansion import ones_at
from gridbound.solvers.certificate.fixed_point import FixedPoint, margin
from gridbound.solvers.certificate.intervals import Interval


@dataclass(frozen=True)
class Functionals:
    """A row for each function cᵀδ + hᵀρ + bᵀξ. A part that is None is zero."""

    c: sparse.csr_array
    h: sparse.csr_array | None = None
    b: sparse.csr_array | None = None

    def __add__(self, other: "Functionals") -> "Functionals":
        return Functionals(self.c + other.c, _added(self.h, other.h), _added(self.b, other.b))

    def through(self, matrix: sparse.csr_array) -> "Functionals":
        """matrix times these functions."""
        h, b = (None if part is None else matrix @ part for part in (self.h, self.b))
        return Functionals(matrix @ self.c, h, b)


def _added(one: sparse.csr_array | None, other: sparse.csr_array | None) -> sparse.csr_array | None:
    if one is None or other is None:
        return other if one is None else one
    return one + other


class _Substituted(NamedTuple):
    """The parts of (1), with a column for each function, and ‖c − Jᵀμ‖₁."""

    mu: Floats
    slope: Floats
    gain: Floats
    constant: Floats
    solve_error: Floats


class Bounder:
    """Its bounds hold for every solution whose states lie in `states`."""

    def __init__(self, fixed_point: FixedPoint, states: Interval) -> None:
        self.expansion, self.states = fixed_point.expansion, states
        self._range_of, self._peak_of = fixed_point.range_of, fixed_point.peak_of
        self._remainders = remainders = fixed_point.remainders
        self.uses_planes = True
        self._factors = remainders.factors(states, 1.0)
        self.rho, self._tails = remainders.enclose(self._factors), remainders.tails(self._factors)
        products = np.arange(len(remainders.left))
        shape = (len(self._factors.low), len(products))
        self._onto_left = ones_at(remainders.left, products, shape)
        self._onto_right = ones_at(remainders.right, products, shape)

    def without_planes(self) -> "Bounder":
        """Its bounds are wider, and several times cheaper."""
        other = copy(self)
        other.uses_planes = False
        return other

    def enclose(self, functionals: Functionals, tighten: bool = True) -> Interval:
        """By intervals, and if `tighten` by planes too, which takes four more solves."""
        c = functionals.c.T.toarray(order="F")
        mu, slope, gain, constant, solve_error = self._substituted(c)
        if functionals.b is not None:
            slope += functionals.b.T.toarray()
        if functionals.h is not None:
            gain += functionals.h.T.toarray()
        linear, of_remainders = self._first_order(slope, mu), self.rho.radius @ abs(gain)
        radius = linear.magnitude + of_remainders
        found = linear.widened(of_remainders).shifted(self.rho.centre @ gain)
        if tighten and self.uses_planes:
            by_planes = Interval(-self._upper(-mu, -slope, -gain), self._upper(mu, slope, gain))
            found = found.intersection(by_planes)
        return found.shifted(constant).widened(margin(radius, solve_error, self.states))

    def _substituted(self, c: Floats) -> _Substituted:
        """Equation (1) for the functions cᵀδ."""
        expansion = self.expansion
        mu, solve_error = expansion.adjoint(c)
        slope, gain = expansion.B.T @ mu, expansion.G.T @ mu
        return _Substituted(mu, slope, gain, expansion.r @ mu, solve_error)

    def _first_order(self, slope: Floats, mu: Floats) -> Interval:  # noqa: ARG002
        """The range of slopeᵀξ. Limited regulation adds terms that it takes from μ."""
        return self._range_of(slope)

    def _inputs_at_peak(self, xi: Floats, mu: Floats) -> Floats:  # noqa: ARG002
        """The first-order part of the equations' right side, where each function is greatest."""
        return self.expansion.B @ xi

    def _upper(self, mu: Floats, slope: Floats, gain: Floats) -> Floats:
        """An upper bound on slopeᵀξ + gainᵀρ for each column, by the planes (2)."""
        expansion, remainders = self.expansion, self._remainders
        xi = self._peak_of(slope)
        states = expansion.linear_states(self._inputs_at_peak(xi, mu))
        peak = remainders.from_states @ states + remainders.from_position @ xi
        omega = remainders.W.T @ gain
        x, y = self._touching_points(omega, peak)

        omega_x = omega * x
        by_factor = self._onto_left @ (omega * y) + self._onto_right @ omega_x
        planes = self._substituted(expansion.C.T @ (remainders.from_states.T @ by_factor))
        whole_slope = slope + planes.slope + remainders.from_position.T @ by_factor
        linear = self._first_order(whole_slope, mu + planes.mu)
        third_order = (
            self.rho.centre @ planes.gain
            + self.rho.radius @ abs(planes.gain)
            + self._tails.centre @ gain
            + self._tails.radius @ abs(gain)
        )
        bound = linear.high + planes.constant - (omega_x * y).sum(axis=0) + third_order
        return bound + margin(linear.magnitude, planes.solve_error, self.states)

    def _touching_points(self, omega: Floats, peak: Floats) -> tuple[Floats, Floats]:
        """(x, y) of each product (rows): the point whose plane is lowest at the factors `peak`."""
        left, right = self._remainders.left, self._remainders.right
        f, g = self._factors[left, None], self._factors[right, None]
        f_peak, g_peak, is_positive = peak[left], peak[right], omega > 0
        # For ω > 0, f − x and g − y must differ in sign; otherwise they must agree.
        y_for_high = np.where(is_positive, g.low, g.high)
        y_for_low = np.where(is_positive, g.high, g.low)
        is_high_nearer = abs((f_peak - f.high) * (g_peak - y_for_high)) < abs(
            (f_peak - f.low) * (g_peak - y_for_low)
        )
        x = np.where(is_high_nearer, f.high, f.low)
        y = np.where(is_high_nearer, y_for_high, y_for_low)
        is_concave_square = (left == right)[:, None] & ~is_positive
        return np.where(is_concave_square, f_peak, x), np.where(is_concave_square, f_peak, y)
