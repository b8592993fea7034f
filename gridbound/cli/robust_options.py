"""How `opf --robust` states its uncertainty: by its own value, or by the options of `bounds`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from gridbound.cases.errors import InputError
from gridbound.cli import options

Robust = Annotated[
    str | None,
    Option(
        metavar="[LO:HI|FILE]",
        help=(
            "Keep all limits for loads in these percentages, or for this table of injections. "
            f"Alone it takes --vary, --uncertainty or --recorded, or else {options.USUAL_VARY}."
        ),
    ),
]
Vary = Annotated[
    str | None, Option(metavar="LO:HI", help="With --robust: the percentages, if it has none.")
]


def with_value(robust: str, stated: options.StatedUncertainty) -> options.StatedUncertainty:
    """The other options, with the value of --robust, which is empty if it stands alone."""
    if robust and (stated.vary or stated.table or stated.recorded):
        raise InputError(
            f"--robust {robust} states the uncertainty already; with --vary, --uncertainty or "
            "--recorded, write --robust alone"
        )
    if _is_path(robust):
        stated = replace(stated, table=Path(robust))
    elif robust:
        options.numbers("--robust", robust, (2, 3, 4))
        stated = replace(stated, vary=robust)
    return stated if stated.table or stated.recorded else stated.loads_unless_told()


def _is_path(text: str) -> bool:
    """A mistyped range is not taken for a missing file, nor the reverse."""
    return Path(text).is_file() or bool(re.search(r"[/\\]|\.[A-Za-z]", text))
