"""One table or figure of a paper, and how each of its entries compares."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

from gridbound.cases.errors import NoSolutionError
from gridbound.report.canvas import Plot
from gridbound.results.result import AnyResult
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress

MATCHES, DIFFERS, UNEXPLAINED = "matches", "differs", "unexplained"
OTHER_DATA, NOT_RUN = "other data", "not run"
Value = float | str | None


@dataclass(frozen=True)
class Setting:
    """`full` adds the runs that take many minutes."""

    full: bool
    workers: Workers
    progress: Progress


@dataclass(frozen=True)
class Entry:
    item: str
    published: Value
    ours: Value
    verdict: str
    reason: str = ""


@dataclass(frozen=True)
class Exhibit:
    name: str
    title: str
    entries: list[Entry]
    plots: list[Plot] = field(default_factory=list)


def published_rows(paper: str) -> list[dict[str, str]]:
    """The paper's figures. The first line of their file credits it."""
    lines = Path(__file__).with_name(f"{paper}.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(lines[1:]))


def claim(item: str, published: Value, ours: Value, holds: bool, reason: str = "") -> Entry:
    """`reason` is for when it does not hold. Without one, that is a failure."""
    if holds:
        return Entry(item, published, ours, MATCHES)
    return Entry(item, published, ours, DIFFERS if reason else UNEXPLAINED, reason)


def figure(item: str, published: float, ours: float, tolerance: float, reason: str = "") -> Entry:
    return claim(
        item,
        published,
        ours if isinstance(ours, int) else float(ours),
        abs(ours - published) <= tolerance,
        reason,
    )


def only_if(applies: object, reason: str) -> str:
    return reason if applies else ""


def solved(result: AnyResult) -> AnyResult:
    if not result.solved:
        raise NoSolutionError(f"{result.network.name} by {result.method}: {result.message}")
    return result
