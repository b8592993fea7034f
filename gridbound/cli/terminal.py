"""Text, tables and progress in the terminal. Text from a file is never taken for a control code."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TextIO

from gridbound.cases.errors import InputWarning

if TYPE_CHECKING:
    from gridbound.solvers.parallel.progress import Progress

LOG_EVERY_S = 10  # a long stage reports again, so that a log shows that it is alive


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
def warning_display() -> Iterator[Callable[[str], None]]:
    """Gives a function that prints a warning once. A doubt about the input is printed at once."""
    printed, show_otherwise = set[str](), warnings.showwarning

    def warn(text: str) -> None:
        if text not in printed:
            printed.add(text)
            complain("warning", text)

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is InputWarning:
            warn(str(message))
        else:
            show_otherwise(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield warn


def progress_display() -> AbstractContextManager["Progress"]:
    """A bar on a terminal; elsewhere a line on standard error for each stage."""
    return _progress_bar() if sys.stderr.isatty() else nullcontext(_progress_log())


def _progress_log() -> "Progress":
    last_line: dict[str, float] = {}  # by stage, when it was written

    def announce(stage: str, done: int, total: int | None) -> None:
        now = time.monotonic()
        if stage not in last_line:
            line = stage
        elif now > max(last_line.values()) + LOG_EVERY_S:
            line = f"{stage} {done:,} of {total:,}" if total else f"{stage} {done:,}"
        else:
            return
        last_line[stage] = now
        print(f"{line}...", file=sys.stderr, flush=True)

    return announce


@contextmanager
def _progress_bar() -> Iterator["Progress"]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
    )
    tasks: dict[str, Any] = {}  # that of the current stage alone
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:

        def update(stage: str, done: int, total: int | None) -> None:
            if stage not in tasks:
                for finished in tasks.values():
                    bar.remove_task(finished)
                tasks.clear()
                tasks[stage] = bar.add_task(stage, total=total, count="")
            count = f"{done}/{total}" if total else str(done or "")
            bar.update(tasks[stage], completed=done, count=count)

        yield update
