"""The command that finds a dispatch."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cases.errors import InputError
from gridbound.cli import options, outage_options, robust_options


def opf(
    case: options.Case,
    method: Annotated[str, Option(metavar="NAME", help="{opf_methods}.")] = "ipopt",
    objective: options.Objective = "cost",
    formulation: Annotated[
        str | None,
        Option(metavar="NAME", help="{ac_formulations} for Ipopt; {convex_formulations}."),
    ] = None,
    taps: options.Taps = False,
    phase_shifts: Annotated[
        bool, Option("--phase-shifts", help="Let phase shifters range over 30 degrees each way.")
    ] = False,
    no_branch_limits: Annotated[
        bool, Option("--no-branch-limits", help="Leave out ratings and angle limits.")
    ] = False,
    n_minus_1: Annotated[
        bool, Option("--n-1", help="Keep all limits after any one outage.")
    ] = False,
    redispatch: Annotated[
        float | None, Option(metavar="MW", help="With --n-1: how far a unit may move afterwards.")
    ] = None,
    branch: outage_options.LostBranches = None,
    generator: outage_options.LostGenerators = None,
    generators: outage_options.AllGenerators = False,
    own_outages: outage_options.OutageTable = None,
    ratings: outage_options.Ratings = None,
    voltage_band: outage_options.VoltageBand = None,
    regulation: Annotated[
        str | None,
        Option(metavar="KIND", help="With --n-1: limited (unless given), or ideal units."),
    ] = None,
    robust: robust_options.Robust = None,
    vary: robust_options.Vary = None,
    only: options.OnlyLoads = None,
    around: options.Around = None,
    hops: options.Hops = None,
    power_factor: options.PowerFactor = None,
    correlated: options.Correlated = False,
    budget: options.Budget = None,
    risk: Annotated[
        float | None,
        Option(metavar="P", help="Break each limit with at most this probability, such as 0.05."),
    ] = None,
    uncertainty: Annotated[
        Path | None, Option(metavar="FILE", help="With --risk or --robust: a table of injections.")
    ] = None,
    recorded: Annotated[
        Path | None, Option(metavar="FILE", help="With --risk or --robust: recorded injections.")
    ] = None,
    samples: Annotated[
        int | None,
        Option(metavar="N", help="With --risk: how many set the margins, and how many test them."),
    ] = None,
    seed: options.Seed = 0,
    optimise_participation: Annotated[
        bool, Option("--optimise-participation", help="Choose the units' shares of the imbalance.")
    ] = False,
    diagnose: Annotated[
        bool, Option("--diagnose", help="Have Ipopt explain another method's failure too.")
    ] = False,
    settings: options.SolverOptions = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the AC optimal power flow, with prices and binding limits."""
    hedges = {"--n-1": n_minus_1, "--robust": robust is not None, "--risk": risk is not None}
    asked = [flag for flag, is_given in hedges.items() if is_given]
    choices = (formulation, taps, phase_shifts, no_branch_limits, diagnose, settings)
    if len(asked) > 1 or (asked and (any(choices) or method != "ipopt")):
        raise InputError(
            "--n-1, --robust and --risk each go with --objective, but no other choice of model"
        )
    after_outages = outage_options.outage_arguments(
        branch, generator, generators, own_outages, ratings, voltage_band
    )
    stated = options.StatedUncertainty(
        vary, uncertainty, only, around, hops, power_factor, correlated, recorded
    )
    shapes_a_set = stated.uses_percentages or budget is not None
    dependent = (
        ("--redispatch needs", redispatch is not None, ["--n-1"]),
        ("--regulation needs", regulation, ["--n-1"]),
        ("a choice of outages, --ratings and --voltage-band need", after_outages, ["--n-1"]),
        ("one optimum does not split; workers need", workers or scheduler, list(hedges)),
        ("--uncertainty and --recorded need", uncertainty or recorded, ["--risk", "--robust"]),
        ("--optimise-participation needs", optimise_participation, ["--risk", "--robust"]),
        ("--vary, what narrows it, and --budget need", shapes_a_set, ["--robust"]),
        ("--samples and --seed need", samples is not None or seed, ["--risk"]),
    )
    for complaint, is_given, needed in dependent:
        if is_given and not set(asked) & set(needed):
            raise InputError(f"{complaint} {' or '.join(needed)}")
    if risk is not None and (uncertainty is None) == (recorded is None):
        raise InputError("--risk needs either --uncertainty FILE or --recorded FILE")
    if robust is not None:
        stated = robust_options.with_value(robust, stated)

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        if n_minus_1:
            return gb.n_minus_1_dispatch(
                net,
                regulation=regulation or "limited",
                redispatch_mw=redispatch,
                objective=objective,
                **after_outages,
                **running,
            )
        if robust is not None:
            return gb.robust_dispatch(
                net,
                stated.on(net),
                budget=budget,
                optimise_participation=optimise_participation,
                objective=objective,
                **running,
            )
        if risk is not None:
            return gb.chance_constrained_dispatch(
                net,
                gb.Distribution.from_table(net, uncertainty) if uncertainty else recorded,
                risk,
                objective=objective,
                optimise_participation=optimise_participation,
                samples=samples,
                seed=seed,
                **running,
            )
        return gb.optimal_power_flow(
            net,
            method=method,
            objective=objective,
            formulation=formulation,
            taps=taps,
            phase_shifts=phase_shifts,
            branch_limits=not no_branch_limits,
            diagnose=diagnose or None,
            options=options.solver_options(settings),
            progress=running["progress"],
        )

    options.run(
        case,
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        other_inputs=[stated.table, recorded, own_outages],
    )
