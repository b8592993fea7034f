"""Run the papers that are asked for, and describe the outcome."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict, dataclass, field, replace

from gridbound.cases.errors import NoSolutionError, require_choice
from gridbound.papers import boundary, ellipsoid, kronecker, security, two_stage
from gridbound.papers.exhibit import Exhibit, Setting
from gridbound.report.canvas import Plot
from gridbound.report.content import Content, ReportTable
from gridbound.results.result import SCHEMA, Record
from gridbound.verify.published import MATCHES, NOT_RUN, UNEXPLAINED, failed_run, verify_entries
from gridbound.verify.status import Verdict

ROWS_IN_THE_TERMINAL = 12


@dataclass(frozen=True)
class Paper:
    authors: str
    exhibits: Callable[[Setting], Iterator[Exhibit]]


PAPERS = {
    "boundary": Paper("Dimitrovski and Tomsovic", boundary.exhibits),
    "ellipsoid": Paper("Chen, Jiang and Domínguez-García", ellipsoid.exhibits),
    "two-stage": Paper("Wu, Gross, Luini and Look", two_stage.exhibits),
    "security": Paper("Neto, Schilling, Souza and Ochi", security.exhibits),
    "kronecker": Paper("Oh", kronecker.exhibits),
}


@dataclass
class Reproduction:
    exhibits: dict[str, list[Exhibit]] = field(default_factory=dict)
    partial: bool = False
    seconds: float = 0.0

    @property
    def verdict(self) -> Verdict:
        exhibits = (exhibit for own in self.exhibits.values() for exhibit in own)
        return verify_entries((e for exhibit in exhibits for e in exhibit.entries), self.partial)

    @property
    def passed(self) -> bool:
        return not self.verdict["message"]

    def _rows(self, paper: str) -> list[Record]:
        return [
            {"exhibit": exhibit.name} | asdict(entry)
            for exhibit in self.exhibits[paper]
            for entry in exhibit.entries
        ]

    def to_dict(self) -> Record:
        return {
            "schema": SCHEMA,
            "status": self.verdict["status"],
            "partial": self.partial,
            "method": "reproduce",
            "iterations": sum(map(len, self.exhibits.values())),
            "warnings": [],
            "seconds": {"read": 0.0, "build": 0.0, "solve": self.seconds},
            "entries": [{"paper": p} | row for p in self.exhibits for row in self._rows(p)],
        }

    def content(self) -> Content:
        findings = ["Partial: the run was interrupted."] if self.partial else []
        tables = []
        for paper, exhibits in self.exhibits.items():
            rows = self._rows(paper)
            counts = Counter(row["verdict"] for row in rows).most_common()
            tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts)
            findings.append(
                f"{PAPERS[paper].authors} ({paper}), {len(rows)} entries. {tally.capitalize()}."
            )
            tables += [_table(paper, exhibit) for exhibit in exhibits]
        return Content("The papers, rerun", findings, tables)

    def plots(self) -> list[Plot]:
        return [
            replace(plot, title=f"{PAPERS[paper].authors}, {exhibit.name}: {plot.title}")
            for paper, exhibits in self.exhibits.items()
            for exhibit in exhibits
            for plot in exhibit.plots
        ]


def _table(paper: str, exhibit: Exhibit) -> ReportTable:
    """What needs a reason stands first, since the terminal shows only the top of a table."""
    rank = {UNEXPLAINED: 0, MATCHES: 2, NOT_RUN: 3}
    entries = sorted(exhibit.entries, key=lambda e: (rank.get(e.verdict, 1), not e.reason))
    name = "".join(c if c.isalnum() else "_" for c in f"{paper} {exhibit.name}".lower())
    title = f"{PAPERS[paper].authors}, {exhibit.name}: {exhibit.title}"
    return ReportTable(
        "_".join(filter(None, name.split("_"))),
        title,
        list(map(asdict, entries)),
        ROWS_IN_THE_TERMINAL,
    )


def reproduce(papers: Collection[str], setting: Setting) -> Reproduction:
    """Ctrl-C leaves the exhibits that were finished."""
    for paper in papers:
        require_choice("paper", paper, PAPERS)
    found, began = Reproduction(), time.perf_counter()
    try:
        for paper in dict.fromkeys(papers or PAPERS):
            setting.progress(f"Rerunning {PAPERS[paper].authors}", 0, None)
            for exhibit in _exhibits(paper, setting):
                found.exhibits.setdefault(paper, []).append(exhibit)
    except KeyboardInterrupt:
        found.partial = True
    found.seconds = time.perf_counter() - began
    return found


def _exhibits(paper: str, setting: Setting) -> Iterator[Exhibit]:
    try:
        yield from PAPERS[paper].exhibits(setting)
    except NoSolutionError as error:
        failure = failed_run("a run that should have a solution", None, str(error))
        yield Exhibit("The rest", "not reached", [failure])
