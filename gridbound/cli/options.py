"""Arguments and options that several commands share."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridbound as gb
from gridbound.cases.errors import InputError, require_choice

USUAL_VARY = "95:105"
LARGEST_END = 1e6  # of a range; this also refuses nan and inf

Case = Annotated[
    str, Argument(metavar="CASE", help="A bundled name (see `cases`), pglib:NAME, or a case file.")
]
Branches = Annotated[
    Path | None, Option(metavar="FILE", help="A table of lines; CASE is then a table of buses.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of tables.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write CSV tables and report.html here.")]
Objective = Annotated[str, Option(metavar="cost|losses", help="What to minimise.")]
Quantities = Annotated[
    list[str] | None,
    Option(
        "--quantity",
        metavar="Q",
        help="Such as vm:14, p:1-2, loss or p:1-2+p:1-5; bare vm or p for all. Repeatable.",
    ),
]
Witness = Annotated[bool, Option("--witness", help="Add the injections that attain each bound.")]
Workers = Annotated[
    int | None, Option(metavar="N", min=1, help="How many threads or processes share the work.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Share the work on this Dask cluster instead.")
]
Taps = Annotated[bool, Option("--taps", help="Let tap ratios range from 0.9 to 1.1.")]
SolverOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="NAME=VALUE", help="An option of the solver. Repeatable."),
]
Regulation = Annotated[
    str,
    Option(
        metavar="KIND",
        help="ideal: units respond whatever their limits. limited: they stop at them.",
    ),
]
DistributedSlack = Annotated[
    bool, Option("--distributed-slack", help="All generators share the imbalance.")
]


Vary = Annotated[
    str | None,
    Option(
        metavar="LO:HI",
        help=(
            f"Percentages for each load and generator; {USUAL_VARY} unless given. Three or four "
            "make a fuzzy number."
        ),
    ),
]
Uncertainty = Annotated[
    Path | None, Option(metavar="FILE", help="A table of uncertain injections, instead of --vary.")
]
Recorded = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table of recorded injections; their hull is the set."),
]
Only = Annotated[str | None, Option(metavar="loads|generators", help="Vary only these.")]
OnlyLoads = Annotated[
    str | None, Option(metavar="KIND", help="What varies: loads (default), generators or both.")
]
Budget = Annotated[
    float | None,
    Option(metavar="N", help="How many inputs can be at an end of their range at once."),
]
Around = Annotated[int | None, Option(metavar="BUS", help="Vary only near this bus.")]
Hops = Annotated[
    int | None, Option(metavar="N", help="How many branches from that bus; 1 unless given.")
]
PowerFactor = Annotated[
    str | None, Option(metavar="LO:HI", help="Loads vary in S and in this power factor.")
]
Correlated = Annotated[bool, Option("--correlated", help="All the percentages move together.")]
Seed = Annotated[int, Option(metavar="N", help="Seed of the random numbers.")]


def numbers(
    option: str, text: str, counts: Collection[int] = (2,), example: str = "80:120"
) -> tuple[float, ...]:
    """The rising numbers of a range such as 80:120, of which there are one of these `counts`."""
    try:
        values = tuple(float(part.strip().removesuffix("%")) for part in text.split(":"))
    except ValueError:
        values = ()
    is_finite = all(abs(value) <= LARGEST_END for value in values)
    if not (len(values) in counts and is_finite and list(values) == sorted(values)):
        raise InputError(f"{option} {text}: write a range from low to high, such as {example}")
    return values


def assignments(option: str, texts: Iterable[str]) -> dict[str, float]:
    values: dict[str, float] = {}
    for text in texts:
        name, _, value = text.partition("=")
        if name in values:
            raise InputError(f"{option} {text}: {name} is given twice")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(
                f"{option} {text}: write a quantity and its value, such as vm:14=1.03"
            ) from None
    return values


def solver_options(texts: list[str] | None) -> dict[str, Any]:
    return dict(map(_solver_option, texts or ()))


def _solver_option(text: str) -> tuple[str, Any]:
    name, separator, value = text.partition("=")
    if not separator:
        raise InputError(f"--option {text}: write NAME=VALUE, such as max_iterations=50")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def percentages(option: str, text: str) -> tuple[float, float]:
    low, high = numbers(option, text)
    return low, high


@dataclass(frozen=True)
class StatedUncertainty:
    """The uncertainty as the options state it."""

    vary: str | None
    table: Path | None
    only: str | None
    around: int | None
    hops: int | None
    power_factor: str | None
    correlated: bool
    recorded: Path | None = None

    @property
    def uses_percentages(self) -> bool:
        given = (self.vary, self.only, self.around, self.hops, self.power_factor)
        return self.correlated or any(option is not None for option in given)

    def loads_unless_told(self) -> "StatedUncertainty":
        """For a command that chooses the generators' outputs itself."""
        require_choice("kind of injection", self.only or "loads", ("loads", "generators", "both"))
        return replace(self, only=None if self.only == "both" else self.only or "loads")

    def on(self, net: "gb.Network") -> "gb.Box | gb.FuzzyBox | gb.Polytope":
        if self.recorded is not None:
            if self.table is not None or self.uses_percentages:
                raise InputError("--recorded states everything; leave out --vary and --uncertainty")
            return gb.Polytope.from_samples(net, self.recorded)
        if self.table is not None:
            from gridbound.cases.uncertainty.boxes import read_uncertainty

            if self.uses_percentages:
                raise InputError(
                    "--uncertainty states everything; leave out --vary and the options that "
                    "narrow it"
                )
            return read_uncertainty(net, self.table)
        if self.hops is not None and self.around is None:
            raise InputError("--hops needs --around")
        corners = numbers("--vary", self.vary or USUAL_VARY, (2, 3, 4))
        factors = None
        if self.power_factor is not None:
            factors = numbers("--power-factor", self.power_factor, example="0.85:0.95")
        selection: dict[str, Any] = {
            "only": self.only,
            "around": self.around,
            "hops": 1 if self.hops is None else self.hops,
            "power_factor": factors,
            "correlated": self.correlated,
        }
        if len(corners) == 2:
            return gb.Box.percent(net, *corners, **selection)
        return gb.FuzzyBox.percent(net, *corners, **selection)


def run(*arguments: Any, **settings: Any) -> None:
    """`running.run`, which is imported only now because it loads NumPy."""
    from gridbound.cli import running

    running.run(*arguments, **settings)
