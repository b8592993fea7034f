"""Make any polynomial quadratic by giving its factors variables of their own (section 3.6)."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import repeat
from math import inf
from typing import Any

from gridbound.cases.arrays import Floats
from gridbound.solvers.kronecker.program import ProgramBuilder
from gridbound.solvers.kronecker.quadratic import ONE

Quadratic = dict[tuple[int, int], float]
"""Coefficients by pair of variables (i ≤ j), where ONE stands for a missing factor."""

LONGEST_PRODUCT = 400


def constant(value: float) -> Quadratic:
    return {(ONE, ONE): value}


def variable(index: int) -> Quadratic:
    return {(ONE, index): 1.0}


def total(parts: Iterable[Quadratic], weights: Iterable[float] | None = None) -> Quadratic:
    result: Quadratic = defaultdict(float)
    for part, weight in zip(parts, weights or repeat(1.0), strict=False):
        for pair, value in part.items():
            result[pair] += weight * value
    return result


def degree(polynomial: Quadratic) -> int:
    return max(((i != ONE) + (j != ONE) for i, j in polynomial), default=0)


class Lifter:
    """Arithmetic on quadratics. A result of higher degree gets a variable and an equation."""

    def __init__(self, start: Iterable[float], low: Iterable[float], high: Iterable[float]) -> None:
        self._variables = [list(column) for column in (start, low, high)]
        self._definitions: list[Quadratic] = []
        self._named: dict[frozenset[Any], Quadratic] = {}
        self._inverses: dict[frozenset[Any], Quadratic] = {}

    def value(self, polynomial: Quadratic) -> float:
        """At the start."""
        start = self._variables[0]
        return sum(
            v * (start[i] if i != ONE else 1) * (start[j] if j != ONE else 1)
            for (i, j), v in polynomial.items()
        )

    def product(self, a: Quadratic, b: Quadratic) -> Quadratic:
        degrees = degree(a), degree(b)
        if 0 in degrees:
            return (
                total([a], [b.get((ONE, ONE), 0)])
                if degrees[0]
                else total([b], [a.get((ONE, ONE), 0)])
            )
        is_long = len(a) * len(b) > LONGEST_PRODUCT
        a, b = (
            self._linear(part) if is_long or order == 2 else part
            for part, order in zip((a, b), degrees, strict=True)
        )
        result: Quadratic = defaultdict(float)
        for (_, i), left in a.items():
            for (_, j), right in b.items():
                result[min(i, j), max(i, j)] += left * right
        return result

    def power(self, base: Quadratic, exponent: int) -> Quadratic:
        if exponent < 0:
            return self.quotient(constant(1), self.power(base, -exponent))
        if exponent < 2:
            return base if exponent else constant(1)
        half = self.power(base, exponent // 2)
        square = self.product(half, half)
        return self.product(square, base) if exponent % 2 else square

    def quotient(self, above: Quadratic, below: Quadratic) -> Quadratic:
        if not degree(below):
            return total([above], [1 / self.value(below)])
        key = frozenset(below.items())
        if key not in self._inverses:
            # No path from the start crosses a pole, so the inverse keeps its sign.
            start = self.value(below) or 1
            inverse = self._inverses[key] = self._new(
                1 / start, *((0, inf) if start > 0 else (-inf, 0))
            )
            self._definitions.append(total([self.product(inverse, below), constant(-1)]))
        return self.product(above, self._inverses[key])

    def root(self, square: Quadratic) -> Quadratic:
        result = self._new(max(self.value(square), 1e-4) ** 0.5, low=0.0)
        self._definitions.append(total([self.product(result, result), square], [1, -1]))
        return result

    def _linear(self, polynomial: Quadratic) -> Quadratic:
        key = frozenset(polynomial.items())
        if key not in self._named:
            self._named[key] = self._new(self.value(polynomial))
            self._definitions.append(total([polynomial, self._named[key]], [1, -1]))
        return self._named[key]

    def _new(self, start: float, low: float = -inf, high: float = inf) -> Quadratic:
        for column, value in zip(self._variables, (start, low, high), strict=True):
            column.append(value)
        return variable(len(self._variables[0]) - 1)

    def builder(self, rows: list[Quadratic], low: Floats, high: Floats) -> ProgramBuilder:
        """rows[0] is the objective; `low` and `high` bound the others.

        The definitions follow them.
        """
        build = ProgramBuilder()
        build.variables(*self._variables)
        build.constraints(low, high)
        build.equations([0.0] * len(self._definitions))
        terms = [
            (row, *pair, value)
            for row, part in enumerate(rows + self._definitions)
            for pair, value in part.items()
        ]
        if terms:
            build.add(*zip(*terms, strict=True))
        return build
