"""The options that choose outages and the limits after them, for `outages` and `opf --n-1`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbound.cli.options import numbers

LostBranches = Annotated[
    list[int] | None,
    Option("--branch", metavar="ROW", help="Lose this branch, not each in turn. Repeatable."),
]
LostGenerators = Annotated[
    list[int] | None,
    Option("--generator", metavar="ROW", help="Lose this generator instead. Repeatable."),
]
AllGenerators = Annotated[bool, Option("--generators", help="Also lose each generator in turn.")]
OutageTable = Annotated[
    Path | None,
    Option("--outages", metavar="FILE", help="Your own outages: name, branches, generators."),
]
Ratings = Annotated[
    str | None,
    Option(
        "--ratings",
        metavar="KIND",
        help="After an outage: normal (unless given), short-term or emergency.",
    ),
]
VoltageBand = Annotated[
    str | None,
    Option(
        "--voltage-band", metavar="LO:HI", help="After an outage, widen voltage limits to this, pu."
    ),
]


def outage_arguments(
    branch: list[int] | None,
    generator: list[int] | None,
    generators: bool,
    outages: Path | None,
    ratings: str | None,
    voltage_band: str | None,
) -> dict[str, Any]:
    """The keyword arguments of the public functions, for those options that were given."""
    arguments: dict[str, Any] = {
        "branches": branch or None,
        "generators": generators or generator or None,
        "outages": outages,
        "ratings": ratings,
    }
    if voltage_band is not None:
        arguments["voltage_band"] = numbers("--voltage-band", voltage_band, example="0.9:1.1")
    return {name: value for name, value in arguments.items() if value is not None}
