"""The parts of a description: findings, tables and their cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from gridbound.results.result import Record, Result


@dataclass(frozen=True)
class Table:
    """`name` names its CSV file. The terminal shows the first `brief` rows."""

    name: str
    title: str
    rows: Sequence[Record]
    brief: int = 60


@dataclass(frozen=True)
class Content:
    """`subject` is what the title is about, if that is not the result's network."""

    title: str
    findings: list[str]
    tables: list[Table]
    subject: str = ""


def cell_text(column: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if not isinstance(value, float):
        return str(value)
    if column in (
        "difference_pu",
        "tolerance_pu",
        "linearisation_error",
        "objective_difference",
        "kkt_residual",
    ):
        return f"{value:.1e}"
    digits = 1 if column.endswith("percent") else 3 if column.endswith(("_mw", "_mvar")) else 4
    return f"{round(value, digits) + 0.0:.{digits}f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@singledispatch
def content_of(result: Result) -> Content:
    raise TypeError(f"there is no report for a {type(result).__name__}")
