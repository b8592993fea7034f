"""Limited regulation, reactive power: intervals that hold a lawful state of every regulating bus.

Let u be the change of such a bus's ln V from the centre, and q that of its units' Q, and measure
the set point and the limits likewise. The bus obeys the law exactly where

    g = clip(q + u_set − u, q_min, q_max) − q

is zero. One of u and q is the bus's control v, an input of the expansion with an interval [lo, hi],
and the other is its response. Either choice is sound. The control is u, unless the bus is expected
to stay at a limit, where q hardly moves. Brouwer's map gains the part

    v → clip(v + g, lo, hi)             with g taken at Φ

If g ≥ 0 all over the face v = lo, and g ≤ 0 all over the face v = hi, then this clip is idle at a
fixed point, so that g = 0 there. The two conditions are

    at lo:   (u ≤ u_set and q ≤ q_max)   or   q ≤ q_min
    at hi:   (u ≥ u_set and q ≥ q_min)   or   q ≥ q_max                                 (1)

A limit on a capability curve is an interval, of which (1) takes the end that is harder to meet.

The responses are base + K·v, where step 3 encloses `base`. On a face, the bus's own control is
known and the others range over their intervals. So the narrowest ends that meet (1) are

    end = clip(the v at which u = u_set, the v at which q = q_min, the v at which q = q_max)   (2)

with the response at its greatest for lo, and at its least for hi. The ends depend on each other,
piecewise linearly, and Newton's method solves (2) for all at once. Nothing rests on its answer,
since (1) is checked afterwards. A bus that never leaves its set point gets lo = hi = u_set exactly.
"""

from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.regulation import Plants, Units
from gridbound.solvers.certificate.intervals import Interval, exactly

MAX_PIECES = 40  # Newton steps; each goes to another piece of (2), and a few are usual
MOST_INVERSIONS = 3  # steps that leave some lo above its hi; more mean that there is no answer
SWEEPS = 200  # enough to come near the answer, if there is one
FAR_PU = 1e6  # where sweeps that diverge are stopped, short of overflow
LEAST_OWN_GAIN = 1e-9  # (2) divides by it; where it is not positive, only lo = hi can meet (1)
AT_MIN, AT_SET_POINT, AT_MAX = range(3)  # the pieces of (2)


class ReactiveLaw(NamedTuple):
    """By regulating bus, measured from the centre. `holds` says that its control is u, not q."""

    u_set: Floats
    q_min: Interval
    q_max: Interval
    holds: Bools


def reactive_limits(plants: Plants, units: Units, outputs: Interval) -> tuple[Interval, Interval]:
    """The ranges of each regulating plant's least and greatest Q beyond its scheduled injection."""

    def total(by_unit: Interval, other: Floats) -> Interval:
        low, high = (np.bincount(units.plant, end, len(other)) for end in by_unit.ends)
        return Interval(low, high).shifted(other)[plants.is_regulating]

    on_max = (outputs * exactly(units.max_slope)).shifted(units.max_intercept)
    on_min = (outputs * exactly(units.min_slope)).shifted(units.min_intercept)
    most = np.minimum(units.q_max, on_max.ends)
    least = np.minimum(np.maximum(units.q_min, on_min.ends), most)
    return total(Interval(*least), plants.other_min), total(Interval(*most), plants.other_max)


