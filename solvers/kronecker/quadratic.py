"""The map x → A·(x⊗x), stored as its non-zero terms. Neither x⊗x nor A's n² columns ever exist.

    row r of A·(x⊗x) = Σ value·x_i·x_j        over the terms (r, i, j, value)
    A·((x + d)⊗(x + d)) = A·(x⊗x) + J(x)·d + A·(d⊗d)        J(x) = A·(I⊗x + x⊗I)           (19)

J's entries are linear in x, and the Hessians' are constant, so each comes from one fixed sparse
matrix: its plan.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridbound.cases.arrays import Complexes, Floats, Ints

ONE = -1
"""The index of the constant 1 that the paper appends to x, which makes linear terms quadratic."""
INDEX = np.int32  # half the memory of NumPy's own, and what SciPy's sparse matrices use


class QuadraticTerms:
    """Collects (row, i, j, value), each adding value·x_i·x_j to its row. Arguments broadcast."""

    def __init__(self) -> None:
        self._indices: list[Ints] = []
        self._values: list[Floats] = []

    def add(self, row: ArrayLike, i: ArrayLike, j: ArrayLike, value: ArrayLike) -> None:
        shape = np.broadcast(row, i, j, value).shape
        indices, values = np.empty((3, *shape), dtype=INDEX), np.empty(shape)
        indices[0], indices[1], indices[2], values[...] = row, i, j, value
        self._indices.append(indices.reshape(3, -1))
        self._values.append(values.ravel())

    def add_real_product(self, row: ArrayLike, weight: Complexes, a: Ints, b: Ints) -> None:
        """Re(weight·V_a·conj(V_b)). The two rows of `a` and `b` index real and imaginary parts."""
        self.add(row, a, b, np.real(weight))
        # V·conj(V) is real, so the two cross terms of a square would only cancel.
        cross = np.where(a[0] == b[0], 0, np.imag(weight))
        self.add(row, a, b[::-1], [cross, -cross])

    def to_map(self, rows: int, size: int) -> "QuadraticMap":
        """The terms move into the map, so that a large program is not held twice."""
        self.add([], [], [], [])  # there may be none
        (row, i, j), value = np.hstack(self._indices), np.hstack(self._values)
        self._indices, self._values = [], []
        return QuadraticMap.of(row, i, j, value, rows, size)


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticMap:
    """Terms with i ≤ j; index `size` is the constant 1."""

    row: Ints
    i: Ints
    j: Ints
    value: Floats
    rows: int
    size: int

    @classmethod
    def of(cls, row: Ints, i: Ints, j: Ints, value: Floats, rows: int, size: int) -> "QuadraticMap":
        kept = value != 0
        row, i, j = (index[kept].astype(INDEX, copy=False) for index in (row, i, j))
        i[i < 0], j[j < 0] = size, size
        return cls(row, np.minimum(i, j), np.maximum(i, j), value[kept], rows, size)

    def __call__(self, x: Floats) -> Floats:
        return self._values(x, self.jacobian(x))

    def with_jacobian(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        jacobian = self.jacobian(x)
        return self._values(x, jacobian), jacobian

    def _values(self, x: Floats, jacobian: sparse.csr_array) -> Floats:
        constant, linear = self._at_zero
        # J(x)·x has each quadratic term twice and each linear one once.
        return constant + (jacobian @ x + linear @ x) / 2

    def jacobian(self, x: Floats) -> sparse.csr_array:
        """A·(I⊗x + x⊗I) of equation (15): its entries are a fixed matrix times x."""
        return self._jacobian_plan(np.append(x, 1))

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """Of the weighted sum of the rows, for one use: it needs no plan."""
        x, weighted = np.append(x, 1), self.value * weights[self.row]
        form = sparse.coo_array((weighted, (self.i, self.j)), shape=(len(x), len(x)))
        return (form @ x + form.T @ x)[:-1]

    def second_order(self, step: Floats) -> Floats:
        """What a step adds beyond the Jacobian's prediction. There is no higher order."""
        return self._jacobian_plan(np.append(step, 0)) @ step / 2

    def curvature(self, x: Floats, weights: Floats) -> sparse.csr_array:  # noqa: ARG002
        """The lower triangle of Σ weight·Hessian of each row, which is the same at every x."""
        return self._curvature_plan(weights)

    def stacked(self, source: Ints, weights: Floats) -> "QuadraticMap":
        """The map whose row k is weights[k] times this one's row source[k]."""
        by_row = sparse.csr_array(
            (self.value, (self.row, np.arange(len(self.row)))), shape=(self.rows, len(self.row))
        )
        terms = by_row[source].tocoo()
        return QuadraticMap(
            terms.row,
            self.i[terms.col],
            self.j[terms.col],
            terms.data * weights[terms.row],
            len(source),
            self.size,
        )

    def substituted(self, x: Floats, free: Ints) -> "QuadraticMap":
        """The map of the `free` variables, with the others at their values in x."""
        if np.array_equal(free, np.arange(self.size)):
            return self
        index, factor = np.full(self.size + 1, ONE, dtype=INDEX), np.append(x, 1)
        index[free], factor[free] = np.arange(len(free)), 1
        value = self.value * factor[self.i] * factor[self.j]
        return QuadraticMap.of(self.row, index[self.i], index[self.j], value, self.rows, len(free))

    @cached_property
    def _at_zero(self) -> tuple[Floats, sparse.csr_array]:
        """The values and the Jacobian at x = 0."""
        constant = np.flatnonzero(self.i == self.size)
        linear = np.flatnonzero((self.i < self.size) & (self.j == self.size))
        entries = self.value[linear], (self.row[linear], self.i[linear])
        return (
            np.bincount(self.row[constant], self.value[constant], self.rows),
            sparse.csr_array(entries, shape=(self.rows, self.size)),
        )

    @cached_property
    def _jacobian_plan(self) -> "Plan":
        """A term adds value·x_j to column i, and value·x_i to column j."""
        by_i, by_j = self.i < self.size, self.j < self.size

        def both(for_i: NDArray[Any], for_j: NDArray[Any]) -> NDArray[Any]:
            return np.concatenate([for_i[by_i], for_j[by_j]])

        shape = self.rows, self.size
        pattern, order, starts = _sorted(both(self.row, self.row), both(self.i, self.j), shape)
        terms = both(self.value, self.value)[order], both(self.j, self.i)[order], starts
        return Plan(pattern, sparse.csr_array(terms, shape=(pattern.nnz, self.size + 1)))

    @cached_property
    def _curvature_plan(self) -> "Plan":
        """The diagonal is always present, as the last entry of each row."""
        curved, every = self.j < self.size, np.arange(self.size, dtype=INDEX)
        i, j, source, value = (
            np.concatenate([own[curved], diagonal])
            for own, diagonal in (
                (self.i, every),
                (self.j, every),
                (self.row, 0 * every),
                (self.value, 0 * every),
            )
        )
        value[i == j] *= 2
        pattern, order, starts = _sorted(j, i, (self.size, self.size))
        terms = value[order], source[order], starts
        return Plan(pattern, sparse.csr_array(terms, shape=(pattern.nnz, self.rows)))


