"""Limited regulation, active power: what the units give, as a linear part and a bounded rest.

A unit gives clip(Pset + dP + share·Δ, Pmin, Pmax), where Pset is its set point at the centre of the
box, and its change dP, which is linear in ξ, lies within ±w. Split that into

    clip(Pset + share·Δ) + α·dP + ε

The clip passes on between none and all of dP. So α = ½ leaves |ε| ≤ w/2. With α = 0, |ε| is at most
the span of the unit's output, and with α = 1 at most the span of what the clip cuts off. Each unit
takes the α with the least bound. α·dP goes into B, and each bus's ε is one more coordinate of ξ.

Let λ be the change of the sum of a group's first terms. Each of them is a piecewise-linear function
p(λ), with a knot wherever a unit meets a limit. Over a range of λ, which is fixed beforehand and
checked afterwards, the secant's slopes k take the place of the shares in J:

    p(λ) − p(0) = k·λ + rest(λ)             Σ k = 1,   Σ rest = 0                        (1)

Where the range goes beyond what the units can give, the rest is continued as a constant. That is
no longer the law, so the proof ends by showing that λ does not get there.

So a linear function of δ gains the term φ(λ) = μᵀrest(λ), which is extreme at a knot. That term is
of first order, and λ follows ξ: λ = τᵀξ + e, where τ is λ's own slope and e is small. For any θ,

    slopeᵀξ + φ(λ) = (slope + θ·τ)ᵀξ + [φ(λ) − θ·λ] + θ·e                               (2)

and each term on the right is bounded alone. The range is cut in two at its sharpest knot. On each
side the best of three θ is taken: 0, and the slopes of φ's secants over the two sides. If that is
the only knot, the bracket is constant on a side for that side's θ, so little is lost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.regulation import Plants, Units
from gridbound.solvers.certificate.intervals import Interval, exactly
from gridbound.solvers.powerflow.active import response_curve

PASSED_ON = np.array([1.0, 0.0, 0.5])  # the choices of α
THETAS = 3
ROUNDING_PU = 1e-14  # a rest this small is rounding, which the margins cover
SHORTEST_PU = 1e-12  # a secant over less than this is lost in rounding; any slope will do there


class Curve(NamedTuple):
    """One group's `units`: λ at each knot, in order, and p(λ) − p(0) there (rows)."""

    units: Ints
    total: Floats
    change: Floats

    def at(self, total: float) -> Floats:
        return np.array([np.interp(total, self.total, column) for column in self.change.T])


class Split(NamedTuple):
    """The parts of (2), by θ (the first of which is 0) and function; `bracket` first by side."""

    theta: Floats
    reach: Floats
    bracket: Interval

    @classmethod
    def blank(cls, functions: int) -> "Split":
        theta, reach = np.empty((2, THETAS, functions))
        return cls(theta, reach, Interval(*np.empty((2, 2, THETAS, functions))))

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.theta, self.reach, self.bracket.low, self.bracket.high

    def plain(self) -> Interval:
        """φ(λ) alone."""
        return _over_sides(self.bracket[:, 0])

    def enclose(self, e: Interval, fraction: float) -> Interval:
        """slopeᵀξ + φ(λ), for ξ within ±fraction."""
        each = (self.bracket + exactly(self.theta) * e).widened(fraction * self.reach)
        return _over_sides(Interval(each.low.max(axis=1), each.high.min(axis=1)))


@dataclass(frozen=True)
class Bend:
    """A group whose rest is not zero: λ at each knot, and the rest there (rows) at `buses`."""

    group: int
    buses: Ints
    total: Floats
    rest: Floats

    @cached_property
    def _sharpest_knot(self) -> int:
        return 1 + int(abs(self.rest[1:-1] - self.rest[0]).sum(axis=1).argmax())

    def split(self, slope: Floats, mu: Floats, tau: Floats) -> Split:
        """`mu` is that of the P equations of `buses`. It and `slope` have a column per function."""
        phi, total, cut = self.rest @ mu, self.total, self._sharpest_knot
        theta = np.zeros((THETAS, phi.shape[1]))
        theta[1] = (phi[cut] - phi[0]) / max(total[cut] - total[0], SHORTEST_PU)
        theta[2] = (phi[-1] - phi[cut]) / max(total[-1] - total[cut], SHORTEST_PU)
        reach = np.array([abs(slope + np.outer(tau, each)).sum(axis=0) for each in theta])
        bracket = phi - theta[:, None] * total[:, None]
        sides = bracket[:, : cut + 1], bracket[:, cut:]
        low, high = ([end(side, axis=1) for side in sides] for end in (np.min, np.max))
        return Split(theta, reach, Interval(np.array(low), np.array(high)))


