"""A program whose objective and constraints are all quadratic: equation (4).

minimise A₀·(x⊗x)   subject to   row_low ≤ A·(x⊗x) ≤ row_high,   low ≤ x ≤ high
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridbound.cases.arrays import Floats, Ints
from gridbound.solvers.kronecker.quadratic import QuadraticMap, QuadraticTerms

OBJECTIVE = 0


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise row 0 of `functions`, with every other row and every variable within its bounds.

    A lifted variable stands for a function of others. Its `amplification` is about that function's
    slope, by which an error of the KKT conditions at it grows when it is eliminated.
    """

    functions: QuadraticMap
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    start: Floats
    amplification: Floats


class ProgramBuilder(QuadraticTerms):
    """New variables and rows come as indices, in the shape of their broadcast arguments."""

    def __init__(self, with_objective: bool = True) -> None:
        super().__init__()
        self._variables: list[list[Floats]] = [[np.empty(0)] * 4]
        self._rows: list[list[Floats]] = [[np.empty(0)] * 2]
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
        parts = np.broadcast_arrays(start, low, high, amplification)
        self._variables.append([part.ravel() for part in parts])
        self.size += parts[0].size
        return np.arange(self.size - parts[0].size, self.size).reshape(parts[0].shape)

    def narrow(self, variables: Ints, low: Floats, high: Floats) -> None:
        """Add bounds to those that these variables have."""
        self._narrowed.append((variables, low, high))

    def constraints(self, low: ArrayLike, high: ArrayLike) -> Ints:
        parts = np.broadcast_arrays(low, high)
        self._rows.append([part.ravel() for part in parts])
        self.rows += parts[0].size
        return np.arange(self.rows - parts[0].size, self.rows).reshape(parts[0].shape)

    def equations(self, right: ArrayLike) -> Ints:
        return self.constraints(right, right)

    def start(self) -> Floats:
        return np.concatenate([part[0] for part in self._variables])

    def to_program(self) -> QuadraticProgram:
        start, low, high, amplification = map(np.concatenate, zip(*self._variables, strict=True))
        for variables, least, most in self._narrowed:
            low[variables] = np.maximum(low[variables], least)
            high[variables] = np.minimum(high[variables], most)
        row_low, row_high = map(np.concatenate, zip(*self._rows, strict=True))
        return QuadraticProgram(
            self.to_map(self.rows, self.size), row_low, row_high, low, high, start, amplification
        )