class Faces:
    """`K` has the gain of each bus's response (rows) by each control.

    The arrays of `solve` have an entry for every lo, and then one for every hi.
    """

    def __init__(self, law: ReactiveLaw, K: Floats) -> None:
        self._law, self._own = law, K.diagonal()
        self._divisor = np.tile(self._own, 2).clip(min=LEAST_OWN_GAIN)
        mutual = K - np.diag(self._own)
        raising, lowering = mutual.clip(min=0), mutual.clip(max=0)
        # What the other ends add to the greatest response, and then to the least.
        self._by_ends = np.block([[lowering, raising], [raising, lowering]])
        self._targets = np.array(
            [law.q_min.ends.ravel(), np.tile(law.u_set, 2), law.q_max.ends.ravel()]
        )
        self._is_on_control = np.tile([~law.holds, law.holds, ~law.holds], 2)

    def solve(self, base: Interval, start: Interval) -> Interval:
        """The controls' intervals by (2), if they are found from `start`."""
        worst, ends = np.r_[base.high, base.low], start.ends.ravel()
        found = self._by_newton(worst, ends)
        if found is None:
            # A step can overshoot the end of a piece. Plain sweeps are slow, but never do.
            for _ in range(SWEEPS):
                ends = self._swept(worst, ends)[0].clip(-FAR_PU, FAR_PU)
            found = self._by_newton(worst, ends)
        return Interval(*np.split(ends if found is None else found, 2))

    def hold(self, base: Interval, v: Interval) -> bool:
        """Whether (1) is met on every face."""
        law, others = self._law, self._without_own(base, v)
        greatest, least = others.high + self._own * v.low, others.low + self._own * v.high
        u, q = np.where(law.holds, [v.low, greatest], [greatest, v.low])
        at_lo = ((u <= law.u_set) & (q <= law.q_max.low)) | (q <= law.q_min.low)
        u, q = np.where(law.holds, [v.high, least], [least, v.high])
        at_hi = ((u >= law.u_set) & (q >= law.q_min.high)) | (q >= law.q_max.high)
        return bool((at_lo & at_hi & (v.low <= v.high)).all())

    def lawful_q(self, base: Interval, v: Interval) -> Interval:
        """q wherever g = 0: it is q_max unless u ≥ u_set, and q_min unless u ≤ u_set."""
        law, others, own = self._law, self._without_own(base, v), exactly(self._own)
        raised = others + own * Interval(law.u_set.clip(v.low, v.high), v.high)
        lowered = others + own * Interval(v.low, law.u_set.clip(v.low, v.high))
        low = np.where(law.holds, raised.low.clip(law.q_min.low, law.q_max.low), v.low)
        high = np.where(law.holds, lowered.high.clip(law.q_min.high, law.q_max.high), v.high)
        return Interval(low, high)

    def _swept(self, worst: Floats, ends: Floats) -> tuple[Floats, Ints]:
        """The right side of (2), and the piece that each end takes."""
        needed = (self._targets - (worst + self._by_ends @ ends)) / self._divisor
        at_min, at_set_point, at_max = each = np.where(self._is_on_control, self._targets, needed)
        piece = np.select(
            [at_set_point >= at_max, at_set_point <= at_min], [AT_MAX, AT_MIN], AT_SET_POINT
        )
        return np.choose(piece, each), piece

    def _by_newton(self, worst: Floats, ends: Floats) -> Floats | None:
        """None if the pieces cycle, or if the intervals keep turning inside out."""
        last, inversions, is_inverted = None, 0, False
        for _ in range(MAX_PIECES):
            piece = self._swept(worst, ends)[1]
            if last is not None and (piece == last).all():
                return None if is_inverted else ends
            last, target = piece, np.choose(piece, self._targets)
            is_known = np.choose(piece, self._is_on_control)
            ends, rest = np.where(is_known, target, 0), np.flatnonzero(~is_known)
            matrix = self._by_ends[np.ix_(rest, rest)] + np.diag(self._divisor[rest])
            try:
                ends[rest] = np.linalg.solve(matrix, (target - worst - self._by_ends @ ends)[rest])
            except np.linalg.LinAlgError:
                break
            if is_inverted := bool(np.greater(*np.split(ends, 2)).any()):
                inversions += 1
            if inversions > MOST_INVERSIONS:
                break
        return None

    def _without_own(self, base: Interval, v: Interval) -> Interval:
        """Each response, but for the term of the bus's own control."""
        greatest, least = np.split(self._by_ends @ v.ends.ravel(), 2)
        return base + Interval(least, greatest)
