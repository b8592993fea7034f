"""Text, tables and progress in the terminal. Text from a file is never taken for a control code."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from gridbound.solvers.parallel.progress import Progress

LOG_EVERY_S = 10


def plain(text: str, stream: TextIO | None = None) -> str:
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = (stream or sys.stdout).encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "") -> None:
    print(plain(text))


def complain(kind: str, text: str) -> None:
    print(plain(f"{kind}: {text}", sys.stderr), file=sys.stderr)


def show_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[bool]
) -> None:
    """Columns are as wide as they need to be: a number that is cut or folded would be misread."""
    lines = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say()
    say(title)
    for line in lines:
        cells = (
            cell.ljust(width) if is_text else cell.rjust(width)
            for cell, width, is_text in zip(line, widths, left, strict=True)
        )
        print("  " + "  ".join(cells).rstrip())


@contextmanager
def progress_display() -> Iterator["Progress"]:
    """A bar on a terminal; elsewhere a line on standard error for each stage."""
    current: dict[str, Any] = {}
    if not sys.stderr.isatty():

        def announce(stage: str, done: int, total: int | None) -> None:
            # A long stage reports again now and then, so that a log shows that it is alive.
            now, is_new = time.monotonic(), stage not in current
            if is_new or now > max(current.values()) + LOG_EVERY_S:
                current[stage] = now
                count = "" if is_new else f" {done:,} of {total:,}" if total else f" {done:,}"
                print(f"{stage}{count}...", file=sys.stderr, flush=True)

        yield announce
        return

    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:

        def update(stage: str, done: int, total: int | None) -> None:
            if stage not in current:
                for finished in current.values():
                    bar.remove_task(finished)
                current.clear()
                current[stage] = bar.add_task(stage, total=total, count="")
            bar.update(
                current[stage], completed=done, count=f"{done}/{total}" if total else done or ""
            )

        yield update
