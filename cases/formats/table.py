"""The one reader of users' tables: CSV however it was saved, a workbook, or a DataFrame."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gridbound.cases.errors import InputError
from gridbound.cases.formats.text import read_text
from gridbound.cases.formats.workbook import is_workbook, sheet_text
from gridbound.cases.formats.written_numbers import parse_number, sure_decimal_marks
from gridbound.cases.labels import aligned_columns, is_pandas

VERSION = 1
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "name")
KEY_COLUMNS = ("quantity", "generator", "bus")  # what a Series beside them may be labelled by
DELIMITERS = ",;\t|"
Source = str | os.PathLike[str] | Mapping[str, Any] | Any
Body = list[tuple[str, list[str]]]  # the place and the cells of each row

_VERSION_LINE = re.compile(r"#\s*gridbound\s+table\s+(\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    table: "Table"
    place: str
    cells: Mapping[str, str]

    def fault(self, cause: object) -> InputError:
        return InputError(f"{self.table.name}: {self.place}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """An InputError raised within gets this row's file and place."""
        try:
            yield
        except InputError as error:
            raise self.fault(error) from None

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str, percent_of: float | None = None) -> float:
        """With `percent_of`, the cell may also be a percentage of that value."""
        cell = self.text(column)
        if not cell:
            raise self.fault(f"{column} is empty")
        if percent_of is not None and cell.endswith("%"):
            return self.parsed(column, cell[:-1].strip()) * percent_of / 100
        return self.parsed(column, cell)

    def parsed(self, column: str, digits: str) -> float:
        try:
            return parse_number(digits, self.table.is_decimal_mark)
        except ValueError as error:
            raise self.fault(f"{column} is {self.text(column)!r}, which {error}") from None


class Table:
    """Rows under a header. Case and spacing of the header, titles and empty rows do not matter."""

    remarks: tuple[str, ...] = REMARKS

    def __init__(
        self,
        source: Source,
        required: Collection[str],
        optional: Collection[str] | None = (),
        name: str = "",
    ) -> None:
        """`optional=None` admits any column; a header then needs a cell like `p:14`."""
        if isinstance(source, str | os.PathLike):
            self.name = name or os.fspath(source)
            self.delimiter, header, body = self._read(Path(source), required)
        else:
            self.name, self.delimiter = name or "the table", ""
            header, body = _from_columns(source)
        self.columns = [cell for cell in header if cell and cell not in self.remarks]
        self._check_header(required, optional)
        self.rows = [self._row(header, place, cells) for place, cells in body if any(cells)]
        if not self.rows:
            raise InputError(f"{self.name}: there is no row under the header")

    def _read(self, path: Path, required: Collection[str]) -> tuple[str, list[str], Body]:
        text = table_text(path)
        if (version := _VERSION_LINE.search(text)) and int(version[1]) > VERSION:
            raise InputError(f"{path}: table format {version[1]} needs a newer gridbound")
        lines = text.split("\n")
        for first, line in enumerate(lines):
            for delimiter in sorted(DELIMITERS, key=line.count, reverse=True):
                header = header_cells(line, delimiter)
                if _is_header(header, required) and not line.startswith("#"):
                    below = "\n".join(lines[first + 1 :])
                    return delimiter, header, self._body(below, delimiter, first + 1, header)
        wanted = f"the columns {', '.join(required)}" if required else "columns such as p_load:14"
        raise InputError(f"{path}: no header with {wanted} was found")

    def _body(self, text: str, delimiter: str, above: int, header: list[str]) -> Body:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [
                (f"line {above + reader.line_num}", [clean_cell(cell) for cell in cells])
                for cells in reader
            ]
        except csv.Error as error:
            raise InputError(f"{self.name}: line {above + reader.line_num}: {error}") from None
        return [
            (place, cells)
            for place, cells in rows
            if cells and not cells[0].startswith("#") and list(map(column_name, cells)) != header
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
        named = zip(header, cells, strict=False)
        row = Row(self, place, {name: cell for name, cell in named if name in self.columns})
        if any(cells[len(header) :]):
            raise row.fault(
                f"{len(cells)} cells under {len(header)} columns; is a decimal comma splitting a "
                "number?"
            )
        return row

    def is_decimal_mark(self, mark: str) -> bool:
        """By the table's other cells, or else by custom: a comma goes with semicolons."""
        if self._sure_marks:
            return self._sure_marks == {mark}
        return mark == "." or self.delimiter == ";"

    @cached_property
    def _sure_marks(self) -> set[str]:
        return sure_decimal_marks(cell for row in self.rows for cell in row.cells.values())


def table_text(path: Path) -> str:
    return sheet_text(path) if is_workbook(path) else read_text(path)


def header_cells(line: str, delimiter: str) -> list[str]:
    return [column_name(cell.strip(' "')) for cell in line.split(delimiter)]


def _is_header(cells: list[str], required: Collection[str]) -> bool:
    if required:
        return set(required) <= set(cells)
    return any(re.fullmatch(r"\w+:[\d#-]+", cell) for cell in cells)


def clean_cell(cell: str) -> str:
    visible = "".join(
        c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf"
    )
    return visible.replace("−", "-").replace("–", "-").replace("’", "'").strip()


def column_name(cell: str) -> str:
    return re.sub(r"\s+", "_", re.sub(r"\s*:\s*", ":", clean_cell(cell).lower()))


def _from_columns(source: Any) -> tuple[list[str], Body]:
    def text(value: Any) -> str:
        return "" if str(value) in ("None", "nan", "<NA>") else clean_cell(str(value))

    try:
        if is_pandas(source, "DataFrame"):
            names, rows = list(source.columns), list(source.itertuples(index=False, name=None))
        else:
            columns = aligned_columns({**source}, KEY_COLUMNS, "the table")
            names, rows = list(columns), list(zip(*columns.values(), strict=True))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "a table must be a path, a DataFrame, or a dict of equally long columns"
        ) from None
    body = [(f"row {number}", list(map(text, row))) for number, row in enumerate(rows, start=1)]
    return [column_name(str(name)) for name in names], body
