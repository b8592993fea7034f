"""The commands that solve for an operating point."""

from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cli import options


def study(
    case: options.Case,
    vary: Annotated[
        str | None,
        Option(
            metavar="LO:HI", help=f"Each load's percentages; {options.USUAL_VARY} unless given."
        ),
    ] = None,
    uncertainty: options.Uncertainty = None,
    dispatch: Annotated[
        str | None,
        Option(
            metavar="optimal|stored",
            help="Start from the optimum, or from the case's power flow as it must without costs.",
        ),
    ] = None,
    regulation: options.Regulation = "limited",
    objective: options.Objective = "cost",
    quantities: options.Quantities = None,
    only: options.OnlyLoads = None,
    around: options.Around = None,
    hops: options.Hops = None,
    power_factor: options.PowerFactor = None,
    correlated: options.Correlated = False,
    witness: options.Witness = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find which limits can be broken, and write report.html.

    Starts from the AC OPF or the case's own dispatch, bounds every voltage and flow from both sides
    as loads or outputs vary, and confirms the tightest extremes with Ipopt.
    """
    if vary is not None:
        options.percentages("--vary", vary)  # a study has no use for a fuzzy number
    stated = options.StatedUncertainty(
        vary, uncertainty, only, around, hops, power_factor, correlated
    )
    if uncertainty is None:
        stated = stated.loads_unless_told()

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        box: Any = stated.on(net)
        return gb.study(
            net,
            uncertainty=box,
            dispatch=dispatch,
            regulation=regulation,
            objective=objective,
            quantities=quantities or None,
            **running,
        )

    options.run(
        case,
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        witness=witness,
        always_report=True,
        other_inputs=[uncertainty],
    )


def pf(
    case: options.Case,
    method: Annotated[
        str,
        Option(metavar="NAME", help="{flow_methods}."),
    ] = "newton",
    q_limits: Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")] = False,
    controls: Annotated[
        bool,
        Option("--controls", help="Let remote regulation, switched shunts and tap changers act."),
    ] = False,
    flat: Annotated[
        bool, Option("--flat", help="Start from 1 pu, not the stored voltages.")
    ] = False,
    specify: Annotated[
        list[str] | None,
        Option(metavar="Q=VALUE", help="For kronecker: fix a further quantity. Repeatable."),
    ] = None,
    release: Annotated[
        list[str] | None,
        Option(metavar="Q", help="Free a usual quantity in its place. Repeatable."),
    ] = None,
    distributed_slack: options.DistributedSlack = False,
    regulation: options.Regulation = "ideal",
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the power flow."""
    given = options.assignments("--specify", specify or ())

    def solve(net: "gb.Network", _running: object) -> Any:
        return gb.power_flow(
            net,
            method=method,
            q_limits=q_limits,
            regulation=regulation,
            controls=controls,
            flat=flat,
            distributed_slack=distributed_slack,
            specify=given,
            release=release or (),
        )

    options.run(case, solve, as_json, out, branches=branches)


def var(
    case: options.Case,
    price: Annotated[
        float, Option(metavar="X", help="Per MVAr and hour, in the currency of the costs.")
    ],
    buses: Annotated[
        list[int] | None,
        Option("--bus", metavar="BUS", help="A candidate; every PQ bus unless given. Repeatable."),
    ] = None,
    max_mvar: Annotated[
        float | None, Option(metavar="X", help="The most at one bus; 1 pu unless given.")
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help="{var_methods}.")] = "reduced-gradient",
    taps: options.Taps = False,
    settings: options.SolverOptions = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find where and how much reactive support to add."""

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.allocate_var(
            net,
            price,
            buses=buses or None,
            max_mvar=max_mvar,
            method=method,
            taps=taps,
            options=options.solver_options(settings),
            **running,
        )

    options.run(case, solve, as_json, out, branches=branches)
