"""One table or figure of a paper, and what the papers' modules share."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

from gridbound.cases.errors import NoSolutionError
from gridbound.report.canvas import Plot
from gridbound.results.result import AnyResult
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.published import Entry


@dataclass(frozen=True)
class Setting:
    """`full` adds the runs that take many minutes."""

    full: bool
    workers: Workers
    progress: Progress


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


def solved(result: AnyResult) -> AnyResult:
    """A run that the verifier did not accept ends its paper, and fails it."""
    if not result.solved:
        raise NoSolutionError(f"{result.network.name} by {result.method}: {result.message}")
    return result
