"""The command that follows profiles over time."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridbound as gb
from gridbound.cases.errors import InputError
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
    opf: Annotated[
        bool, Option("--opf", help="Find the cheapest dispatch of the steps instead.")
    ] = False,
    storage: Annotated[
        Path | None,
        Option(metavar="FILE", help="With --opf: a table of bus, power_mw and energy_mwh."),
    ] = None,
    ramp: Annotated[
        str | None,
        Option(
            metavar="RATE|FILE",
            help="With --opf: MW per hour, or as 20% of Pmax; or a table of generator and "
            "ramp_mw_per_h.",
        ),
    ] = None,
    window: Annotated[
        float | None,
        Option(metavar="HOURS", help="With --opf: optimise only this many hours at a time."),
    ] = None,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="With --opf: {model_methods}."),
    ] = None,
    objective: Annotated[
        str | None, Option(metavar="cost|losses", help="With --opf: what to minimise.")
    ] = None,
    option: options.SolverOptions = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve a power flow for each step of some profiles, or optimise the steps."""
    of_optimum: dict[str, object] = {"--storage": storage, "--ramp": ramp, "--window": window}
    of_optimum |= {"--method": method, "--objective": objective, "--option": option or None}
    for flag, value in of_optimum.items():
        if value is not None and not opf:
            raise InputError(f"{flag} needs --opf")
    if opf and (quantities or distributed_slack or regulation != "ideal"):
        raise InputError(
            "--opf dispatches every unit and reports all outputs and voltages; leave out "
            "--quantity, --distributed-slack and --regulation"
        )

    def optimise(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.optimal_power_flow_series(
            net,
            profiles,
            storage=storage,
            ramps=ramp,
            window_h=window,
            method=method or "ipopt",
            objective=objective or "cost",
            options=options.solver_options(option),
            timezone=timezone,
            **running,
        )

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
        optimise if opf else solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        other_inputs=[profiles, storage, Path(ramp) if ramp else None],
    )
