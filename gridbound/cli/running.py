"""What every solving command does round its own call: load, solve, print, write, exit."""

import json
import os
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import typer

from gridbound.cases.errors import InputError
from gridbound.cases.formats.catalog import load, locate
from gridbound.cases.network.network import Network
from gridbound.cli.cluster import workers_of
from gridbound.cli.options import COMMAND, INTERRUPTED, NO_SOLUTION
from gridbound.cli.terminal import complain, progress_display, say, show_table
from gridbound.report.content import Content, Table, cell_text
from gridbound.report.description import describe
from gridbound.results.result import Interrupted, Record


def run(
    case: str,
    solve: Callable[[Network, Record], Any],
    as_json: bool,
    out: Path | None,
    *,
    workers: tuple[int | None, str | None] | None = None,
    witness: bool = False,
    always_report: bool = False,
    other_inputs: Collection[Path | None] = (),
) -> None:
    """`solve` gets the network, and keywords to pass on: `progress`, and `workers` if given."""
    require_folder(out)
    began = time.perf_counter()
    net = load(case)
    read_seconds = time.perf_counter() - began
    result: Any
    with workers_of(*workers or (None, None)) as pool, progress_display() as progress:
        try:
            result = solve(net, {"progress": progress} | ({"workers": pool} if workers else {}))
        except Interrupted as interrupted:
            result = interrupted.result
    data = result.to_dict(witness=True) if witness and not result.partial else result.to_dict()
    data["seconds"]["read"] = read_seconds
    extra = [_witness_table(data)] if witness and result.solved else []

    for warning in result.warnings:
        complain("warning", warning)
    if not result.solved:
        complain("partial" if result.partial else result.status, f"{net.name}: {result.message}")
    try:
        if as_json:
            print(json.dumps(data, allow_nan=False))
        elif result.solved or result.partial:
            show(describe(result), extra)
    finally:  # a reader such as `head` may close the pipe, and the files are still wanted
        if out is not None or always_report:
            from gridbound.report.output import Page, write_page

            inputs, folder = [locate(case), *filter(None, other_inputs)], out or Path()
            page = write_page(
                Page.of(result), folder, out is not None, inputs, extra, COMMAND.get()
            )
            complain("report", str(page))
    if not result.passed:
        raise typer.Exit(INTERRUPTED if result.partial else NO_SOLUTION)


def require_folder(out: Path | None) -> None:
    if out is not None and os.path.lexists(out) and not out.is_dir():
        raise InputError(f"--out {out}: this is a file, not a folder")


def _witness_table(data: Record) -> Table:
    rows = [
        {"quantity": bound["quantity"], "side": side, **injection}
        for bound in data["bounds"]
        for side in ("min", "max")
        for injection in bound.get(f"{side}_at", ())
    ]
    return Table("witnesses", "Net injections that attain the bounds", rows)


def show(content: Content, extra: Collection[Table] = ()) -> None:
    say(content.title)
    for finding in content.findings:
        say(f"  {finding}")
    for table in (*content.tables, *extra):
        if rows := table.rows[: table.brief]:
            header = [column for column in rows[0] if _tells_something(column, rows)]
            cells = [[cell_text(column, row[column]) for column in header] for row in rows]
            show_table(
                table.title, header, cells, [isinstance(rows[0][column], str) for column in header]
            )
            if len(table.rows) > len(rows):
                say(
                    f"  ... and {len(table.rows) - len(rows)} more rows, which --out or --json "
                    "gives"
                )


def _tells_something(column: str, rows: Collection[Record]) -> bool:
    usual = {"in_service": True, "tap": 1, "shift_deg": 0, "status": "solved"}.get(column, "")
    return any(row[column] not in (None, usual) for row in rows)
