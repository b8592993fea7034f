"""Write a result's report and tables to a folder."""

import csv
import io
import os
import platform
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from importlib.metadata import version
from itertools import product
from pathlib import Path

import jinja2

from gridbound._version import __version__
from gridbound.cases.errors import InputError
from gridbound.cases.formats.text import write_text
from gridbound.report.canvas import Plot
from gridbound.report.content import Content, ReportTable, cell_text
from gridbound.report.description import describe
from gridbound.report.glossary import glossary_of
from gridbound.report.plots import plots_of
from gridbound.results.result import Result

REPORT = "report.html"
SHOWN_ROWS = 300  # at a time; sorting and searching take in all rows


@dataclass(frozen=True)
class Page:
    """All that the template shows."""

    content: Content
    plots: Sequence[Plot]
    passed: bool
    warnings: Sequence[str]
    method: str
    seconds: float

    @classmethod
    def of(cls, result: Result) -> "Page":
        seconds = result.seconds.build + result.seconds.solve
        content, plots = describe(result), plots_of(result)
        return cls(content, plots, result.passed, result.warnings, result.method, seconds)


def write_report(
    result: Result, folder: str | os.PathLike[str] = ".", *, tables: bool = True
) -> Path:
    """Write `report.html`, one self-contained page, and a CSV file for each table.

    Args:
        result: Any result, solved or not.
        folder: Where the files go. It is made if need be; by default it is the current one.
        tables: Whether to write the CSV files.

    Returns:
        The path of the page.
    """
    return write_page(Page.of(result), Path(folder), tables, [Path(result.network.name)])


def write_page(
    page: Page,
    folder: Path,
    tables: bool,
    inputs: Collection[Path],
    extra: Collection[ReportTable] = (),
    command: str = "",
) -> Path:
    files = {folder / REPORT: _html(page, _origin(inputs, command))}
    for table in (*page.content.tables, *page.content.files, *extra) if tables else ():
        files[folder / f"{table.name}.csv"] = _csv(table)
    for path, source in product(files, inputs):
        with suppress(OSError):
            if path.samefile(source):
                raise InputError(f"{path}: this is an input file, and is not written over")
    for path, text in files.items():
        write_text(path, text)
    return folder / REPORT


def _origin(inputs: Collection[Path], command: str) -> list[str]:
    """What it takes to repeat the run."""
    lines = [f"Command: {command}"] if command else []
    for path in inputs:
        with suppress(OSError):
            if path.is_file():
                lines.append(f"Input {path.name}: SHA-256 {sha256(path.read_bytes()).hexdigest()}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pyomo", "cvxpy")
    )
    return [*lines, f"Python {platform.python_version()}, {libraries}"]


def _html(page: Page, origin: list[str]) -> str:
    text = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(text).render(
        **vars(page),
        origin=origin,
        cell_text=cell_text,
        cells_of=_cells_of,
        shown_rows=SHOWN_ROWS,
        glossary=glossary_of(page.content),
        version=__version__,
    )


def _cells_of(table: ReportTable) -> list[list[str]]:
    return [[cell_text(*cell) for cell in row.items()] for row in table.rows]


def _csv(table: ReportTable) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.rows[0])
    writer.writerows([_inert(cell) for cell in row.values()] for row in table.rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    ):
        return "'" + cell
    return cell
