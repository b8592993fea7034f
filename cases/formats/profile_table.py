"""A table with a row for each step: its time stamps, and its columns of numbers.

Files are read by the rules of `table`, but a row at a time, since a year has millions of cells.
A DataFrame's numbers are not copied.
"""

import csv
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.errors import InputError
from gridbound.cases.formats.stamps import is_time_column
from gridbound.cases.formats.steps import DURATION, Steps, find_steps
from gridbound.cases.formats.table import (
    DELIMITERS,
    REMARKS,
    Source,
    clean_cell,
    column_name,
    header_cells,
    table_text,
)
from gridbound.cases.formats.written_numbers import parse_number, sure_decimal_marks
from gridbound.cases.formats.written_times import Place
from gridbound.cases.labels import aligned_columns, is_pandas

_INPUT = re.compile(r"[a-z_]+:\d+|(loads|generators)(:.*)?")  # what marks a line as the header
_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-")
EMPTY = "the cell is empty; fill it in, or delete the row to leave that step out"


@dataclass(frozen=True)
class ProfileTable:
    """In the order of time. A column of percentages holds them as factors."""

    name: str
    steps: Steps
    labels: list[str]
    columns: list[Floats]
    is_percentage: list[bool]
    place: Place

    def refuse(self, column: int, is_faulty: Bools, cause: str) -> None:
        """Raise for the first faulty step."""
        if is_faulty.any():
            place = self.place(int(np.argmax(is_faulty)))
            raise InputError(f"{self.name}: {place}: {self.labels[column]}: {cause}")


class _Cells(NamedTuple):
    """In the order in which they were given. The stamps are still as they were written."""

    stamps: dict[str, Any]
    numbers: dict[str, Floats]
    percentages: set[str]
    place: Place


def read_profile_table(source: Source, timezone: str | None = None) -> ProfileTable:
    name, text = "profiles", None
    if isinstance(source, str | os.PathLike):
        name, text = os.fspath(source), table_text(Path(source))
    try:
        cells = _from_frame(source) if text is None else _from_text(text)
        stamps, numbers, percentages, place = cells
        for label, values in numbers.items():
            if not (is_finite := np.isfinite(values)).all():
                row = int(np.argmin(is_finite))
                cause = EMPTY if np.isnan(values[row]) else "the value is infinite"
                raise InputError(f"{place(row)}: {label}: {cause}")
        hours = numbers.pop(DURATION, None)
        steps = find_steps(stamps, len(next(iter(numbers.values()))), hours, timezone, place)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    order = steps.order
    return ProfileTable(
        name,
        steps._replace(warnings=tuple(f"{name}: {warning}" for warning in steps.warnings)),
        list(numbers),
        [values if order is None else values[order] for values in numbers.values()],
        [label in percentages for label in numbers],
        lambda step: place(step if order is None else order[step]),
    )


def _roles(header: list[str]) -> tuple[list[int], list[int]]:
    """The positions of the stamps and of the numbers. pandas saves its index without a name."""
    stamps, numbers, seen = list[int](), list[int](), set[str]()
    for k, label in enumerate(header):
        if label in REMARKS or (k > 0 and not label):
            continue
        if label in seen:
            raise InputError(f"the column {label!r} appears twice")
        seen.add(label)
        (stamps if is_time_column(label) else numbers).append(k)
    if not {header[k] for k in numbers} - {DURATION}:
        raise InputError("there is no column of an input, such as p_load:14, or of factors: loads")
    return stamps, numbers


def _from_frame(source: Any) -> _Cells:
    frame = _as_frame(source)
    header = [column_name(str(label)) for label in frame.columns]
    of_stamps, of_numbers = _roles(header)
    if frame.empty:
        raise InputError("there is no row")
    series = [column for _, column in frame.items()]
    stamps = {header[k]: series[k] for k in of_stamps}
    # Beside an index of stamps, a numbered hour or step adds nothing.
    are_counts = all(column.dtype.kind in "iuf" for column in stamps.values())
    if not stamps or (are_counts and frame.index.dtype.kind == "M"):
        title = column_name(str(frame.index.name))
        stamps = {title if is_time_column(title) else "": frame.index}

    def place(row: int) -> str:
        return f"row {row + 1}"

    numbers, percentages = {}, set()
    for k in of_numbers:
        if series[k].dtype.kind in "fiu":
            numbers[header[k]] = series[k].to_numpy(dtype=float, na_value=np.nan)
            continue
        cells = [str(cell) for cell in series[k]]
        reader = _RowReader([header[k]], sure_decimal_marks(cells) or {"."})
        rows = [reader.read([cell], place(row)) for row, cell in enumerate(cells)]
        numbers[header[k]] = np.concatenate(rows)
        percentages |= reader.percentages
    return _Cells(stamps, numbers, percentages, place)


def _as_frame(source: Any) -> Any:
    import pandas as pd

    if is_pandas(source, "DataFrame"):
        return source
    if is_pandas(source, "Series"):
        return source.to_frame()
    try:
        if isinstance(source, Mapping):
            indexes = [column.index for column in source.values() if is_pandas(column, "Series")]
            if all(index.equals(indexes[0]) for index in indexes):
                return pd.DataFrame(dict(source), copy=False)
            return pd.DataFrame(aligned_columns(source, (), "the columns"), index=indexes[0])
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError("give a path, a DataFrame, or a dict of equally long columns")


