"""What every solving command does round its own call: load, solve, print, write, exit."""

import json
import os
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import typer

from gridbound.cases.errors import InputError
from gridbound.cases.formats.catalog import load, locate
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.network import Network
from gridbound.cli.cluster import workers_of
from gridbound.cli.invocation import COMMAND, INTERRUPTED, NO_SOLUTION
from gridbound.cli.terminal import complain, progress_display, say, show_table, warning_display
from gridbound.report.content import Content, ReportTable, cell_text
from gridbound.report.description import describe
from gridbound.results.result import Interrupted, Record, Result
from gridbound.verify.status import SOLVED

# The terminal leaves out a column that holds nothing else.
USUAL = {"in_service": True, "tap": 1, "shift_deg": 0}


def run(
    case: str,
    solve: Callable[[Network, Record], Any],
    as_json: bool,
    out: Path | None,
    *,
    branches: Path | None,
    workers: tuple[int | None, str | None] | None = None,
    witness: bool = False,
    always_report: bool = False,
    other_inputs: Collection[Path | None] = (),
) -> None:
    """Run one command that solves.

    Args:
        case: The case as it was typed.
        solve: Gets the network, and keywords to pass on: `progress`, and `workers` if given.
        as_json: Whether to print JSON instead of tables.
        out: The folder for the report and its tables, if they are wanted.
        branches: The table of lines, if the case is one of buses.
        workers: `--workers` and `--scheduler`, for a command whose work splits.
        witness: Whether to add the injections that attain each bound.
        always_report: Whether the page is written without `out`, to the current folder.
        other_inputs: Files besides the case that must not be written over.
    """
    require_folder(out)
    began = time.perf_counter()
    net = load(case, branches=branches)
    read_seconds = time.perf_counter() - began
    result = _result(net, solve, workers)
    data: Record = {}
    if as_json or witness:  # that of a long series is large
        data = result.to_dict(witness=True) if witness and not result.partial else result.to_dict()
        data["seconds"]["read"] = read_seconds
    extra = [_witness_table(data)] if witness and result.solved else []
    try:
        if as_json:
            print(json.dumps(data, allow_nan=False))
        else:
            content = describe(result)
            if result.solved or result.partial or content.stands_unsolved:
                show(content, extra)
    finally:  # a reader such as `head` may close the pipe, and the files are still wanted
        if out is not None or always_report:
            _write(result, out, [locate(case), *filter(None, (branches, *other_inputs))], extra)
    if not result.passed:
        raise typer.Exit(INTERRUPTED if result.partial else NO_SOLUTION)


def _result(
    net: Network,
    solve: Callable[[Network, Record], Any],
    workers: tuple[int | None, str | None] | None,
) -> Any:
    """Solve, and say on standard error what is doubtful or has failed."""
    count, scheduler = workers or (None, None)
    with warning_display() as warn:
        with workers_of(count, scheduler) as pool, progress_display() as progress:
            keywords: Record = {"progress": progress}
            if workers is not None:
                keywords["workers"] = pool
            try:
                result = solve(net, keywords)
            except Interrupted as interrupted:
                result = interrupted.result
        for warning in result.warnings:
            warn(warning)
    if not result.solved:
        complain("partial" if result.partial else result.status, f"{net.name}: {result.message}")
    return result


def _write(result: Result, out: Path | None, inputs: list[Path], extra: list[ReportTable]) -> None:
    from gridbound.report.output import Page, write_page  # it loads matplotlib

    page = write_page(Page.of(result), out or Path(), out is not None, inputs, extra, COMMAND.get())
    complain("report", str(page))


def require_folder(out: Path | None) -> None:
    if out is not None and os.path.lexists(out) and not out.is_dir():
        raise InputError(f"--out {out}: this is a file, not a folder")


def _witness_table(data: Record) -> ReportTable:
    rows = [
        {"quantity": bound["quantity"], "side": side, **injection}
        for bound in data["bounds"]
        for side in SIDES
        for injection in bound.get(f"{side}_at", ())
    ]
    return ReportTable("witnesses", "Net injections that attain the bounds", rows)


def show(content: Content, extra: Collection[ReportTable] = ()) -> None:
    say(content.title)
    for finding in content.findings:
        say(f"  {finding}")
    for table in (*content.tables, *extra):
        if rows := table.rows[: table.brief]:
            _show_rows(table.title, rows)
            if (more := len(table.rows) - len(rows)) > 0:
                say(f"  ... and {more} more rows, which --out or --json gives")


def _show_rows(title: str, rows: Sequence[Record]) -> None:
    header = [column for column in rows[0] if _tells_something(column, rows)]
    cells = [[cell_text(column, row[column]) for column in header] for row in rows]
    show_table(title, header, cells, [isinstance(rows[0][column], str) for column in header])


def _tells_something(column: str, rows: Collection[Record]) -> bool:
    usual = SOLVED if column == "status" else USUAL.get(column, "")
    return any(row[column] not in (None, usual) for row in rows)