class Sharing:
    """Equation (1) for every group, over a range of λ.

    Attributes:
        totals: That range, by group.
        possible: The part of it that the units can give.
        centre: Each unit's output at the centre of the box, where λ = 0.
        outputs: Each unit's outputs over the range and the box.
        k, alpha, epsilon: By unit, with the bound on |ε|.
        bends: The groups that have a knot within the range.
    """

    def __init__(
        self,
        plants: Plants,
        units: Units,
        p_set: Floats,
        w: Floats,
        delta: Floats,
        wanted: Interval,
    ) -> None:
        """`delta` is each group's Δ at the centre, and `wanted` its range of λ."""
        self._units, self._p_set, self._w, self.bus = units, p_set, w, plants.bus[units.plant]
        self.centre = self._clipped(p_set + units.share * delta[units.group])
        knots = [self._knots(plants, group, at, wanted[group]) for group, at in enumerate(delta)]
        self._curves = [self._curve(group, each) for group, each in enumerate(knots)]
        self.possible = Interval(*np.transpose([curve.total[[0, -1]] for curve in self._curves]))
        self.totals = wanted
        self.k = units.share.copy()
        for curve in self._curves:
            if (length := curve.total[-1] - curve.total[0]) > SHORTEST_PU:
                self.k[curve.units] = (curve.change[-1] - curve.change[0]) / length

        ends = np.transpose([each[[0, -1]] for each in knots])
        asked = Interval(*(p_set + units.share * ends[:, units.group])).widened(w)
        self.outputs = Interval(self._clipped(asked.low), self._clipped(asked.high))
        span = self.outputs.high - self.outputs.low
        cut_off = (asked.high - self.outputs.high) - (asked.low - self.outputs.low)
        bounds = np.array([cut_off, span, w / 2]).clip(min=0)
        self.alpha, self.epsilon = PASSED_ON[bounds.argmin(axis=0)], bounds.min(axis=0)
        bends = (self._bend(group, curve) for group, curve in enumerate(self._curves))
        self.bends = [bend for bend in bends if abs(bend.rest).max() > ROUNDING_PU]

    def outputs_over(self, totals: Interval) -> Interval:
        """Each unit's outputs while λ stays within this part of the range."""
        low, high = self.centre.copy(), self.centre.copy()
        for curve, least, most in zip(self._curves, totals.low, totals.high, strict=True):
            low[curve.units] += curve.at(least)
            high[curve.units] += curve.at(most)
        return Interval(low, high).widened(self._w).intersection(self.outputs)

    def _clipped(self, asked: Floats) -> Floats:
        return asked.clip(self._units.p_min, self._units.p_max)

    def _knots(self, plants: Plants, group: int, centre: float, wanted: Interval) -> Floats:
        """Δ at the centre, at the ends of the range, and wherever a unit meets a limit between."""
        corners, given = response_curve(plants, self._units, self._p_set, group)
        at_centre = np.interp(centre, corners, given)
        low, high = np.interp(at_centre + np.r_[wanted.low, wanted.high], given, corners)
        low, high = min(low, centre), max(high, centre)
        return np.sort(np.r_[low, centre, high, corners[(low < corners) & (corners < high)]])

    def _curve(self, group: int, knots: Floats) -> Curve:
        units = self._units
        own = np.flatnonzero((units.group == group) & (units.share > 0))
        asked = self._p_set[own] + np.outer(knots, units.share[own])
        change = asked.clip(units.p_min[own], units.p_max[own]) - self.centre[own]
        return Curve(own, change.sum(axis=1), change)

    def _bend(self, group: int, curve: Curve) -> Bend:
        buses, place = np.unique(self.bus[curve.units], return_inverse=True)
        onto_buses = sparse.csr_array((np.ones(len(place)), (np.arange(len(place)), place)))
        rest = curve.change - np.outer(curve.total, self.k[curve.units])
        ends = (
            min(self.totals.low[group], curve.total[0]),
            max(self.totals.high[group], curve.total[-1]),
        )
        rest = np.pad(rest @ onto_buses, [(1, 1), (0, 0)], mode="edge")
        return Bend(group, buses, np.r_[ends[0], curve.total, ends[1]], rest)


def enclose_splits(
    reach: Floats, splits: list[Split], e: list[Interval], fraction: float
) -> Interval:
    """slopeᵀξ + Σ φ(λ), given ‖slope‖₁. Each bend takes (2) in turn, and the others θ = 0."""
    nothing, plain = exactly(np.zeros(len(reach))), [split.plain() for split in splits]
    found = sum(plain, nothing).widened(fraction * reach)
    for k, split in enumerate(splits):
        others = sum(plain[:k] + plain[k + 1 :], nothing)
        found = found.intersection(split.enclose(e[k], fraction) + others)
    return found


def _over_sides(sides: Interval) -> Interval:
    return Interval(sides.low.min(axis=0), sides.high.max(axis=0))
