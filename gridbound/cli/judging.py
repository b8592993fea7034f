"""The commands that ask how far an answer can be trusted."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gridbound as gb
from gridbound.cases.errors import InputError
from gridbound.cli import options

Starts = Annotated[int, Option(metavar="N", help="Random starts of Ipopt, beside the usual one.")]


def crosscheck(
    cases: Annotated[list[str], Argument(metavar="CASE...", help="One case or several.")],
    problem: Annotated[str, Option(metavar="NAME", help="opf, pf, bounds or estimate.")] = "opf",
    objective: Annotated[
        str | None, Option(metavar="cost|losses", help="What an OPF minimises.")
    ] = None,
    solvers: Annotated[
        list[str] | None, Option("--solver", metavar="NAME", help="A Pyomo solver. Repeatable.")
    ] = None,
    stored: Annotated[
        bool, Option("--stored", help="Judge the solution in the case file too.")
    ] = False,
    starts: Starts = 0,
    seed: options.Seed = 0,
    vary: Annotated[
        str | None, Option(metavar="LO:HI", help=f"For bounds; else {options.USUAL_VARY}.")
    ] = None,
    quantities: options.Quantities = None,
    measurements: Annotated[Path | None, Option(metavar="FILE", help="For an estimate.")] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep finished cases here, and resume from it.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Run every solver that applies, and compare. Exit status 1 if they disagree."""
    from gridbound.cases.formats.catalog import locate

    if branches is not None and len(cases) > 1:
        raise InputError("--branches belongs to one case; put each case's tables in one workbook")

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.crosscheck(
            [net, *map(gb.load, cases[1:])],
            problem=problem,
            objective=objective,
            solvers=solvers or (),
            stored=stored,
            starts=starts,
            seed=seed,
            vary=options.percentages("--vary", vary) if vary else None,
            quantities=quantities or None,
            measurements=measurements,
            checkpoint=checkpoint,
            **running,
        )

    options.run(
        cases[0],
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        other_inputs=[measurements, checkpoint, *map(locate, cases[1:])],
    )


def gap(
    case: options.Case,
    relaxation: Annotated[
        str | None,
        Option(metavar="soc|sdp", help="What gives the bound; sdp unless the case is very large."),
    ] = None,
    objective: options.Objective = "cost",
    target: Annotated[
        float | None, Option(metavar="PERCENT", help="Tighten and branch until the gap is this.")
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="When to give up the target; else 300.")
    ] = None,
    starts: Starts = 0,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Bound how far the optimum is from the global one."""

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.optimality_gap(
            net,
            relaxation=relaxation,
            objective=objective,
            target_percent=target,
            time_limit_s=time_limit,
            starts=starts,
            seed=seed,
            **running,
        )

    options.run(case, solve, as_json, out, branches=branches, workers=(workers, scheduler))
