"""The commands that solve for an operating point."""

from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cli import options


def study(
    case: options.Case,
    vary: Annotated[str, Option(metavar="LO:HI", help="Each load's range, in percent.")] = "95:105",
    objective: options.Objective = "cost",
    quantities: options.Quantities = None,
    witness: options.Witness = False,
    workers: options.Workers = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Optimise, bound, cross-check and write report.html.

    Solves the AC OPF, finds how far every voltage and flow can move from that optimum when loads
    vary, and confirms the tightest extremes with Ipopt.
    """
    percent = options.percentages("--vary", vary)

    def solve(net: "gb.Network", progress: Any) -> Any:
        return gb.study(
            net,
            percent,
            objective=objective,
            quantities=quantities or None,
            workers=workers,
            progress=progress,
        )

    options.run(case, solve, as_json, out, witness=witness, always_report=True)


def pf(
    case: options.Case,
    method: Annotated[str, Option(metavar="newton")] = "newton",
    q_limits: Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")] = False,
    flat: Annotated[
        bool, Option("--flat", help="Start from 1 pu, not the stored voltages.")
    ] = False,
    distributed_slack: options.DistributedSlack = False,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the power flow."""

    def solve(net: "gb.Network", _progress: Any) -> Any:
        return gb.power_flow(
            net, method=method, q_limits=q_limits, flat=flat, distributed_slack=distributed_slack
        )

    options.run(case, solve, as_json, out)


def opf(
    case: options.Case,
    method: Annotated[str, Option(metavar="ipopt")] = "ipopt",
    objective: options.Objective = "cost",
    formulation: Annotated[str, Option(metavar="polar|rectangular")] = "polar",
    taps: Annotated[bool, Option("--taps", help="Let tap ratios range from 0.9 to 1.1.")] = False,
    phase_shifts: Annotated[
        bool, Option("--phase-shifts", help="Let phase shifters range over 30 degrees each way.")
    ] = False,
    no_branch_limits: Annotated[
        bool, Option("--no-branch-limits", help="Leave out ratings and angle limits.")
    ] = False,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the AC optimal power flow, with prices and binding limits."""

    def solve(net: "gb.Network", progress: Any) -> Any:
        return gb.optimal_power_flow(
            net,
            method=method,
            objective=objective,
            formulation=formulation,
            taps=taps,
            phase_shifts=phase_shifts,
            branch_limits=not no_branch_limits,
            progress=progress,
        )

    options.run(case, solve, as_json, out)
