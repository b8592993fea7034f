"""The command that follows profiles over time."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridbound as gb
from gridbound.cli import options


def series(
    case: options.Case,
    profiles: Annotated[
        Path,
        Argument(
            metavar="PROFILES",
            help="A table with a row for each step: time, and columns such as p_load:14 in MW, or "
            "loads as a factor.",
        ),
    ],
    quantities: options.Quantities = None,
    timezone: Annotated[
        str | None,
        Option(metavar="ZONE", help="That of local time stamps, such as Europe/Berlin."),
    ] = None,
    distributed_slack: options.DistributedSlack = False,
    regulation: options.Regulation = "ideal",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve a power flow for each step of some profiles."""

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.power_flow_series(
            net,
            profiles,
            quantities or None,
            timezone=timezone,
            distributed_slack=distributed_slack,
            regulation=regulation,
            **running,
        )

    options.run(
        case,
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        other_inputs=[profiles],
    )
