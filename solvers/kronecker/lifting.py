"""Make any polynomial quadratic by giving its factors variables of their own (section 3.6).

a·b, where a is quadratic  =  y·b   with   a − y = 0
a ÷ b                      =  a·y   with   y·b − 1 = 0
√a                         =  y     with   y² − a = 0,  y ≥ 0
"""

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

LONGEST_PRODUCT = 400  # terms; two sums that would give more get a variable each instead
LEAST_SQUARE = 1e-4  # a root starts from at least this, since y² has no slope at y = 0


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
    return max((2 - pair.count(ONE) for pair in polynomial), default=0)


class Lifter:
    """Arithmetic on quadratics. A result of higher degree gets a variable and an equation."""

    def __init__(self, start: Iterable[float], low: Iterable[float], high: Iterable[float]) -> None:
        self._start, self._low, self._high = list(start), list(low), list(high)
        self._definitions: list[Quadratic] = []
        self._named: dict[frozenset[Any], Quadratic] = {}
        self._inverses: dict[frozenset[Any], Quadratic] = {}

    def value(self, polynomial: Quadratic) -> float:
        """At the start."""
        return sum(v * self._start_of(i) * self._start_of(j) for (i, j), v in polynomial.items())

    def _start_of(self, index: int) -> float:
        return 1 if index == ONE else self._start[index]

    def product(self, a: Quadratic, b: Quadratic) -> Quadratic:
        degrees = degree(a), degree(b)
        if degrees[0] == 0:
            return total([b], [a.get((ONE, ONE), 0)])
        if degrees[1] == 0:
            return total([a], [b.get((ONE, ONE), 0)])
        is_long = len(a) * len(b) > LONGEST_PRODUCT
        if is_long or degrees[0] == 2:
            a = self._linear(a)
        if is_long or degrees[1] == 2:
            b = self._linear(b)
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
            low, high = (0, inf) if start > 0 else (-inf, 0)
            inverse = self._inverses[key] = self._new(1 / start, low, high)
            self._definitions.append(total([self.product(inverse, below), constant(-1)]))
        return self.product(above, self._inverses[key])

    def root(self, square: Quadratic) -> Quadratic:
        result = self._new(max(self.value(square), LEAST_SQUARE) ** 0.5, low=0.0)
        self._definitions.append(total([self.product(result, result), square], [1, -1]))
        return result

    def _linear(self, polynomial: Quadratic) -> Quadratic:
        key = frozenset(polynomial.items())
        if key not in self._named:
            self._named[key] = self._new(self.value(polynomial))
            self._definitions.append(total([polynomial, self._named[key]], [1, -1]))
        return self._named[key]

    def _new(self, start: float, low: float = -inf, high: float = inf) -> Quadratic:
        self._start.append(start)
        self._low.append(low)
        self._high.append(high)
        return variable(len(self._start) - 1)

    def builder(self, rows: list[Quadratic], low: Floats, high: Floats) -> ProgramBuilder:
        """rows[0] is the objective; `low` and `high` bound the others.

        The definitions follow them.
        """
        build = ProgramBuilder()
        build.variables(self._start, self._low, self._high)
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
