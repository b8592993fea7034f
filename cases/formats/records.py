"""What the readers of line-by-line formats share: a record's fields, and the tables they fill."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from gridbound.cases.errors import InputError, RowError
from gridbound.cases.network.network import Network


@dataclass(frozen=True)
class Record:
    line: int
    cells: list[str]

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.line}: {cause}")

    def text(self, at: int, default: str = "") -> str:
        return (self.cells[at].strip() if at < len(self.cells) else "") or default

    def number(self, at: int, default: float | None = None) -> float:
        if not (cell := self.text(at)):
            if default is None:
                raise self.fault(f"field {at + 1} is missing")
            return default
        try:
            value = float(cell.lower().replace("d", "e").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.fault(f"field {at + 1} is {cell[:30]!r}, which is not a number in range")
        return value


class Builder:
    """Rows with the lines that they came from, so that a fault can be traced."""

    def __init__(self) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {"buses": [], "generators": [], "branches": []}
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._buses: dict[float, dict[str, Any]] = {}
        self._notes: dict[str, list[int]] = defaultdict(list)

    def add(self, table: str, record: Record, **row: Any) -> None:
        self.rows[table].append(row)
        self._lines[table].append(record.line)
        if table == "buses":
            self._buses[row["number"]] = row

    def bus(self, record: Record, number: float) -> dict[str, Any]:
        if number not in self._buses:
            raise record.fault(f"unknown bus {number:g}")
        return self._buses[number]

    def shunt(self, record: Record, bus: float, mva: complex) -> None:
        row = self.bus(record, bus)
        row["g_shunt_mw"] += mva.real
        row["b_shunt_mvar"] += mva.imag

    def note(self, record: Record, text: str) -> None:
        self._notes[text].append(record.line)

    def network(self, base_mva: float, name: str) -> Network:
        tables: dict[str, Any] = {
            title: {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}
            for title, rows in self.rows.items()
        }
        notes = tuple(
            f"line {lines[0]}{f' and {len(lines) - 1} more' * (len(lines) > 1)}: {text}"
            for text, lines in self._notes.items()
        )
        try:
            return Network(**tables, base_mva=base_mva, name=name, warnings=notes)
        except RowError as error:
            raise InputError(f"line {self._lines[error.table][error.row]}: {error}") from None
