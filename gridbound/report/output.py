"""Write a result's report and tables to a folder."""

import csv
import io
import os
import platform
from collections.abc import Collection
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import version
from itertools import product
from pathlib import Path

import jinja2

import gridbound
from gridbound.api.result import Result
from gridbound.cases.errors import InputError
from gridbound.cases.formats.text import write_text
from gridbound.report.content import Content, Table, cell_text
from gridbound.report.description import describe
from gridbound.report.plots import plots_of

REPORT = "report.html"
MOST_ROWS = 2000


def write_report(
    result: Result, folder: str | os.PathLike[str] = ".", *, tables: bool = True
) -> Path:
    """Write `report.html`, one self-contained page, and a CSV file for each table."""
    return write_output(result, Path(folder), tables, [Path(result.network.name)])


def write_output(
    result: Result,
    folder: Path,
    tables: bool,
    inputs: Collection[Path],
    extra: Collection[Table] = (),
    command: str = "",
) -> Path:
    content = describe(result)
    files = {folder / REPORT: _page(result, content, _origin(inputs, command))}
    for table in (*content.tables, *extra) if tables else ():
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
    lines = [f"Command: {command}"] * bool(command)
    for path in inputs:
        with suppress(OSError):
            if path.is_file():
                lines.append(f"Input {path.name}: SHA-256 {sha256(path.read_bytes()).hexdigest()}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "pyomo", "cvxpy")
    )
    return [*lines, f"Python {platform.python_version()}, {libraries}"]


def _page(result: Result, content: Content, origin: list[str]) -> str:
    template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            result=result,
            passed=result.passed,
            content=content,
            origin=origin,
            warnings=result.warnings,
            plots=plots_of(result),
            cell_text=cell_text,
            most_rows=MOST_ROWS,
            version=gridbound.__version__,
        )
    )


def _csv(table: Table) -> str:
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
