"""The commands that solve for an operating point."""

from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cases.errors import InputError
from gridbound.cli import options


def study(
    case: options.Case,
    vary: Annotated[str, Option(metavar="LO:HI", help="Each load's range, in percent.")] = "95:105",
    objective: options.Objective = "cost",
    quantities: options.Quantities = None,
    witness: options.Witness = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Optimise, bound, cross-check and write report.html.

    Solves the AC OPF, finds how far every voltage and flow can move from that optimum when loads
    vary, and confirms the tightest extremes with Ipopt.
    """
    percent = options.percentages("--vary", vary)

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        return gb.study(
            net,
            percent,
            objective=objective,
            quantities=quantities or None,
            **running,
        )

    options.run(
        case, solve, as_json, out, workers=(workers, scheduler), witness=witness, always_report=True
    )


def pf(
    case: options.Case,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="newton, kronecker, fast-decoupled, gauss-seidel, iwamoto or runge-kutta.",
        ),
    ] = "newton",
    q_limits: Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")] = False,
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
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the power flow."""
    given = dict(options.assignment("--specify", text) for text in specify or ())

    def solve(net: "gb.Network", _running: object) -> Any:
        return gb.power_flow(
            net,
            method=method,
            q_limits=q_limits,
            flat=flat,
            distributed_slack=distributed_slack,
            specify=given,
            release=release or (),
        )

    options.run(case, solve, as_json, out)


def opf(
    case: options.Case,
    method: Annotated[
        str, Option(metavar="NAME", help="ipopt, kronecker, reduced-gradient or two-stage.")
    ] = "ipopt",
    objective: options.Objective = "cost",
    formulation: Annotated[
        str | None,
        Option(
            metavar="NAME", help="polar or rectangular for Ipopt; dc, dc-reactance, soc or sdp."
        ),
    ] = None,
    taps: options.Taps = False,
    phase_shifts: Annotated[
        bool, Option("--phase-shifts", help="Let phase shifters range over 30 degrees each way.")
    ] = False,
    no_branch_limits: Annotated[
        bool, Option("--no-branch-limits", help="Leave out ratings and angle limits.")
    ] = False,
    n_minus_1: Annotated[
        bool, Option("--n-1", help="Keep all limits without any one branch.")
    ] = False,
    redispatch: Annotated[
        float | None, Option(metavar="MW", help="With --n-1: how far a unit may move afterwards.")
    ] = None,
    robust: Annotated[
        str | None, Option(metavar="LO:HI", help="Keep all limits for loads in these percentages.")
    ] = None,
    diagnose: Annotated[
        bool, Option("--diagnose", help="Have Ipopt explain another method's failure too.")
    ] = False,
    settings: options.SolverOptions = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the AC optimal power flow, with prices and binding limits."""
    is_plain = not (formulation or taps or phase_shifts or no_branch_limits or diagnose or settings)
    if (n_minus_1 or robust) and not (
        is_plain and method == "ipopt" and not (n_minus_1 and robust)
    ):
        raise InputError(
            "--n-1 and --robust each go with --objective, but no other choice of model"
        )
    if redispatch is not None and not n_minus_1:
        raise InputError("--redispatch needs --n-1")
    if (workers or scheduler) and not (n_minus_1 or robust):
        raise InputError(
            "one optimum does not split; --workers and --scheduler need --n-1 or --robust"
        )

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        if n_minus_1:
            return gb.n_minus_1_dispatch(
                net, redispatch_mw=redispatch, objective=objective, **running
            )
        if robust:
            vary = options.percentages("--robust", robust)
            return gb.robust_dispatch(net, vary, objective=objective, **running)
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

    options.run(case, solve, as_json, out, workers=(workers, scheduler))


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
    method: Annotated[
        str, Option(metavar="NAME", help="reduced-gradient, kronecker or ipopt.")
    ] = "reduced-gradient",
    taps: options.Taps = False,
    settings: options.SolverOptions = None,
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

    options.run(case, solve, as_json, out)