class Plan(NamedTuple):
    """A matrix of this `pattern`, whose entries are the fixed matrix `entries` times a vector."""

    pattern: sparse.csr_array
    entries: sparse.csr_array

    def __call__(self, vector: Floats) -> sparse.csr_array:
        return with_entries(self.pattern, self.entries @ vector)


def _sorted(row: Ints, column: Ints, shape: tuple[int, int]) -> tuple[sparse.csr_array, Ints, Ints]:
    """The pattern that these terms fill, their order in it, and where each entry's terms start."""
    keys = np.multiply(row, shape[1], dtype=np.int64)
    keys += column
    order = np.argsort(keys)
    keys = keys[order]
    is_start = np.ones(len(keys) + 1, dtype=bool)
    is_start[1:-1] = keys[1:] != keys[:-1]
    starts = np.flatnonzero(is_start).astype(INDEX)
    firsts = order[starts[:-1]]
    row_starts = np.zeros(shape[0] + 1, dtype=INDEX)
    row_starts[1:] = np.bincount(row[firsts], minlength=shape[0]).cumsum()
    pattern = sparse.csr_array((np.zeros(len(firsts)), column[firsts], row_starts), shape=shape)
    return pattern, order, starts


def with_entries(pattern: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    """Shares the pattern's indices, and skips the checks of SciPy's constructor."""
    matrix = object.__new__(type(pattern))
    vars(matrix).update(vars(pattern), data=entries)
    return matrix
