"""What the readers of line-by-line formats share: a record's fields, and the tables they fill."""

import math
from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from gridbound.cases.errors import InputError, RowError
from gridbound.cases.network.network import Network

LARGEST_NUMBER = 1e30  # no datum is near it, and products of such numbers still fit in a float


def positions(names: str) -> SimpleNamespace:
    """The position of each field of a record, under the format's own name for it."""
    return SimpleNamespace(**{name: at for at, name in enumerate(names.split())})


@dataclass(frozen=True)
class Record:
    """The fields of one record. One that is empty, or lies past the end, has its default."""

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
            # Fortran writes 1D3 for 1e3, and only Python reads 1_000.
            value = float(cell.lower().replace("d", "e").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not abs(value) < LARGEST_NUMBER:
            raise self.fault(f"field {at + 1} is {cell[:30]!r}, which is not a number in range")
        return value

    def pair(self, at: int) -> complex:
        """This field and the next, as P + jQ or G + jB; both are 0 by default."""
        return complex(self.number(at, 0), self.number(at + 1, 0))

    def ratings(self, at: int) -> dict[str, float]:
        """This field and the next two, as the columns of a branch."""
        return {
            "rate_mva": self.number(at, 0),
            "rate_short_term_mva": self.number(at + 1, 0),
            "rate_emergency_mva": self.number(at + 2, 0),
        }

    def is_on(self, at: int) -> bool:
        """A status, which is on by default."""
        return self.number(at, 1) != 0


class CaseBuilder:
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
        """Add G + jB to a bus, in MW and MVAr at 1 pu."""
        row = self.bus(record, bus)
        row["g_shunt_mw"] += mva.real
        row["b_shunt_mvar"] += mva.imag

    def note(self, record: Record, text: str) -> None:
        """A warning, which is given once however many records raise it."""
        self._notes[text].append(record.line)

    def network(self, base_mva: float, name: str) -> Network:
        tables: dict[str, Any] = {
            title: {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}
            for title, rows in self.rows.items()
        }
        notes = tuple(f"{_first_of(lines)}: {text}" for text, lines in self._notes.items())
        try:
            return Network(**tables, base_mva=base_mva, name=name, warnings=notes)
        except RowError as error:
            raise InputError(f"line {self._lines[error.table][error.row]}: {error}") from None


def _first_of(lines: list[int]) -> str:
    first, *others = lines
    return f"line {first} and {len(others)} more" if others else f"line {first}"
