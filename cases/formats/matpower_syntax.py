"""Parse a MATPOWER file of plain assignments. Anything else is refused, never skipped or run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import InputError

_TEXT = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""
_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|[Ii]nf|NaN|nan)"
_CODE = re.compile(rf"""(?:[^%#'".]++|\.(?!\.\.)|{_TEXT}|['"])*+""")
_HEADER = re.compile(r"function\s+(?:(\w+)|\[\s*(\w+)\s*\])\s*=\s*[\w.-]+\s*(?:\(\s*\))?\s*;?")
_ASSIGNMENT = re.compile(r"(\w+)\.([\w.]+)\s*=\s*")
_SCALAR = re.compile(rf"({_TEXT})|({_NUMBER})", re.ASCII)
_NUMBERS = re.compile(rf"\s*+(?:{_NUMBER}(?:\s*+,\s*+|\s++|$))*+", re.ASCII)
_CELL = re.compile(rf"[\s,;]*+(?:({_TEXT}|{_NUMBER})|(\}})|$)", re.ASCII)
_END = re.compile(r"\s*(?:[;,][\s;,]*|$)")
_ENDINGS = ("end", "endfunction", "return")

Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class Field:
    """The value given to one field of the case, with the line of each of its rows."""

    value: str | Floats | list[str]
    line: int
    row_lines: tuple[int, ...] = ()


def fault(line: int, cause: str) -> InputError:
    return InputError(f"line {line}: {cause}")


def parse_fields(text: str) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    struct, ended = "", False
    lines = _code_lines(text)
    for line, code in lines:
        if not struct and (header := _HEADER.fullmatch(code)):
            struct = header[1] or header[2]
            continue
        if code.rstrip("; ") in _ENDINGS:
            ended = True
            continue
        while code:
            target = _ASSIGNMENT.match(code)
            if ended or not target or target[1] != (struct or target[1]):
                raise _not_understood(line, code)
            struct, name = target[1], target[2]
            fields[name], line, rest = _value(name, code, target.end(), line, lines)
            if not (end := _END.match(rest)):
                raise _not_understood(line, code if line == fields[name].line else rest)
            code = rest[end.end() :]
    return fields


def _not_understood(line: int, code: str) -> InputError:
    return fault(
        line,
        f"unsupported statement {code[:60]!r}. Only plain assignments of numbers, text and tables "
        "are read; MATPOWER's savecase writes a case in that form",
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


def _value(name: str, code: str, at: int, line: int, lines: Lines) -> tuple[Field, int, str]:
    """The value at `code[at:]`, the line on which it ends, and what follows it there."""
    if code.startswith("[", at):
        return _matrix(name, code[at + 1 :], line, lines)
    if code.startswith("{", at):
        return _cells(name, code[at + 1 :], line, lines)
    if not (scalar := _SCALAR.match(code, at)):
        raise _not_understood(line, code)
    value = _unquote(scalar[1]) if scalar[1] else np.array([[float(scalar[2])]])
    return Field(value, line, (line,)), line, code[scalar.end() :]


def _matrix(name: str, code: str, first: int, lines: Lines) -> tuple[Field, int, str]:
    rows: list[list[float]] = []
    row_lines = []
    line = first
    while True:
        body, closed, rest = code.partition("]")
        for row in filter(str.strip, body.split(";")):
            if not _NUMBERS.fullmatch(row):
                raise fault(line, f"{name}: {_first_non_number(row)!r} is not a plain number")
            rows.append(list(map(float, row.replace(",", " ").split())))
            row_lines.append(line)
        if closed:
            break
        line, code = _next_line(name, first, lines)
    widths = np.array([len(row) for row in rows], dtype=int)
    usual = np.bincount(widths, minlength=1).argmax()
    for odd in np.flatnonzero(widths != usual):
        raise fault(row_lines[odd], f"{name}: this row has {widths[odd]} values, others {usual}")
    return Field(np.array(rows).reshape(len(rows), usual), first, tuple(row_lines)), line, rest


def _first_non_number(row: str) -> str:
    cells = re.split(r"[ \t,]+", row.strip())
    return next((cell for cell in cells if not _NUMBERS.fullmatch(cell)), row)[:40]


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
