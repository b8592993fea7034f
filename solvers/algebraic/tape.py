"""Differentiate one shape to second order, and evaluate the result on arrays.

A shape is a nested tuple: ("var", k), ("data", k), ("number", value), or an operation's name and
its operands. Differentiation is symbolic, and appends its own operations to the tape:

    d f(a, b) = ∂f/∂a·da + ∂f/∂b·db

The gradient's nodes are differentiated once more for the Hessian.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Shape = tuple[Any, ...]

# Each smooth function of Pyomo: its array form, and its derivative from argument u and value f.
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[["Tape", int, int], int]]] = {
    "exp": (np.exp, lambda _t, _u, f: f),
    "log": (np.log, lambda t, u, _f: t.power(u, -1)),
    "log10": (np.log10, lambda t, u, _f: t.divide(t.number(1 / math.log(10)), u)),
    "sqrt": (np.sqrt, lambda t, _u, f: t.divide(t.number(0.5), f)),
    "sin": (np.sin, lambda t, u, _f: t.node("cos", u)),
    "cos": (np.cos, lambda t, u, _f: t.negate(t.node("sin", u))),
    "tan": (np.tan, lambda t, _u, f: t.add(t.one, t.power(f, 2))),
    "asin": (np.arcsin, lambda t, u, _f: t.power(t.subtract(t.one, t.power(u, 2)), -0.5)),
    "acos": (np.arccos, lambda t, u, _f: t.negate(FUNCTIONS["asin"][1](t, u, u))),
    "atan": (np.arctan, lambda t, u, _f: t.power(t.add(t.one, t.power(u, 2)), -1)),
    "sinh": (np.sinh, lambda t, u, _f: t.node("cosh", u)),
    "cosh": (np.cosh, lambda t, u, _f: t.node("sinh", u)),
    "tanh": (np.tanh, lambda t, _u, f: t.subtract(t.one, t.power(f, 2))),
    "asinh": (np.arcsinh, lambda t, u, _f: t.power(t.add(t.power(u, 2), t.one), -0.5)),
    "acosh": (np.arccosh, lambda t, u, _f: t.power(t.subtract(t.power(u, 2), t.one), -0.5)),
    "atanh": (np.arctanh, lambda t, u, _f: t.power(t.subtract(t.one, t.power(u, 2)), -1)),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "divide": np.divide,
    "negate": np.negative,
    "square": np.square,
    "power": np.power,
    # c − 1, but 0 for c = 0, so that the derivative of x⁰ at x = 0 is not 0·∞.
    "lowered": lambda c: np.where(c == 0, 0, c - 1),
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}
_LEAVES = ("var", "data", "number")


class Tape:
    """A list of operations in which equal subexpressions appear once. A node is a position."""

    def __init__(self, shape: Shape) -> None:
        self._nodes: list[Shape] = []
        self._positions: dict[Shape, int] = {}
        self._variables: list[frozenset[int]] = []
        self._derivatives: dict[tuple[int, int], int] = {}
        self.zero: int = self.number(0)
        self.one: int = self.number(1)

        self.value = self._record(shape)
        after_value = len(self._nodes)
        self.gradient = {
            k: self._derive(self.value, k) for k in sorted(self._variables[self.value])
        }
        after_gradient = len(self._nodes)
        self.hessian = {
            (i, k): second
            for i, first in self.gradient.items()
            for k in sorted(self._variables[first])
            if k <= i and (second := self._derive(first, k)) != self.zero
        }
        self._length = (after_value, after_gradient, len(self._nodes))

    def run(self, results: list[Any], order: int, variables: Any, data: Any) -> None:
        """Extend `results`, a value for each node, as far as the derivatives of `order` need."""
        for name, *operands in self._nodes[len(results) : self._length[order]]:
            if name == "number":
                results.append(operands[0])
            elif name == "var":
                results.append(variables[operands[0]])
            elif name == "data":
                results.append(data[operands[0]])
            else:
                results.append(_OPERATIONS[name](*[results[k] for k in operands]))

    def node(self, name: str, *operands: Any) -> int:
        key = (name, *operands)
        if key not in self._positions:
            self._positions[key] = len(self._nodes)
            self._nodes.append(key)
            if name in _LEAVES:
                self._variables.append(frozenset(operands if name == "var" else ()))
            else:
                self._variables.append(frozenset().union(*(self._variables[k] for k in operands)))
        return self._positions[key]

    def number(self, value: float) -> int:
        return self.node("number", float(value))

    def add(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return b if a == self.zero else a
        return self.node("add", *sorted((a, b)))

    def negate(self, a: int) -> int:
        return a if a == self.zero else self.node("negate", a)

    def subtract(self, a: int, b: int) -> int:
        return self.add(a, self.negate(b))

    def multiply(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return b if a == self.one else a
        return self.node("multiply", *sorted((a, b)))

    def divide(self, a: int, b: int) -> int:
        return a if a == self.zero else self.node("divide", a, b)

    def power(self, a: int, exponent: float) -> int:
        if exponent == 0:
            return self.one
        if exponent == 1:
            return a
        if exponent == 2:
            return self.node("square", a)
        return self.node("power", a, self.number(exponent))

    def _record(self, shape: Shape) -> int:
        name, *operands = shape
        if name in _LEAVES:
            return self.node(name, *operands)
        if name == "power" and operands[1][0] == "number":
            return self.power(self._record(operands[0]), operands[1][1])
        nodes = [self._record(operand) for operand in operands]
        if name == "sum":
            total = self.zero
            for node in nodes:
                total = self.add(total, node)
            return total
        return self.node(name, *nodes)

    def _derive(self, node: int, variable: int) -> int:
        if variable not in self._variables[node]:
            return self.zero
        if (node, variable) not in self._derivatives:
            self._derivatives[node, variable] = self._chain_rule(node, variable)
        return self._derivatives[node, variable]

    def _chain_rule(self, node: int, variable: int) -> int:
        name, *operands = self._nodes[node]
        if name == "var":
            return self.one
        total = self.zero
        for which, operand in enumerate(operands):
            if (inner := self._derive(operand, variable)) != self.zero:
                partial = self._by_first(node) if which == 0 else self._by_second(node)
                total = self.add(total, self.multiply(partial, inner))
        return total

    def _by_first(self, node: int) -> int:
        """∂f/∂a of the node f(a) or f(a, b)."""
        match self._nodes[node]:
            case ("add", _, _) | ("lowered", _):
                return self.one
            case ("negate", _):
                return self.number(-1)
            case ("square", a):
                return self.multiply(self.number(2), a)
            case ("multiply", _, b):
                return b
            case ("divide", _, b):
                return self.divide(self.one, b)
            case ("power", a, b):
                return self.multiply(b, self._power_less_one(a, b))
        name, a = self._nodes[node]
        return FUNCTIONS[name][1](self, a, node)

    def _by_second(self, node: int) -> int:
        """∂f/∂b of the node f(a, b)."""
        name, a, b = self._nodes[node]
        match name:
            case "add":
                return self.one
            case "multiply":
                return a
            case "divide":
                return self.negate(self.divide(node, b))
        return self.multiply(node, self.node("log", a))  # of a power

    def _power_less_one(self, a: int, b: int) -> int:
        if self._nodes[b][0] == "number":
            return self.power(a, self._nodes[b][1] - 1)
        lowered = self.subtract(b, self.one) if self._variables[b] else self.node("lowered", b)
        return self.node("power", a, lowered)
