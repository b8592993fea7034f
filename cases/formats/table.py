"""The one reader of users' tables: CSV however it was saved, a workbook, or a DataFrame."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gridbound.cases.errors import InputError
from gridbound.cases.formats.text import read_text
from gridbound.cases.formats.workbook import sheet_text

VERSION = 1
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "name")
DELIMITERS = ",;\t|"
Source = str | os.PathLike[str] | Mapping[str, Any] | Any

_VERSION_LINE = re.compile(r"#\s*gridbound\s+table\s+(\d+)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    table: "Table"
    place: str
    cells: Mapping[str, str]

    def fault(self, cause: object) -> InputError:
        return InputError(f"{self.table.name}: {self.place}: {cause}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str, percent_of: float | None = None) -> float:
        """With `percent_of`, the cell may also be a percentage of that value."""
        cell = self.text(column)
        if not cell:
            raise self.fault(f"{column} is empty")
        is_percent = percent_of is not None and cell.endswith("%")
        try:
            value = self.table.parse_number(cell[:-1].strip() if is_percent else cell)
        except ValueError as error:
            raise self.fault(f"{column} is {cell!r}, which {error}") from None
        return value * (percent_of or 0) / 100 if is_percent else value


class Table:
    """Rows under a header. Case and spacing of the header, titles and empty rows do not matter."""

    def __init__(
        self, source: Source, required: Collection[str], optional: Collection[str] | None = ()
    ) -> None:
        """`optional=None` admits any column; a header then needs a cell like `p:14`."""
        if isinstance(source, str | os.PathLike):
            self.name = os.fspath(source)
            self.delimiter, header, body = self._read(Path(source), required)
        else:
            self.name, self.delimiter = "the table", ""
            header, body = _from_columns(source)
        self.columns = [name for name in header if name and name not in REMARKS]
        self._check_header(required, optional)
        self.rows = [self._row(header, place, cells) for place, cells in body if any(cells)]
        if not self.rows:
            raise InputError(f"{self.name}: there is no row under the header")

    def _read(
        self, path: Path, required: Collection[str]
    ) -> tuple[str, list[str], list[tuple[str, list[str]]]]:
        text = sheet_text(path) if path.suffix.lower() in (".xlsx", ".xlsm") else read_text(path)
        if (version := _VERSION_LINE.search(text)) and int(version[1]) > VERSION:
            raise InputError(f"{path}: table format {version[1]} needs a newer gridbound")
        lines = text.split("\n")
        for first, line in enumerate(lines):
            for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
                header = [_column_name(cell.strip(' "')) for cell in line.split(delimiter)]
                is_header = (
                    set(required) <= set(header)
                    if required
                    else any(re.fullmatch(r"\w+:[\d#-]+", cell) for cell in header)
                )
                if is_header and not line.startswith("#"):
                    return (
                        delimiter,
                        header,
                        self._body("\n".join(lines[first + 1 :]), delimiter, first + 1, header),
                    )
        wanted = f"the columns {', '.join(required)}" if required else "columns such as p_load:14"
        raise InputError(f"{path}: no header with {wanted} was found")

    def _body(
        self, text: str, delimiter: str, above: int, header: list[str]
    ) -> list[tuple[str, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [
                (f"line {above + reader.line_num}", [_clean(cell) for cell in cells])
                for cells in reader
            ]
        except csv.Error as error:
            raise InputError(f"{self.name}: line {above + reader.line_num}: {error}") from None
        return [
            (place, cells)
            for place, cells in rows
            if cells and not cells[0].startswith("#") and list(map(_column_name, cells)) != header
        ]

    def _check_header(self, required: Collection[str], optional: Collection[str] | None) -> None:
        for name in required:
            if name not in self.columns:
                raise InputError(f"{self.name}: the column {name!r} is missing")
        for name in self.columns:
            if self.columns.count(name) > 1:
                raise InputError(f"{self.name}: the column {name!r} appears twice")
            if optional is not None and name not in (*required, *optional):
                known = ", ".join((*required, *optional, REMARKS[0]))
                raise InputError(f"{self.name}: unknown column {name!r}; the columns are {known}")

    def _row(self, header: list[str], place: str, cells: list[str]) -> Row:
        row = Row(
            self,
            place,
            {n: cell for n, cell in zip(header, cells, strict=False) if n in self.columns},
        )
        if any(cells[len(header) :]):
            raise row.fault(
                f"{len(cells)} cells under {len(header)} columns; is a decimal comma splitting a "
                "number?"
            )
        return row

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses beyond doubt."""
        cells = (cell.rstrip("% ") for row in self.rows for cell in row.cells.values())
        numbers = [match[1] for cell in cells if (match := _NUMBER.fullmatch(cell))]
        return {_decimal_mark(digits) for digits in numbers if not _ONE_GROUP.fullmatch(digits)} - {
            ""
        }

    def parse_number(self, cell: str) -> float:
        if not (match := _NUMBER.fullmatch(cell)):
            raise ValueError("is not a number")
        digits, mark = match[1], _decimal_mark(match[1])
        if _ONE_GROUP.fullmatch(digits):
            usual = {","} if self.delimiter == ";" and mark == "," else {"."}
            if (self._decimal_marks or usual) != {mark}:
                raise ValueError(
                    "may have a decimal mark or a thousands separator; write "
                    f"{digits.replace(mark, '')} or add a 0"
                )
        whole, _, fraction = digits.rpartition(mark) if mark else (digits, "", "")
        if not re.fullmatch(r"\d*|\d{1,3}([.,' ]\d{3})+", whole) or not re.fullmatch(
            r"\d*", fraction
        ):
            raise ValueError("is not a number")
        value = float(re.sub(r"\D", "", whole) + "." + fraction + (match[2] or ""))
        if not math.isfinite(value):
            raise ValueError("is too large")
        return -value if cell.startswith("-") else value


def _decimal_mark(digits: str) -> str:
    """The last point or comma, unless it repeats and so groups thousands."""
    marks = re.findall(r"[.,]", digits)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


def _clean(cell: str) -> str:
    visible = "".join(
        c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf"
    )
    return visible.replace("−", "-").replace("–", "-").replace("’", "'").strip()


def _column_name(cell: str) -> str:
    return re.sub(r"\s+", "_", re.sub(r"\s*:\s*", ":", _clean(cell).lower()))


def _from_columns(source: Any) -> tuple[list[str], list[tuple[str, list[str]]]]:
    def text(value: Any) -> str:
        return "" if str(value) in ("None", "nan", "<NA>") else _clean(str(value))

    try:
        names = list(source.keys())
        rows = list(zip(*(source[name] for name in names), strict=True))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "a table must be a path, a DataFrame, or a dict of equally long columns"
        ) from None
    body = [(f"row {number}", list(map(text, row))) for number, row in enumerate(rows, start=1)]
    return [_column_name(str(name)) for name in names], body
