"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import shlex
import sys
from concurrent.futures import BrokenExecutor

import typer

from gridbound.cases.errors import InputError
from gridbound.cli import (
    about,
    contingencies,
    converting,
    dispatching,
    dynamic,
    judging,
    ranging,
    reproducing,
    series,
    solving,
    statistical,
)
from gridbound.cli.choices import CommandWithChoices
from gridbound.cli.invocation import BAD_INPUT, COMMAND, NO_SOLUTION
from gridbound.cli.terminal import complain

YOUNGER_PER_FULL_COLLECTION = 100  # Python's own is 10

app = typer.Typer(
    help="Power-grid optimisation under uncertainty. Exit status: 0 solved, 1 no solution or a "
    "failed check, 2 bad input, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.callback()(about.version)
for command in (
    solving.study,
    solving.pf,
    dispatching.opf,
    contingencies.outages,
    solving.var,
    series.series,
    ranging.bounds,
    ranging.ellipsoid,
    statistical.ppf,
    statistical.estimate,
    dynamic.simulate,
    dynamic.secure,
    judging.crosscheck,
    judging.gap,
    reproducing.reproduce,
    converting.convert,
    about.cases,
    about.doctor,
):
    app.command(cls=CommandWithChoices)(command)


def _collect_less_often() -> None:
    """Each full collection walks all the imported libraries, as does the one at exit."""
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, YOUNGER_PER_FULL_COLLECTION)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run one command, by default that of `sys.argv`, and exit with its status."""
    _collect_less_often()
    COMMAND.set(shlex.join(["gridbound", *(sys.argv[1:] if arguments is None else arguments)]))
    try:
        app(arguments, prog_name="gridbound")
    except InputError as error:
        complain("error", str(error))
        sys.exit(BAD_INPUT)
    except BrokenExecutor as error:
        complain("error", str(error))
        sys.exit(NO_SOLUTION)
