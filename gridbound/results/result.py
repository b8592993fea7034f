"""What every result has."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from gridbound.cases.errors import NoSolutionError
from gridbound.cases.network.network import Network

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SCHEMA = 1
SOLVED, INFEASIBLE, NOT_CONVERGED = "solved", "infeasible", "not_converged"
# Reports stand above results, and load matplotlib, so they are called only when asked for.
NOTEBOOK = "gridbound.report.notebook"
Record = dict[str, Any]


@dataclass(frozen=True)
class Seconds:
    """`build` + `solve` is everything between the loaded network and the result."""

    build: float
    solve: float


class Stopwatch:
    def __init__(self) -> None:
        self._began, self._build = time.perf_counter(), 0.0

    def built(self) -> None:
        self._build = time.perf_counter() - self._began

    def add_to_build(self, seconds: float) -> None:
        self._build += seconds

    def read(self) -> Seconds:
        return Seconds(self._build, time.perf_counter() - self._began - self._build)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """`status` is "solved", "infeasible" (proven) or "not_converged"; `message` then says why.

    The tables of a result that is not solved raise NoSolutionError, unless it is `partial`: the
    part of an interrupted run that was finished.
    """

    network: Network
    status: str
    method: str
    iterations: int
    seconds: Seconds
    message: str = ""
    warnings: tuple[str, ...] = ()
    partial: bool = False

    @property
    def solved(self) -> bool:
        return self.status == SOLVED

    @property
    def passed(self) -> bool:
        """Solved, and every check that the result makes has passed: exit status 0."""
        return self.solved

    def to_dict(self) -> Record:
        """The object that `--json` prints."""
        return {
            "schema": SCHEMA,
            "case": self.network.name,
            "status": self.status,
            "message": self.message,
            "partial": self.partial,
            "method": self.method,
            "iterations": self.iterations,
            "warnings": list(self.warnings),
            "seconds": {"read": 0.0, "build": self.seconds.build, "solve": self.seconds.solve},
        }

    def plot(self) -> "Figure":
        """The figures of the report, one below the other."""
        return import_module(NOTEBOOK).figure_of(self)

    def _repr_html_(self) -> str:
        return import_module(NOTEBOOK).html_of(self)

    def _table(
        self, rows: Sequence[Record], index: str | None, columns: Sequence[str] | None = None
    ) -> "pd.DataFrame":
        self._require_solved()
        return frame(rows, index, columns)

    def _require_solved(self) -> None:
        if not (self.solved or self.partial):
            raise NoSolutionError(f"{self.network.name} is {self.status}: {self.message}")

    def __repr__(self) -> str:
        outcome = self.status + (f": {self.message}" if self.message else "")
        return f"<{type(self).__name__} of {self.network.name!r} by {self.method}, {outcome}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the finished part of the work in `result`."""

    def __init__(self, result: Any, kept: str) -> None:  # a Result, or that of the papers
        message = f"the run was interrupted; {kept}"
        super().__init__(message)
        self._kept = kept
        self.result = replace(result, status=NOT_CONVERGED, message=message, partial=True)


AnyResult = TypeVar("AnyResult", bound=Result)


def extended(result: Result, kind: type[AnyResult], **parts: Any) -> AnyResult:
    """A result of another kind with the parts that the two share, and these added or replaced."""
    shared = {field.name for field in fields(result)} & {field.name for field in fields(kind)}
    return kind(**{name: getattr(result, name) for name in shared} | parts)


def frame(
    rows: Sequence[Record], index: str | None, columns: Sequence[str] | None = None
) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(list(rows), columns=columns)
    return table.set_index(index) if index in table else table


def number(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None


def records(columns: Mapping[str, Any]) -> list[Record]:
    lists = (
        column.tolist() if hasattr(column, "tolist") else column for column in columns.values()
    )
    return [
        {
            name: number(cell) if isinstance(cell, float) else cell
            for name, cell in zip(columns, row, strict=True)
        }
        for row in zip(*lists, strict=True)
    ]


def some_of(items: Iterable[object], most: int = 3) -> str:
    names = [str(item) for item in items]
    return "; ".join(names[:most]) + (
        f"; and {len(names) - most} more" if len(names) > most else ""
    )
