"""Arithmetic on arrays of intervals. Rounding is not directed: the proof adds margins for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats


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
    def magnitude(self) -> Floats:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def ends(self) -> Floats:
        """The low ends and the high ends, as two rows."""
        return np.array([self.low, self.high])

    def with_rows(self, rows: Any, other: "Interval") -> "Interval":
        low, high = self.ends
        low[rows], high[rows] = other.low, other.high
        return Interval(low, high)

    def __getitem__(self, rows: Any) -> "Interval":
        return Interval(self.low[rows], self.high[rows])

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(np.min(corners, axis=0), np.max(corners, axis=0))

    def square(self) -> "Interval":
        """Tighter than the product with itself, which can be negative."""
        return Interval(np.clip(0, self.low, self.high) ** 2, self.magnitude**2)

    def exp(self) -> "Interval":
        return Interval(np.exp(self.low), np.exp(self.high))

    def widened(self, margin: Floats | float) -> "Interval":
        return Interval(self.low - margin, self.high + margin)

    def shifted(self, offset: Floats | float) -> "Interval":
        return Interval(self.low + offset, self.high + offset)

    def through(self, matrix: sparse.csr_array) -> "Interval":
        """The range of matrix·x."""
        return exactly(matrix @ self.centre).widened(abs(matrix) @ self.radius)

    def intersection(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def contains(self, other: "Interval") -> bool:
        return bool((other.low >= self.low).all() and (other.high <= self.high).all())


def exactly(value: Floats) -> Interval:
    return Interval(value, value)
