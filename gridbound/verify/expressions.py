"""Values and gradients of Pyomo expressions, by a plain reverse sweep over their trees.

It shares nothing with the compiled derivatives that the solvers use. Outside a function's domain
a value or a slope is NaN.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr
from pyomo.core.base.expression import NamedExpressionData

# Each function of one argument, and its derivative.
FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda x: 1 / x),
    "log10": (math.log10, lambda x: 1 / (x * math.log(10))),
    "sqrt": (math.sqrt, lambda x: 0.5 / math.sqrt(x)),
    "sin": (math.sin, math.cos),
    "cos": (math.cos, lambda x: -math.sin(x)),
    "tan": (math.tan, lambda x: 1 / math.cos(x) ** 2),
    "asin": (math.asin, lambda x: 1 / math.sqrt(1 - x * x)),
    "acos": (math.acos, lambda x: -1 / math.sqrt(1 - x * x)),
    "atan": (math.atan, lambda x: 1 / (1 + x * x)),
    "sinh": (math.sinh, math.cosh),
    "cosh": (math.cosh, math.sinh),
    "tanh": (math.tanh, lambda x: 1 - math.tanh(x) ** 2),
    "asinh": (math.asinh, lambda x: 1 / math.sqrt(x * x + 1)),
    "acosh": (math.acosh, lambda x: 1 / math.sqrt(x * x - 1)),
    "atanh": (math.atanh, lambda x: 1 / (1 - x * x)),
}
Linearised = tuple[float, Sequence[float]]
"""A node's value, and its partial derivative by each of its arguments."""
CONSTANT = -1  # in place of a position on the tape
_PRODUCTS = (expr.ProductExpression, expr.MonomialTermExpression)
MOST_DEPTH = 100  # of the recursion, far within Python's own limit


class _TooDeepError(Exception):
    """Its argument is a node that must be evaluated first, from the top."""


class ExpressionTape:
    """Expressions at the present values of their variables. A shared part is evaluated once."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        """Those that are met and not fixed."""
        self._known: dict[int, tuple[float, int]] = {}  # by id: the value, and the position
        # Each node, so that its id is not used again; its arguments' positions; its partials.
        self._tape: list[tuple[Any, Sequence[int], Sequence[float]]] = []

    def value(self, root: Any) -> float:
        if type(root) in native_types:
            return float(root)
        waiting = [root]
        while id(root) not in self._known:
            try:
                self._record(waiting[-1], 0)
                waiting.pop()
            except _TooDeepError as deep:
                waiting.append(deep.args[0])
        return self._known[id(root)][0]

    def gradient(self, terms: Iterable[tuple[float, Any]]) -> list[float]:
        """That of Σ weight·expression by `variables`. Each must have had its `value` taken."""
        known, adjoint = self._known, [0.0] * (len(self._tape) + 1)  # the last is for constants
        for weight, root in terms:
            if type(root) not in native_types:
                adjoint[known[id(root)][1]] += weight
        for position in reversed(range(len(self._tape))):
            if weight := adjoint[position]:
                _, arguments, partials = self._tape[position]
                for argument, partial in zip(arguments, partials, strict=True):
                    adjoint[argument] += weight * partial
        return [adjoint[known[id(variable)][1]] for variable in self.variables]

    def _record(self, node: Any, depth: int) -> tuple[float, int]:
        if depth > MOST_DEPTH:
            raise _TooDeepError(node)
        kind: type = type(node)
        known = self._known
        arguments: list[int] = []
        partials: Sequence[float] = ()
        if _is_sum(kind):
            value, partials = self._weighted_sum(node, depth, arguments)
        elif node.is_expression_type():
            values = []
            for argument in node.args:
                if type(argument) in native_types:
                    value, position = argument, CONSTANT
                else:
                    value, position = known.get(id(argument)) or self._record(argument, depth + 1)
                values.append(value)
                arguments.append(position)
            value, partials = _rule_for(kind)(node, *values)
        else:
            value = self._leaf_value(node)
        found = known[id(node)] = value, len(self._tape)
        self._tape.append((node, arguments, partials))
        return found

    def _weighted_sum(self, node: Any, depth: int, arguments: list[int]) -> Linearised:
        """A term's numeric factor becomes its weight, which halves the tape of a network."""
        total, weights = 0.0, []
        for term in node.args:
            if type(term) in native_types:
                total += term
                continue
            weight = 1.0
            if type(term) in _PRODUCTS and type(term.args[0]) in native_types:
                weight, term = term.args
            value, position = self._known.get(id(term)) or self._record(term, depth + 1)
            total += weight * value
            weights.append(weight)
            arguments.append(position)
        return total, weights

    def _leaf_value(self, leaf: Any) -> float:
        if leaf.is_variable_type() and not leaf.fixed:
            self.variables.append(leaf)
        value = leaf(exception=False)
        return math.nan if value is None else value


def _defined(function: Callable[..., float], *arguments: float) -> float:
    try:
        return function(*arguments)
    except (ArithmeticError, ValueError):
        return math.nan


def _product(_node: Any, left: float, right: float) -> Linearised:
    return left * right, (right, left)


def _negation(_node: Any, argument: float) -> Linearised:
    return -argument, (-1.0,)


def _quotient(_node: Any, above: float, below: float) -> Linearised:
    inverse = 1 / below if below else math.nan
    return above * inverse, (inverse, -above * inverse * inverse)


def _power(_node: Any, base: float, exponent: float) -> Linearised:
    value = _defined(math.pow, base, exponent)
    by_base = exponent * _defined(math.pow, base, exponent - 1) if exponent else 0.0
    return value, (by_base, value * math.log(base) if base > 0 else math.nan)


def _function(node: Any, argument: float) -> Linearised:
    if node.getname() not in FUNCTIONS:
        return _not_smooth(node, argument)
    function, derivative = FUNCTIONS[node.getname()]
    return _defined(function, argument), (_defined(derivative, argument),)


def _not_smooth(node: Any, *arguments: float) -> Linearised:
    """Pyomo knows its value. It has no slope, which matters only if an argument is free."""
    value = pyo.value(node, exception=False)
    return math.nan if value is None else value, [math.nan] * len(arguments)


_RULES = (
    (expr.ProductExpression, _product),
    (expr.NegationExpression, _negation),
    (expr.DivisionExpression, _quotient),
    (expr.PowExpression, _power),
    (expr.UnaryFunctionExpression, _function),
)


@cache
def _rule_for(kind: type) -> Callable[..., Linearised]:
    return next((rule for base, rule in _RULES if issubclass(kind, base)), _not_smooth)


@cache
def _is_sum(kind: type) -> bool:
    """A named expression is the sum of its one argument."""
    return issubclass(kind, expr.SumExpression | expr.NPV_SumExpression | NamedExpressionData)
