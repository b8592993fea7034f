"""Parse a MATPOWER file. A statement that is not understood is refused, never skipped or run."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError
from gridbound.cases.formats.matlab_expressions import MOST_NESTING, Parser, Workspace
from gridbound.cases.formats.matpower_columns import COLUMN_NUMBERS

_TEXT = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""
_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|[Ii]nf|NaN|nan)"
_CODE = re.compile(rf"""(?:[^%#'".]++|\.(?!\.\.)|{_TEXT}|['"])*+""")
_HEADER = re.compile(r"function\s+(\w+|\[[\w\s,]+\])\s*=\s*[\w.-]+\s*(?:\(\s*\))?\s*;?")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*=\s*")
_KEYWORD = re.compile(
    r"(?:if|elseif|else|end|endif|endfunction|return|for|while|switch|try|function)\b(?!\s*\))"
)
_INDEX_CALL = re.compile(r"\[([\w\s,~]+)\]\s*=\s*(idx_\w+)(?:\(\))?")
_QUOTED = re.compile(_TEXT)
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER}(?:\s*+,\s*+|\s++|$))*+", re.ASCII)
_CELL = re.compile(rf"[\s,;]*+(?:({_TEXT}|{_NUMBER})|(\}})|$)", re.ASCII)
_END = re.compile(r"\s*(?:[;,][\s;,]*|$)")

Lines = Iterator[tuple[int, str]]
# An open `if` is in the branch that runs, has yet to reach it, or is past it.
TAKEN, WAITING, DONE = "taken", "waiting", "done"


@dataclass(frozen=True)
class Field:
    """The value given to one field of the case, with the line of each of its rows."""

    value: str | Floats | list[str]
    line: int
    row_lines: tuple[int, ...] = ()


def at_line(line: int, text: str) -> str:
    """Line 0 stands for a source without lines, such as a dictionary."""
    return f"line {line}: {text}" if line else text


def fault(line: int, cause: str) -> InputError:
    return InputError(at_line(line, cause))


def parse_fields(text: str) -> dict[str, Field]:
    """The fields of the case's struct, or in version 1 the function's outputs."""
    script = _Script(_code_lines(text))
    for line, code in script.lines:
        script.line = line
        while code := code.lstrip(" \t;,"):
            code = script.statement(code)
    if script.branches:
        raise fault(script.line, "an `if` is never closed; is the file cut off?")
    if len(script.outputs) > 1:
        found = {name: script.fields[name] for name in script.outputs if name in script.fields}
        return found | {"version": Field("1", 1)}
    structs = script.outputs or list({name.split(".")[0] for name in script.fields if "." in name})
    for name, field in script.fields.items():
        if "." in name and name.split(".")[0] != structs[0]:
            raise fault(field.line, f"unsupported statement: {name} is of a second struct")
    return {name.partition(".")[2]: field for name, field in script.fields.items() if "." in name}


