"""A smooth program, and equation (4): one whose objective and constraints are all quadratic.

minimise c₀(x)   subject to   row_low ≤ c(x) ≤ row_high,   low ≤ x ≤ high          c(x) = A·(x⊗x)
"""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.kronecker.quadratic import QuadraticMap, QuadraticTerms

OBJECTIVE = 0


class Functions(Protocol):
    """The rows c(x). Outside its domain, each method raises an `ArithmeticError` that says where.

    The matrices keep their patterns from one point to the next, and have sorted indices.
    """

    def __call__(self, x: Floats) -> Floats: ...

    def with_jacobian(self, x: Floats) -> tuple[Floats, sparse.csr_array]: ...

    def gradient(self, x: Floats, weights: Floats) -> Floats:
        """Of the weighted sum of the rows."""

    def curvature(self, x: Floats, weights: Floats) -> sparse.csr_array:
        """The lower triangle of that sum's Hessian, with every entry of the diagonal."""

    def substituted(self, x: Floats, free: Ints) -> "Functions":
        """The rows as functions of the `free` variables, with the others at their values in x."""


@dataclass(frozen=True, eq=False, repr=False)
class SmoothProgram:
    """Minimise row 0 of `functions`, with every other row and every variable within its bounds.

    A lifted variable stands for a function of others. Its `amplification` is about that function's
    slope, by which an error of the KKT conditions at it grows when it is eliminated.

    Each row of `blocks` has two variables and two equations that determine them, as a bus has its
    voltage and its balances. The linear systems of a large program are condensed to these.
    """

    functions: Functions
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    start: Floats
    amplification: Floats
    blocks: Ints = field(default_factory=lambda: np.empty((0, 4), dtype=int), kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticProgram(SmoothProgram):
    functions: QuadraticMap


class ProgramBuilder(QuadraticTerms):
    """New variables and rows come as indices, in the shape of their broadcast arguments."""

    def __init__(self, with_objective: bool = True) -> None:
        super().__init__()
        self._variables: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._narrowed: list[tuple[Ints, Floats, Floats]] = []
        self.size = self.rows = 0
        if with_objective:
            self.constraints(-np.inf, np.inf)

    def variables(
        self,
        start: ArrayLike,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        amplification: ArrayLike = 1.0,
    ) -> Ints:
        new = _append(self._variables, self.size, start, low, high, amplification)
        self.size += new.size
        return new

    def narrow(self, variables: Ints, low: Floats, high: Floats) -> None:
        """Add bounds to those that these variables have."""
        self._narrowed.append((variables, low, high))

    def constraints(self, low: ArrayLike, high: ArrayLike) -> Ints:
        new = _append(self._rows, self.rows, low, high)
        self.rows += new.size
        return new

    def equations(self, right: ArrayLike) -> Ints:
        return self.constraints(right, right)

    def start(self) -> Floats:
        return np.concatenate([part[0] for part in self._variables])

    def to_program(self) -> QuadraticProgram:
        start, low, high, amplification = np.hstack(self._variables)
        for variables, least, most in self._narrowed:
            low[variables] = np.maximum(low[variables], least)
            high[variables] = np.minimum(high[variables], most)
        row_low, row_high = np.hstack(self._rows)
        return QuadraticProgram(
            self.to_map(self.rows, self.size), row_low, row_high, low, high, start, amplification
        )


def _append(blocks: list[Floats], first: int, *figures: ArrayLike) -> Ints:
    """Add a block with a row for each figure. Its columns are numbered from `first`."""
    common = np.broadcast(*figures)
    block = np.empty((len(figures), *common.shape))
    for place, figure in enumerate(figures):
        block[place] = figure
    blocks.append(block.reshape(len(figures), -1))
    return np.arange(first, first + common.size).reshape(common.shape)
