"""The command that reruns the papers."""

import json
from typing import Annotated

from typer import Argument, Exit, Option

from gridbound.cli import invocation, options
from gridbound.cli.cluster import workers_of
from gridbound.cli.terminal import complain, progress_display


def reproduce(
    papers: Annotated[
        list[str] | None,
        Argument(
            metavar="[PAPER]...",
            help="boundary, ellipsoid, two-stage, security or kronecker; all unless named.",
        ),
    ] = None,
    full: Annotated[bool, Option("--full", help="Add the runs that take many minutes.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Rerun the papers' tables and figures, beside what was published."""
    from gridbound.cli.running import require_folder, show
    from gridbound.papers import reproduction
    from gridbound.papers.exhibit import Setting
    from gridbound.report.output import Page, write_page

    require_folder(out)
    with workers_of(workers, scheduler) as pool, progress_display() as progress:
        found = reproduction.reproduce(papers or (), Setting(full, pool, progress))
    try:
        if as_json:
            print(json.dumps(found.to_dict(), allow_nan=False))
        else:
            show(found.content())
    finally:
        if out is not None:
            page = Page(
                found.content(), found.plots(), found.passed, (), "reproduce", found.seconds
            )
            complain("report", str(write_page(page, out, True, (), (), invocation.COMMAND.get())))
    if not found.passed:
        raise Exit(invocation.INTERRUPTED if found.partial else invocation.NO_SOLUTION)