class _Script:
    def __init__(self, lines: Lines) -> None:
        self.lines, self.line, self.space, self.has_ended = lines, 0, Workspace(), False
        self.fields: dict[str, Field] = {}
        self.outputs: list[str] = []
        self.branches: list[str] = []  # the state of each open `if`

    def statement(self, code: str) -> str:
        """Carry out the first statement, and return the code after it."""
        if not (self.outputs or self.fields) and (header := _HEADER.fullmatch(code)):
            self.outputs = re.findall(r"\w+", header[1])
            return ""
        keyword = _KEYWORD.match(code)
        if not keyword and set(self.branches) - {TAKEN}:
            return re.sub(r"^[^;,]*", "", code)
        target = _ASSIGNMENT.match(code)
        if target and not self.has_ended and (plain := self._plain(target[1], code, target.end())):
            field, self.line, rest = plain
            self._assign(target[1], field)
        else:
            try:
                if keyword:
                    rest = self._control(keyword[0], code[keyword.end() :])
                else:
                    rest = self._computed(code)
            except InputError as error:
                raise _not_understood(self.line, code, str(error)) from None
        if not (keyword or _END.match(rest)):
            raise _not_understood(self.line, rest.strip(), "the statement should end before it")
        return rest

    def _plain(self, name: str, code: str, at: int) -> tuple[Field, int, str] | None:
        """A literal table or text, with the line where it ends and the code after it."""
        label = name.partition(".")[2] or name
        if code.startswith("[", at) and not re.search(r"\]\s*[^\s;,]", code):
            return _matrix(label, code[at + 1 :], self.line, self.lines, self.space)
        if code.startswith("{", at):
            return _cells(label, code[at + 1 :], self.line, self.lines)
        if text := _QUOTED.match(code, at):
            return Field(_unquote(text[0]), self.line), self.line, code[text.end() :]
        return None

    def _assign(self, name: str, field: Field) -> None:
        self.fields[name], self.space.values[name] = field, field.value

    def _control(self, keyword: str, code: str) -> str:
        is_live = set(self.branches) <= {TAKEN}
        if keyword == "if":
            if len(self.branches) >= MOST_NESTING:
                raise InputError(f"this is nested more than {MOST_NESTING} deep")
            self.branches.append(WAITING if is_live else DONE)
        elif keyword in ("end", "endif") and self.branches:
            self.branches.pop()
            return code
        elif keyword in ("end", "endfunction", "return"):
            self.has_ended |= is_live
            return code
        elif keyword not in ("else", "elseif") or not self.branches:
            raise InputError(f"{keyword!r} is not supported here")
        if self.branches[-1] != WAITING:
            self.branches[-1] = DONE
            return code
        if keyword == "else":
            self.branches[-1] = TAKEN
            return code
        parser = Parser(code, self.space)
        condition = parser.expression()
        if condition.size and condition.all():
            self.branches[-1] = TAKEN
        return parser.rest

    def _computed(self, code: str) -> str:
        if self.has_ended:
            raise InputError("it stands after the end of the function")
        if named := _INDEX_CALL.match(code):
            names, numbers = re.findall(r"\w+|~", named[1] or ""), COLUMN_NUMBERS.get(named[2], {})
            if not numbers or len(names) > len(numbers):
                raise InputError(f"{named[2]} does not give these columns")
            for name, number in zip(names, numbers.values(), strict=False):
                self.space.values[name] = np.array([[float(number)]])
            return code[named.end() :]
        parser = Parser(code, self.space)
        if (name := parser.take()) == "define_constants":
            for numbers in COLUMN_NUMBERS.values():
                self.space.values |= {key: np.array([[float(n)]]) for key, n in numbers.items()}
            return parser.rest
        table = self.space.values.get(name)
        if parser.token != "(" or not isinstance(table, np.ndarray):
            parser.take("=")
            value = parser.expression()
            self._assign(name, Field(value, self.line, (self.line,) * len(value)))
            return parser.rest
        self._assign_part(name, table, parser)
        return parser.rest

    def _assign_part(self, name: str, table: Floats, parser: Parser) -> None:
        """name(rows, columns) = value"""
        rows, columns = parser.indexes(table)
        parser.take("=")
        value, shape = parser.expression(), (len(rows), len(columns))
        if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(f"{value.shape} values do not fit {shape} places")
        self.space.spend(table.size)
        changed = table.astype(float)
        changed[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        self._assign(name, replace(self.fields.get(name, Field("", self.line)), value=changed))


def _not_understood(line: int, code: str, cause: str) -> InputError:
    return fault(
        line,
        f"unsupported statement {code[:60]!r}: {cause}. MATPOWER's savecase writes a case as plain "
        "tables",
    )


def _code_lines(text: str) -> Lines:
    """Numbered lines without comments, joined where one ends in `...`."""
    open_comments: list[int] = []
    carried = ""
    for line, raw in enumerate(text.split("\n"), start=1):
        code = raw.strip()
        if code in ("%{", "#{"):
            open_comments.append(line)
        elif open_comments:
            if code in ("%}", "#}"):
                open_comments.pop()
        elif code and not (carried or "%" in code or "#" in code or "..." in code):
            yield line, code
        else:
            kept = _CODE.findall(code)[0]
            if code.startswith("...", len(kept)):
                carried += kept + " "
            elif joined := (carried + kept).strip():
                carried = ""
                yield line, joined
    if open_comments:
        raise fault(open_comments[0], "the block comment is never closed; is the file cut off?")
    if carried.strip():
        raise fault(line, "the file ends in the middle of a statement; is it cut off?")


def _matrix(
    name: str, code: str, first: int, lines: Lines, space: Workspace
) -> tuple[Field, int, str]:
    texts, row_lines, line = [], [], first
    while True:
        body, closed, rest = code.partition("]")
        for row in body.split(";"):
            if row and not row.isspace():
                texts.append(row)
                row_lines.append(line)
        if closed:
            break
        line, code = _next_line(name, first, lines)
    # NumPy reads plain numbers much faster. If it fails, the rows are read singly to say why.
    with suppress(ValueError):
        if texts and not "".join(texts).encode("ascii").translate(None, b"0123456789+-.eE \t"):
            numbers = np.loadtxt(texts, ndmin=2, comments=None)
            return Field(numbers, first, tuple(row_lines)), line, rest
    rows = [_row(name, text, at, space) for text, at in zip(texts, row_lines, strict=True)]
    widths = np.array([len(row) for row in rows], dtype=int)
    usual = np.bincount(widths, minlength=1).argmax()
    for odd in np.flatnonzero(widths != usual):
        raise fault(row_lines[odd], f"{name}: this row has {widths[odd]} values, others {usual}")
    return Field(np.array(rows).reshape(len(rows), usual), first, tuple(row_lines)), line, rest


def _row(name: str, text: str, line: int, space: Workspace) -> Any:
    if _NUMBERS.fullmatch(text):
        return list(map(float, text.replace(",", " ").split()))
    try:
        values = Parser(f"[{text}]", space).expression()
        if len(values) != 1:
            raise InputError("a row must be one row of numbers")
    except InputError as error:
        raise fault(line, f"{name}: {error}") from None
    return values[0].astype(float)


def _cells(name: str, code: str, first: int, lines: Lines) -> tuple[Field, int, str]:
    cells: list[str] = []
    line, at = first, 0
    while cell := _CELL.match(code, at):
        at = cell.end()
        if cell[2]:
            return Field(cells, first), line, code[at:]
        if cell[1]:
            cells.append(_unquote(cell[1]))
        else:
            (line, code), at = _next_line(name, first, lines), 0
    raise fault(line, f"{name}: {code[at : at + 40].strip()!r} is neither quoted text nor a number")


def _next_line(name: str, first: int, lines: Lines) -> tuple[int, str]:
    following = next(lines, None)
    if following is None:
        raise fault(first, f"the table {name} is never closed; is the file cut off?")
    return following


def _unquote(cell: str) -> str:
    quote = cell[0]
    return cell[1:-1].replace(quote * 2, quote) if quote in "'\"" else cell