def _from_text(text: str) -> _Cells:
    lines = text.split("\n")
    first, delimiter, header = _find_header(lines)
    of_stamps, of_numbers = _roles(header)
    labels = [header[k] for k in of_numbers]
    unnamed = [k for k, label in enumerate(header) if k > 0 and not label]

    def rows() -> Iterator[tuple[int, list[str]]]:
        return _body(lines, first, delimiter, header)

    marks = _decimal_marks(lambda: ([row[k] for k in of_numbers] for _, row in rows()), delimiter)
    reader, numbers = _RowReader(labels, marks), np.empty((len(labels), len(lines) - first))
    stamps, line_of = {header[k]: list[str]() for k in of_stamps}, list[int]()
    for line, cells in rows():
        if any(cells[k].strip() for k in unnamed):
            raise InputError(f"line {line}: a cell stands under a column that has no name")
        numbers[:, len(line_of)] = reader.read([cells[k] for k in of_numbers], f"line {line}")
        line_of.append(line)
        for k in of_stamps:
            stamps[header[k]].append(clean_cell(cells[k]))
    if not line_of:
        raise InputError("there is no row under the header")
    columns = dict(zip(labels, numbers[:, : len(line_of)], strict=True))
    return _Cells(stamps, columns, reader.percentages, lambda row: f"line {line_of[row]}")


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line that names an input; or else one that names the time, to say what it lacks."""
    for is_known in (_INPUT.fullmatch, lambda cell: cell and is_time_column(cell)):
        for first, line in enumerate(lines):
            delimiter = max(DELIMITERS, key=line.count)
            if not line.startswith("#") and any(map(is_known, header_cells(line, delimiter))):
                # A single column has no delimiter, so a comma in it is a decimal mark.
                return (
                    first,
                    delimiter if delimiter in line else "\t",
                    header_cells(line, delimiter),
                )
    raise InputError("no header with columns such as time, p_load:14 or loads was found")


def _body(
    lines: list[str], first: int, delimiter: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and its cells, as many as the header has."""
    reader = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
    has_stamps, blank = any(map(is_time_column, header)), 0
    try:
        for cells in reader:
            line = first + 1 + reader.line_num
            if not any(map(str.strip, cells)):
                # Without stamps, to pass over a row of empty cells would shift all later steps.
                if not has_stamps and (cells or len(header) == 1):
                    blank = blank or line
                continue
            if cells[0].startswith("#"):
                continue
            if blank:
                raise InputError(f"line {blank}: {header[0]}: {EMPTY}")
            if column_name(cells[0]) == header[0] and list(map(column_name, cells)) == header:
                continue
            if any(map(str.strip, cells[len(header) :])):
                raise InputError(
                    f"line {line}: {len(cells)} cells under {len(header)} columns; is a decimal "
                    "comma splitting a number?"
                )
            yield line, cells + [""] * (len(header) - len(cells))
    except csv.Error as error:
        raise InputError(f"line {first + 1 + reader.line_num}: {error}") from None


def _decimal_marks(rows: Callable[[], Iterator[list[str]]], delimiter: str) -> set[str]:
    """Those that some cell uses beyond doubt, or else by custom: a comma goes with semicolons."""
    sure: set[str] = set()
    for cells in rows():
        joined = "".join(cells)
        if any(mark in joined and mark not in sure for mark in ".,"):
            sure |= sure_decimal_marks(map(str.strip, cells))
    if len(sure) > 1:
        return set()  # so a number such as 1,200 is refused
    return sure or {"," if delimiter == ";" else "."}


class _RowReader:
    """Turns rows of text into numbers, and notes which columns hold percentages."""

    def __init__(self, labels: list[str], decimal_marks: set[str]) -> None:
        self.labels, self.decimal_marks = labels, decimal_marks
        self.percentages: set[str] = set()
        self._is_first = True

    def read(self, cells: Sequence[str], place: str) -> Floats:
        values = None if self.percentages else self._plain(cells)
        if values is None:
            named = zip(self.labels, cells, strict=True)
            values = np.array([self._number(*each, place) for each in named])
        self._is_first = False
        return values

    def _plain(self, cells: Sequence[str]) -> Floats | None:
        """The quick way, for a row of plain numbers."""
        joined = ";".join(cells)
        if "_" in joined or any(mark in joined for mark in {".", ","} - self.decimal_marks):
            return None
        try:
            values = np.array(joined.replace(",", ".").split(";"), dtype=float)
        except ValueError:
            return None
        return values if len(values) == len(cells) else None

    def _number(self, label: str, cell: str, place: str) -> float:
        cell = clean_cell(cell)
        if cell.lower() in _MISSING:
            raise InputError(f"{place}: {label}: {EMPTY}")
        is_percentage = cell.endswith("%") and label != DURATION
        digits = cell[:-1].strip() if is_percentage else cell
        try:
            value = parse_number(digits, self.decimal_marks.__contains__)
        except ValueError as error:
            raise InputError(f"{place}: {label} is {cell!r}, which {error}") from None
        if is_percentage and self._is_first:
            self.percentages.add(label)
        if is_percentage != (label in self.percentages):
            raise InputError(f"{place}: {label}: write all of its cells with %, or none")
        return value / 100 if is_percentage else value
