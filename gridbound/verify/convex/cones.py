"""Constraints of the form G(x) ∈ K, with G affine and K a convex cone.

A multiplier y belongs to the dual cone: y·G ≥ 0 for every G in K. One that a solver gives is
first moved into it, so a solver that leans on a wrong one fails stationarity.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Affine:
    """slopes·x + offset, for real x. Arrays and numbers act on it row by row."""

    slopes: sparse.csr_array
    offset: Complexes

    __array_ufunc__ = None  # so that an array on the left defers to the methods below

    def __call__(self, x: Floats) -> Complexes:
        return self.slopes @ x + self.offset

    def __add__(self, other: Any) -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.slopes + other.slopes, self.offset + other.offset)
        return Affine(self.slopes, self.offset + other)

    def __sub__(self, other: Any) -> "Affine":
        return self + -1 * other

    def __rmul__(self, factor: Any) -> "Affine":
        factor, own = np.broadcast_to(factor, self.offset.shape), self.slopes
        scaled = own.data * np.repeat(factor, np.diff(own.indptr))
        slopes = sparse.csr_array((scaled, own.indices, own.indptr), shape=own.shape)
        return Affine(slopes, factor * self.offset)

    def __getitem__(self, rows: Ints) -> "Affine":
        return Affine(self.slopes[rows], self.offset[rows])

    def mapped(self, matrix: sparse.sparray) -> "Affine":
        return Affine(sparse.csr_array(matrix @ self.slopes), matrix @ self.offset)

    @property
    def real(self) -> "Affine":
        return Affine(self.slopes.real, self.offset.real)

    @property
    def imag(self) -> "Affine":
        return Affine(self.slopes.imag, self.offset.imag)


def stacked(parts: Sequence[Affine]) -> Affine:
    slopes = sparse.vstack([part.slopes for part in parts], format="csr")
    return Affine(slopes, np.concatenate([part.offset for part in parts]))


@dataclass(frozen=True)
class Family(ABC):
    """Constraints of one kind, one for each of these `rows` of a table of the network."""

    body: Affine
    table: str
    rows: Ints

    @abstractmethod
    def excess(self, x: Floats) -> Floats:
        """How far each is from holding."""

    @abstractmethod
    def admissible(self, y: Floats) -> Floats:
        """A multiplier in the dual cone, which is y if y is."""


class Equations(Family):
    def excess(self, x: Floats) -> Floats:
        return abs(self.body(x))

    def admissible(self, y: Floats) -> Floats:
        return y


class NonNegative(Family):
    """G ≥ 0."""

    def excess(self, x: Floats) -> Floats:
        return -self.body(x)

    def admissible(self, y: Floats) -> Floats:
        return y.clip(min=0)


class SecondOrderCones(Family):
    """‖G₁, G₂, …‖ ≤ G₀. The body has all the G₀ first, then all the G₁, and so on."""

    def excess(self, x: Floats) -> Floats:
        head, *rest = self.body(x).reshape(-1, len(self.rows))
        return np.linalg.norm(rest, axis=0) - head

    def admissible(self, y: Floats) -> Floats:
        head, *rest = y.reshape(-1, len(self.rows))
        least_head = np.linalg.norm(rest, axis=0) * (1 + len(rest) * 2 * EPSILON)
        return np.concatenate([np.maximum(head, least_head), *rest])


@dataclass(frozen=True)
class SemidefiniteBlocks(Family):
    """Hermitian matrices of these `sizes`, each given as Re W + Im W, flattened by rows.

    With a multiplier Z written in the same way, y·G is the trace of Z·W.
    """

    sizes: Ints

    def excess(self, x: Floats) -> Floats:
        return -self.eigenvalues(self.body(x))[0]

    def admissible(self, y: Floats) -> Floats:
        """The diagonal is raised by what the least eigenvalue lacks, and by its rounding."""
        raised = y.copy()
        for _, places, blocks in self._by_size(y):
            size, values = blocks.shape[1], np.linalg.eigvalsh(blocks)
            lacking = 4 * size * EPSILON * abs(values).max(axis=1) - values[:, 0]
            raised[places.diagonal(axis1=1, axis2=2)] += lacking.clip(min=0)[:, None]
        return raised

    def eigenvalues(self, entries: Floats) -> Floats:
        """The least, the second greatest and the greatest, with a column for each block."""
        found = np.zeros((3, len(self.sizes)))
        for which, _, blocks in self._by_size(entries):
            found[:, which] = np.linalg.eigvalsh(blocks)[:, [0, -2, -1]].T
        return found

    def _by_size(self, entries: Floats) -> Iterator[tuple[Ints, Ints, Complexes]]:
        starts = np.cumsum(self.sizes**2) - self.sizes**2
        for size in np.unique(self.sizes):
            which = np.flatnonzero(self.sizes == size)
            places = starts[which, None, None] + np.arange(size**2).reshape(size, size)
            own, mirrored = entries[places], entries[places.transpose(0, 2, 1)]
            yield which, places, (own + mirrored) / 2 + 0.5j * (own - mirrored)
