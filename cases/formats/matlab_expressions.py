"""The small part of MATLAB's expressions that case files use. Every value is a 2-D array."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError

MOST_NESTING, MOST_ELEMENTS, MOST_WORK = 30, 20_000_000, 500_000_000

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
    r"|\.[*/^']|[=~!<>]=|&&|\|\||.|$)",
    re.ASCII | re.DOTALL,
)
_OPERATORS: dict[str, tuple[int, Any]] = {
    **{"||": (1, np.logical_or), "&&": (2, np.logical_and)},
    **{"|": (3, np.logical_or), "&": (4, np.logical_and)},
    **{"==": (5, np.equal), "~=": (5, np.not_equal), "!=": (5, np.not_equal)},
    **{
        "<": (5, np.less),
        "<=": (5, np.less_equal),
        ">": (5, np.greater),
        ">=": (5, np.greater_equal),
    },
    **{":": (6, None), "+": (7, np.add), "-": (7, np.subtract)},
    **{"*": (8, np.multiply), ".*": (8, np.multiply), "/": (8, np.divide), "./": (8, np.divide)},
    **{"^": (10, np.power), ".^": (10, np.power)},
}
_UNARY = 9
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": True,
    "false": False,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["sqrt", "sin", "cos", "tan", "exp", "log", "abs", "isinf", "isnan"]
    },
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    "find": lambda x: (np.flatnonzero(x.ravel("F")) + 1.0).reshape(
        (1, -1) if len(x) == 1 else (-1, 1)
    ),
    "size": lambda x, axis: x.shape[{1: 0, 2: 1}[axis.item()]],
}


class Workspace:
    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self._work = 0.0

    def spend(self, elements: float) -> None:
        self._work += elements
        if not (elements <= MOST_ELEMENTS and self._work <= MOST_WORK):
            raise InputError(
                f"this computes more than {MOST_ELEMENTS:,} values at once, or {MOST_WORK:,} in all"
            )


class Parser:
    """Evaluates as it reads. `token` is the next one, and `rest` the code from there on."""

    def __init__(self, code: str, space: Workspace) -> None:
        self._code, self._space, self._end, self._depth = code, space, 0, 0
        self._lengths: list[int] = []  # what `end` means in each open index
        self.token = ""
        self.take()

    @property
    def rest(self) -> str:
        return self._code[self._start :]

    def take(self, wanted: str | None = None) -> str:
        taken = self.token
        if wanted is not None and taken != wanted:
            raise InputError(f"{wanted!r} was expected, not {taken or 'the end of the line'!r}")
        match: Any = _TOKEN.match(self._code, self._end)
        self._spaced = bool(match[1])
        self.token = match[2]
        self._start = match.start(2)
        self._end = match.end()
        return taken

    def expression(self, least: int = 0, in_row: bool = False) -> Any:
        """Of the operators that bind at least so tightly. In a row, `a -b` is two values."""
        if (depth := self._depth) > MOST_NESTING:
            raise InputError(f"this is nested more than {MOST_NESTING} deep")
        self._depth += 1
        value, ranged = self._operand(least, in_row), False
        while self.token in _OPERATORS and (rank := _OPERATORS[self.token][0]) >= least:
            if (
                in_row
                and rank == 7
                and self._spaced
                and not self._code[self._end : self._end + 1].isspace()
            ):
                break
            if (symbol := self.take()) == ":" and ranged:
                raise InputError("a range with a step is not supported")
            ranged = symbol == ":"
            value = self._apply(symbol, value, self.expression(rank + 1, in_row))
        self._depth = depth
        return value

    def _apply(self, symbol: str, a: Any, b: Any) -> Any:
        scalars = {"*": a.size == 1 or b.size == 1, "/": b.size == 1}.get(
            symbol, a.size == b.size == 1
        )
        if symbol in ("*", "/", "^", ":", "&&", "||") and not scalars:
            raise InputError(f"{symbol!r} between matrices is not supported")
        if symbol == ":":
            self._space.spend(max(float(b.item()) - float(a.item()), 0))
            return (
                a.item()
                + np.arange(max(np.floor(float(b.item()) - a.item()) + 1, 0), dtype=float)[None]
            )
        if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
            raise InputError(f"the sizes {a.shape} and {b.shape} do not match")
        self._space.spend(np.prod(np.maximum(a.shape, b.shape), dtype=float))
        with np.errstate(all="ignore"):
            return _OPERATORS[symbol][1](1.0 * a, 1.0 * b)

    def _operand(self, least: int, in_row: bool) -> Any:
        token = self.take()
        if token in ("-", "+", "~", "!"):
            value = self.expression(max(_UNARY, least), in_row)
            return -1.0 * value if token == "-" else 1.0 * value if token == "+" else value == 0
        if token == "(":
            value = self.expression()
            self.take(")")
        elif token == "[":
            value = self._matrix()
        elif re.match(r"\.?[0-9]", token):
            value = np.array([[float(token)]])
        else:
            value = self._named(token, self.token == "(" and not (in_row and self._spaced))
        while self.token in ("'", ".'") and not self._spaced:
            value, _ = value.T, self.take()
        return value

    def _named(self, name: str, has_arguments: bool) -> Any:
        if isinstance(value := self._space.values.get(name), np.ndarray):
            return self._select(value) if has_arguments else value
        if name == "end" and self._lengths:
            return np.array([[float(self._lengths[-1])]])
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        if name not in _FUNCTIONS or not has_arguments:
            raise InputError(
                f"{name[:40] or 'the end of the line'!r} is no known number, table or function"
            )
        arguments = []
        while self.take() in ("(", ","):
            arguments.append(1.0 * self.expression())
            if self.token not in (",", ")"):
                self.take(")")
        if len(arguments) != 1 + (name == "size"):
            raise InputError(f"{name} is given the wrong number of arguments")
        self._space.spend(arguments[0].size)
        try:
            with np.errstate(all="ignore"):
                return np.atleast_2d(_FUNCTIONS[name](*arguments))
        except (KeyError, ValueError):
            raise InputError("size takes a table, and 1 or 2") from None

    def _select(self, table: Any) -> Any:
        rows, columns = self.indexes(table)
        return table[np.ix_(rows, columns)]

    def indexes(self, table: Any) -> list[Any]:
        """(rows, columns), from 0."""
        found = []
        for opening, length in zip("(,", table.shape, strict=True):
            self.take(opening)
            if self.token == ":":
                index, _ = np.arange(1, length + 1), self.take()
            else:
                self._lengths.append(length)
                index = self.expression().ravel("F")
                self._lengths.pop()
            index = np.flatnonzero(index) + 1 if index.dtype == bool else index
            if not ((index >= 1) & (index <= length) & (index == np.round(index))).all():
                raise InputError(f"an index is not a whole number from 1 to {length}")
            found.append(index.astype(int) - 1)
        self.take(")")
        self._space.spend(len(found[0]) * len(found[1]))
        return found

    def _matrix(self) -> Any:
        rows: list[list[Any]] = [[]]
        size = 0
        while self.token != "]":
            if self.token in (",", ";"):
                rows += [[]] * (self.take() == ";")
                continue
            if (value := self.expression(in_row=True)).size:
                rows[-1].append(value)
                self._space.spend(size := size + value.size)
            if not (self._spaced or self.token in (",", ";", "]")):
                raise InputError(f"{self.token or 'the end of the line'!r} was not expected")
        self.take()
        try:
            return np.vstack([np.hstack(row) for row in rows if row]) if size else np.empty((0, 0))
        except ValueError:
            raise InputError("the parts of this matrix do not fit together") from None
