"""The command that analyses outages."""

from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cases.errors import require_choice
from gridbound.cli import options, outage_options


def outages(
    case: options.Case,
    dispatch: Annotated[
        str, Option(metavar="stored|optimal", help="The case's own set points, or its optimum's.")
    ] = "stored",
    branch: outage_options.LostBranches = None,
    generator: outage_options.LostGenerators = None,
    generators: outage_options.AllGenerators = False,
    own_outages: outage_options.OutageTable = None,
    ratings: outage_options.Ratings = None,
    voltage_band: outage_options.VoltageBand = None,
    regulation: options.Regulation = "limited",
    single_slack: Annotated[
        bool, Option("--single-slack", help="The reference takes the whole imbalance.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Solve the AC power flow after each outage, and rank them.

    Each branch is lost in turn, unless you choose other outages. One that splits the network is
    solved for what remains, and its lost load is stated.
    """
    require_choice("dispatch", dispatch, ("stored", "optimal"))
    chosen = outage_options.outage_arguments(
        branch, generator, generators, own_outages, ratings, voltage_band
    )

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        if dispatch == "optimal":
            optimum = gb.optimal_power_flow(net, progress=running["progress"])
            if not optimum.solved:
                return optimum
            net = optimum.to_network()
        return gb.outage_analysis(
            net, regulation=regulation, distributed_slack=not single_slack, **chosen, **running
        )

    options.run(
        case,
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        other_inputs=[own_outages],
    )
