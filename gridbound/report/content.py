"""The parts of a description: findings, tables and their cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

from gridbound.results.result import Record, Result

# Errors and differences, of which the order of magnitude matters.
SMALL_COLUMNS = (
    "difference_pu",
    "tolerance_pu",
    "linearisation_error",
    "objective_difference",
    "kkt_residual",
)
DECIMALS = {"percent": 1, "mw": 3, "mvar": 3}  # by the unit in which a column's name ends
USUAL_DECIMALS = 4
LEAST_PROBABILITY = 1e-9  # below this, a limit is not said to be at risk

SMALL_FIGURE = 0.01  # below this, four decimals show fewer than three digits


@dataclass(frozen=True)
class ReportTable:
    """`name` names its CSV file. The terminal shows the first `brief` rows."""

    name: str
    title: str
    rows: Sequence[Record]
    brief: int = 60


@dataclass(frozen=True)
class Content:
    """`subject` is what the title is about, if that is not the result's network.

    `files` are tables that are too long for a page, and are only written as CSV. If it
    `stands_unsolved`, its findings and tables are shown even of a result that is not solved.
    """

    title: str
    findings: list[str]
    tables: list[ReportTable]
    subject: str = ""
    files: Sequence[ReportTable] = ()
    stands_unsolved: bool = False


def cell_text(column: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if column in SMALL_COLUMNS:
        return f"{value:.1e}"
    digits = DECIMALS.get(column.rpartition("_")[2], USUAL_DECIMALS)
    return f"{round(value, digits) + 0.0:.{digits}f}"  # adding zero turns −0.0 into 0.0


def figure(value: float) -> str:
    """An objective in a sentence: four decimals, unless that would hide a small one."""
    return f"{value:.4g}" if 0 < abs(value) < SMALL_FIGURE else f"{value:,.4f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


@singledispatch
def content_of(result: Result) -> Content:
    """Each kind of result registers its own. `describe` replaces the findings of a failure."""
    raise TypeError(f"there is no report for a {type(result).__name__}")
