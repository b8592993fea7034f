"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridbound.cases.errors import InputError

Case = Annotated[
    str, Argument(metavar="CASE", help="A bundled name (see `cases`), pglib:NAME, or a case file.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write CSV tables and report.html here.")]
Objective = Annotated[str, Option(metavar="cost|losses", help="What to minimise.")]
Quantities = Annotated[
    list[str] | None,
    Option(
        "--quantity",
        metavar="Q",
        help="Such as vm:14, p:1-2 or loss; bare vm or p for all. Repeatable.",
    ),
]
Witness = Annotated[bool, Option("--witness", help="Add the injections that attain each bound.")]
Workers = Annotated[
    int | None, Option(metavar="N", min=1, help="Threads; by default one for each core.")
]
DistributedSlack = Annotated[
    bool, Option("--distributed-slack", help="All generators share the imbalance.")
]


def percentages(option: str, text: str) -> tuple[float, float]:
    try:
        low, high = (float(part.strip().removesuffix("%")) for part in text.split(":"))
    except ValueError:
        low = high = math.nan
    if not -1e6 <= low <= high <= 1e6:
        raise InputError(f"{option} {text}: write two percentages as LOW:HIGH, such as 80:120")
    return low, high
