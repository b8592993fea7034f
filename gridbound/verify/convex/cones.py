"""Constraints of the form G(x) ∈ K, with G affine and K a convex cone.

A multiplier y belongs to the dual cone: y·G ≥ 0 for every G in K. One that a solver gives is
first moved into it, so a solver that leans on a wrong one fails stationarity.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints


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
        return np.concatenate([np.maximum(head, np.linalg.norm(rest, axis=0)), *rest])


@dataclass(frozen=True)
class MatrixEntries(Family):
    """The body is part of a Hermitian matrix that is positive semidefinite.

    It has the diagonal at `rows`, then the real parts at (`start`, `end`), then the imaginary
    ones. `matrix` is the whole, as the solver gives it.
    """

    start: Ints
    end: Ints
    matrix: Complexes

    def excess(self, x: Floats) -> Floats:
        diagonal, mutual = self._split(self.body(x))
        apart = np.zeros(len(self.matrix))
        apart[self.rows] = abs(self.matrix.diagonal()[self.rows] - diagonal)
        np.maximum.at(apart, self.start, abs(self.matrix[self.start, self.end] - mutual))
        apart = np.maximum(apart, abs(self.matrix - self.matrix.conj().T).max(axis=1))
        return np.maximum(apart[self.rows], -np.linalg.eigvalsh(self.matrix)[0])

    def admissible(self, y: Floats) -> Floats:
        """y·G is the trace of Z·W, so Z must be semidefinite too. Its diagonal is raised."""
        diagonal, mutual = self._split(y)
        z = np.zeros(self.matrix.shape, dtype=complex)
        np.add.at(z, (self.start, self.end), mutual / 2)
        z += z.conj().T
        z[self.rows, self.rows] += diagonal
        lacking = max(-np.linalg.eigvalsh(z)[0], 0)
        return np.concatenate([diagonal + lacking, mutual.real, mutual.imag])

    def _split(self, entries: Floats) -> tuple[Floats, Complexes]:
        real, imag = entries[len(self.rows) :].reshape(2, -1)
        return entries[: len(self.rows)], real + 1j * imag
