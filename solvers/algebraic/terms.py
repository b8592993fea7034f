"""Evaluate rows that are sums of terms, a group of equal shapes at a time.

    row r = Σ weight·shape(inputs, data)     over the terms of r

Each term adds its own few derivatives to fixed places of the sparse Jacobian and Hessian.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.solvers.algebraic.shapes import ShapeTerms
from gridbound.solvers.algebraic.tape import Shape, Tape
from gridbound.solvers.algebraic.values import current_value


class Group:
    """Terms of one shape, as arrays with a column for each term."""

    def __init__(self, shape: Shape, terms: ShapeTerms, variables: int) -> None:
        count = len(terms.rows)
        inputs = np.array(terms.inputs, dtype=int).reshape(count, -1).T
        rows = np.array(terms.rows)
        self.tape = Tape(shape)
        # The splitter counts intermediates down from −1. As inputs they follow the variables.
        self.rows = np.where(rows < 0, -1 - rows, rows)
        self.inputs = np.ascontiguousarray(np.where(inputs < 0, variables - 1 - inputs, inputs))
        self.weights = np.array(terms.weights, dtype=float)
        self._mutable_data = terms.data if terms.has_mutable_data else None
        self._data = np.empty(0) if terms.has_mutable_data else self._columns(terms.data)
        self._variables = np.empty(0)
        self._results: list[Any] = []

    def _columns(self, data: list[Any]) -> Floats:
        return np.array(data, dtype=float).reshape(len(self.rows), -1).T.copy()

    def read_parameters(self, name_of: Callable[[int], str]) -> None:
        """Take their present values. `name_of` names a row that has a number without one."""
        if self._mutable_data is not None:
            self._data = self._columns([current_value(datum) for datum in self._mutable_data])
        for term in np.flatnonzero(~np.isfinite(self.weights)):
            name = name_of(self.rows[term])
            raise InputError(f"{name}: one of its coefficients is {self.weights[term]}")
        for place, term in np.argwhere(np.isnan(self._data)):
            datum = "one of its numbers"
            if self._mutable_data is not None:
                datum = self._mutable_data[term * len(self._data) + place]
            raise InputError(f"{name_of(self.rows[term])}: {datum} has no real value")

    def move_to(self, inputs: Floats) -> None:
        self._variables, self._results = inputs[self.inputs], []

    def evaluate(self, order: int, weights: Floats) -> list[Floats]:
        """The weighted value, or each entry of the gradient or the Hessian, of every term."""
        tape = self.tape
        tape.run(self._results, order, self._variables, self._data)
        nodes = ([tape.value], tape.gradient.values(), tape.hessian.values())[order]
        return [weights * self._results[node] for node in nodes]


class Pattern:
    """The distinct positions among sparse entries, and the sum of the entries at each."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self.shape = shape
        self._keys, self._position = np.unique(self._key(rows, columns), return_inverse=True)
        self.rows, self.columns = np.divmod(self._keys, max(shape[1], 1))

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        return rows.astype(np.int64) * self.shape[1] + columns

    def total(self, entries: list[Floats]) -> Floats:
        return np.bincount(self._position, _joined(entries), minlength=len(self.rows))

    def matrix(self, values: Floats) -> sparse.csr_array:
        return sparse.csr_array((values, (self.rows, self.columns)), shape=self.shape)

    def gather(self, matrix: sparse.sparray) -> Floats:
        """The values at these positions of a matrix that has no others."""
        entries = matrix.tocoo()
        at = np.searchsorted(self._keys, self._key(entries.row, entries.col))
        return np.bincount(at, entries.data, minlength=len(self.rows))


class Rows:
    """A vector function of the inputs, with its Jacobian and its weighted lower Hessian."""

    def __init__(self, groups: list[Group], rows: int, inputs: int) -> None:
        self.groups, self.count = groups, rows
        self._rows = _joined([group.rows for group in groups], int)
        firsts = [(g.rows, g.inputs[k]) for g in groups for k in g.tape.gradient]
        seconds = [(g.inputs[i], g.inputs[k]) for g in groups for i, k in g.tape.hessian]
        self.jacobian_pattern = Pattern(*_positions(firsts), (rows, inputs))
        i, k = _positions(seconds)
        self.hessian_pattern = Pattern(np.maximum(i, k), np.minimum(i, k), (inputs, inputs))

    def move_to(self, inputs: Floats) -> None:
        for group in self.groups:
            group.move_to(inputs)

    def values(self) -> Floats:
        terms = [group.evaluate(0, group.weights)[0] for group in self.groups]
        return np.bincount(self._rows, _joined(terms), minlength=self.count)

    def jacobian(self) -> Floats:
        entries = [entry for group in self.groups for entry in group.evaluate(1, group.weights)]
        return self.jacobian_pattern.total(entries)

    def hessian(self, multipliers: Floats) -> Floats:
        entries = []
        for group in self.groups:
            if group.tape.hessian:
                weights = group.weights * multipliers[group.rows]
                own = group.evaluate(2, weights)
                if not weights.all():  # a row that does not count adds 0, and not 0·∞
                    own = [np.where(weights == 0, 0, entry) for entry in own]
                entries += own
        return self.hessian_pattern.total(entries)


def _positions(pairs: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    return _joined([rows for rows, _ in pairs], int), _joined([cols for _, cols in pairs], int)


def _joined(arrays: list[Any], kind: type = float) -> Any:
    return np.concatenate(arrays) if arrays else np.empty(0, dtype=kind)
