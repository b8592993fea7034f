"""Run the papers that are asked for, and describe the outcome."""

import time
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module

from gridbound.cases.errors import NoSolutionError, require_choice
from gridbound.papers.exhibit import MATCHES, NOT_RUN, UNEXPLAINED, Entry, Exhibit, Setting
from gridbound.report.canvas import Plot
from gridbound.report.content import Content, Table
from gridbound.results.result import NOT_CONVERGED, SCHEMA, SOLVED, Record

PAPERS = {
    "boundary": "Dimitrovski and Tomsovic",
    "ellipsoid": "Chen, Jiang and Domínguez-García",
    "two-stage": "Wu, Gross, Luini and Look",
    "security": "Neto, Schilling, Souza and Ochi",
    "kronecker": "Oh",
}


@dataclass
class Reproduction:
    exhibits: dict[str, list[Exhibit]] = field(default_factory=dict)
    partial: bool = False
    seconds: float = 0.0

    @property
    def passed(self) -> bool:
        verdicts = (row["verdict"] for paper in self.exhibits for row in self._rows(paper))
        return not self.partial and UNEXPLAINED not in verdicts

    def _rows(self, paper: str) -> list[Record]:
        return [
            {"exhibit": exhibit.name} | asdict(entry)
            for exhibit in self.exhibits[paper]
            for entry in exhibit.entries
        ]

    def to_dict(self) -> Record:
        return {
            "schema": SCHEMA,
            "status": SOLVED if self.passed else NOT_CONVERGED,
            "partial": self.partial,
            "method": "reproduce",
            "iterations": sum(map(len, self.exhibits.values())),
            "warnings": [],
            "seconds": {"read": 0.0, "build": 0.0, "solve": self.seconds},
            "entries": [{"paper": p} | row for p in self.exhibits for row in self._rows(p)],
        }

    def content(self) -> Content:
        findings = ["Partial: the run was interrupted."] * self.partial
        tables = []
        for paper, exhibits in self.exhibits.items():
            rows = self._rows(paper)
            counts = Counter(row["verdict"] for row in rows).most_common()
            tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts)
            findings.append(
                f"{PAPERS[paper]} ({paper}), {len(rows)} entries. {tally.capitalize()}."
            )
            tables += [_table(paper, exhibit) for exhibit in exhibits]
        return Content("The papers, rerun", findings, tables)

    def plots(self) -> list[Plot]:
        return [
            replace(plot, title=f"{PAPERS[paper]}, {exhibit.name}: {plot.title}")
            for paper, exhibits in self.exhibits.items()
            for exhibit in exhibits
            for plot in exhibit.plots
        ]


def _table(paper: str, exhibit: Exhibit) -> Table:
    """What needs a reason stands first, since the terminal shows only the top of a table."""
    rank = {UNEXPLAINED: 0, MATCHES: 2, NOT_RUN: 3}
    entries = sorted(exhibit.entries, key=lambda e: (rank.get(e.verdict, 1), not e.reason))
    name = "".join(c if c.isalnum() else "_" for c in f"{paper} {exhibit.name}".lower())
    title = f"{PAPERS[paper]}, {exhibit.name}: {exhibit.title}"
    return Table("_".join(filter(None, name.split("_"))), title, list(map(asdict, entries)), 12)


def reproduce(papers: Collection[str], setting: Setting) -> Reproduction:
    """Ctrl-C leaves the exhibits that were finished."""
    for paper in papers:
        require_choice("paper", paper, PAPERS)
    found, began = Reproduction(), time.perf_counter()
    try:
        for paper in dict.fromkeys(papers or PAPERS):
            setting.progress(f"Rerunning {PAPERS[paper]}", 0, None)
            for exhibit in _exhibits(paper, setting):
                found.exhibits.setdefault(paper, []).append(exhibit)
    except KeyboardInterrupt:
        found.partial = True
    found.seconds = time.perf_counter() - began
    return found


def _exhibits(paper: str, setting: Setting) -> Iterator[Exhibit]:
    try:
        yield from import_module(f"gridbound.papers.{paper.replace('-', '_')}").exhibits(setting)
    except NoSolutionError as error:
        failure = Entry("a run that should have a solution", None, None, UNEXPLAINED, str(error))
        yield Exhibit("The rest", "not reached", [failure])
