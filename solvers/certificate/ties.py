"""Limited regulation: the effect gᵀv of the controls, where regulating buses are tied together.

Intervals let each control take its own worst value. Two buses that a short line joins cannot do
that, since the Q between them would pass all limits. In a lawful state each bus's q is within known
bounds, and so is the part of it that is due to the controls, y_i = K_i·v. For any β,

    gᵀv = (g − β·K_i)ᵀv + β·y_i

With β = g_i/K_ii, the control v_i drops out, and its neighbours take its place. That pays where
y_i/K_ii has a narrower interval than v_i. It is done for a few buses in turn, the most promising
first, and every step gives a valid bound.
"""

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.solvers.certificate.intervals import Interval, exactly

MOST_STEPS = 4  # a function is seldom near more tied buses than this
LEAST_PROMISE = 0.1  # of the function's radius; a step that promises less is not worth its time
CACHED_ROWS = 512  # functions that are taken at once, so that their gains stay near the processor


class Ties:
    """For controls within `v`, of which K·v is within `y`.

    The steps work on v less its centre, so they need only the controls that move, the tied first.
    """

    def __init__(self, K: Floats, v: Interval, y: Interval) -> None:
        own = K.diagonal()
        is_tied = own * v.radius > y.radius.clip(min=0)
        self._tied = tied = np.flatnonzero(is_tied)
        self._moving = np.r_[tied, np.flatnonzero(~is_tied & (v.radius > 0))]
        self._K, self._y = K[np.ix_(tied, self._moving)], y[tied].shifted(-K[tied] @ v.centre)
        self._centre, self._radius = v.centre, v.radius[self._moving]
        self._saving = v.radius[tied] - y.radius[tied] / own[tied]

    def narrowed(self, found: Interval, gain: Floats) -> Interval:
        """`found` encloses gᵀv for each row g of `gain`."""
        if not len(self._tied):
            return found
        ends = found.ends
        for first in range(0, len(gain), CACHED_ROWS):
            part = slice(first, first + CACHED_ROWS)
            ends[:, part] = self._by_steps(found[part], gain[part]).ends
        return Interval(*ends)

    def _by_steps(self, found: Interval, gain: Floats) -> Interval:
        rows, radius = np.arange(len(gain)), found.radius
        dropped, gain = exactly(gain @ self._centre), gain.take(self._moving, axis=1)
        for _ in range(MOST_STEPS):
            promise = abs(gain[:, : len(self._tied)]) * self._saving
            goes_on = promise.max(axis=1) > LEAST_PROMISE * radius
            if not goes_on.any():
                break
            rows, gain, i = rows[goes_on], gain[goes_on], promise[goes_on].argmax(axis=1)
            beta = gain[np.arange(len(rows)), i] / self._K[i, i]
            gain = gain - beta[:, None] * self._K[i]
            dropped = dropped[goes_on] + exactly(beta) * self._y[i]
            step = dropped.widened(abs(gain) @ self._radius)
            found, radius = found.with_rows(rows, found[rows].intersection(step)), step.radius
        return found
