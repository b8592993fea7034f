"""Bound the remainders over a box of states: as products of two factors, plus higher orders."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.solvers.certificate.expansion import Expansion


@dataclass(frozen=True)
class Interval:
    low: Floats
    high: Floats

    @property
    def centre(self) -> Floats:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Floats:
        return (self.high - self.low) / 2

    @property
    def size(self) -> Floats:
        return np.maximum(-self.low, self.high)

    def __getitem__(self, rows: Any) -> "Interval":
        return Interval(self.low[rows], self.high[rows])

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(np.min(corners, axis=0), np.max(corners, axis=0))

    def square(self) -> "Interval":
        return Interval(np.clip(0, self.low, self.high) ** 2, self.size**2)

    def widened(self, margin: Floats | float) -> "Interval":
        return Interval(self.low - margin, self.high + margin)

    def shifted(self, offset: Floats | float) -> "Interval":
        return Interval(self.low + offset, self.high + offset)

    def through(self, matrix: sparse.csr_array) -> "Interval":
        return exactly(matrix @ self.centre).widened(abs(matrix) @ self.radius)

    def meet(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))


def exactly(value: Floats) -> Interval:
    return Interval(value, value)


class Remainders:
    """ρ = `weights`·(left·right) + a higher-order part.

    The factors are the states, followed by ΔP and then ΔQ at the buses that hold no voltage.
    """

    def __init__(self, expansion: Expansion) -> None:
        pairs, free, states = expansion.pairs, expansion.free, expansion.states.shape[0]
        self._pairs, self._free, self._power = pairs, len(free), expansion.power[free]
        own = np.r_[2 * free, 2 * free + 1]
        self.from_inputs = expansion.half_widths[own]
        shares = expansion.equations.shares.tocsr()[free]
        padding = sparse.csr_array((len(free), 2 * pairs + len(free)))
        self.from_states = sparse.vstack(
            [
                sparse.eye_array(states),
                sparse.hstack([padding, shares]),
                sparse.csr_array((len(free), states)),
            ],
            format="csr",
        )
        # The centre's residual is a part of ΔS that no position accounts for.
        self._residual = abs(expansion.residual).max()

        a, d, u = np.arange(pairs), pairs + np.arange(pairs), 2 * pairs + np.arange(len(free))
        p, q = states + np.arange(len(free)), states + len(free) + np.arange(len(free))
        row_p = 4 * pairs + np.arange(len(free))
        row_q = 4 * pairs + len(free) + np.arange(len(free))
        products = [
            (a, a, [(a, 0.5)]),
            (d, d, [(a, -0.5)]),
            (a, d, [(d, -1.0)]),
            (u, u, [(row_p, 2 * self._power.real), (row_q, 2 * self._power.imag)]),
            (u, p, [(row_p, -2.0)]),
            (u, q, [(row_q, -2.0)]),
        ]
        self.left, self.right = (np.concatenate([entry[k] for entry in products]) for k in (0, 1))
        blocks = [
            sum(
                sparse.csr_array(
                    (np.full(len(rows), weight), (rows, np.arange(len(rows)))),
                    shape=(expansion.remainders, len(rows)),
                )
                for rows, weight in uses
            )
            for _, _, uses in products
        ]
        self.weights = sparse.hstack(blocks, format="csr")

    def factors(self, states: Interval, fraction: float) -> Interval:
        reach = fraction * abs(self.from_inputs).sum(axis=1)
        return states.through(self.from_states).widened(np.r_[np.zeros(len(states.low)), reach])

    def higher_order(self, factors: Interval) -> Floats:
        """A bound on the size of what the products leave out of each remainder."""
        pairs, free, size = self._pairs, self._free, factors.size
        a, d, u = size[:pairs], size[pairs : 2 * pairs], 2 * size[2 * pairs : 2 * pairs + free]
        change = size[len(size) - 2 * free :].reshape(2, free)
        nominal = abs(np.array([self._power.real, self._power.imag]))
        w, a_cubic = np.hypot(a, d), np.sinh(a) - a
        return (
            np.concatenate(
                [
                    np.cosh(w) - 1 - w**2 / 2,
                    a_cubic * d + a * d**3 / 6,
                    a_cubic + np.sinh(a) * d**2 / 2,
                    d**3 / 6 + (np.cosh(a) - 1) * d,
                    *(
                        change * (np.expm1(u) - u)
                        + nominal * (np.expm1(u) - u - u**2 / 2)
                        + self._residual * np.expm1(u)
                    ),
                ]
            ).clip(min=0)
            + 1e-15
        )

    def enclose(self, factors: Interval) -> Interval:
        left, right = factors[self.left], factors[self.right]
        products, squares = left * right, left.square()
        is_square = self.left == self.right
        products = Interval(np.where(is_square, squares.low, products.low), products.high)
        return products.through(self.weights).widened(self.higher_order(factors))
