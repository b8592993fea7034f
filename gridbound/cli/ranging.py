"""The commands that bound quantities under uncertainty."""

from typing import Annotated, Any

from typer import Option

import gridbound as gb
from gridbound.cases.errors import InputError, require_choice
from gridbound.cli import options


def bounds(
    case: options.Case,
    vary: options.Vary = None,
    uncertainty: options.Uncertainty = None,
    recorded: options.Recorded = None,
    budget: options.Budget = None,
    quantities: options.Quantities = None,
    method: Annotated[
        str,
        Option(metavar="NAME", help="{bounds_methods}."),
    ] = "boundary",
    only: options.Only = None,
    around: options.Around = None,
    hops: options.Hops = None,
    power_factor: options.PowerFactor = None,
    correlated: options.Correlated = False,
    single_start: Annotated[
        bool, Option("--single-start", help="Search exactly as the paper does.")
    ] = False,
    samples: Annotated[
        int | None, Option(metavar="N", help="For monte-carlo; 20000 unless given.")
    ] = None,
    seed: options.Seed = 0,
    levels: Annotated[
        int | None, Option(metavar="N", help="Alpha-cuts of a fuzzy result; 6 unless given.")
    ] = None,
    largest: Annotated[
        bool, Option("--largest", help="Scale the box to the largest that is solvable.")
    ] = False,
    distributed_slack: options.DistributedSlack = False,
    regulation: options.Regulation = "ideal",
    witness: options.Witness = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Find how far voltages and flows move as injections vary."""
    from gridbound.api.ranges.methods import METHODS

    stated = options.StatedUncertainty(
        vary, uncertainty, only, around, hops, power_factor, correlated, recorded
    )
    require_choice("method", method, METHODS)
    if witness and not METHODS[method].has_witnesses:
        raise InputError(
            f"bounds by the method {method!r} are not attained, so they have no witness"
        )
    if largest and (method != "boundary" or single_start or samples is not None or seed):
        raise InputError("--largest uses the default search, and takes no options of a method")
    if largest and (budget is not None or recorded is not None):
        raise InputError("--largest scales a whole box; leave out --budget and --recorded")

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        box: Any = stated.on(net)
        shared: dict[str, Any] = running | {
            "distributed_slack": distributed_slack,
            "regulation": regulation,
        }
        is_fuzzy = isinstance(box, gb.FuzzyBox)
        if budget is not None and is_fuzzy:
            raise InputError("--budget needs intervals, such as --vary 80:120, not fuzzy numbers")
        if levels is not None and not is_fuzzy:
            raise InputError("--levels needs fuzzy numbers, such as --vary 80:100:120")
        if largest:
            return gb.largest_variation(net, box, quantities or None, **shared)
        shared |= {"method": method, "single_start": single_start, "samples": samples, "seed": seed}
        if not is_fuzzy:
            return gb.bounds(net, box, quantities or None, budget=budget, **shared)
        if levels is not None:
            shared["levels"] = levels
        return gb.fuzzy_bounds(net, box, quantities or None, **shared)

    options.run(
        case,
        solve,
        as_json,
        out,
        branches=branches,
        workers=(workers, scheduler),
        witness=witness,
        other_inputs=[uncertainty, recorded],
    )


def ellipsoid(
    case: options.Case,
    vary: options.Vary = None,
    uncertainty: options.Uncertainty = None,
    recorded: options.Recorded = None,
    quantities: options.Quantities = None,
    only: options.Only = None,
    around: options.Around = None,
    hops: options.Hops = None,
    power_factor: options.PowerFactor = None,
    correlated: options.Correlated = False,
    least_volume: Annotated[
        bool, Option("--least-volume", help="Use that one ellipsoid, and no tight ones.")
    ] = False,
    exact: Annotated[
        bool, Option("--exact", help="Add Ipopt's extremes over the least-volume ellipsoid.")
    ] = False,
    samples: Annotated[
        int, Option(metavar="N", help="Flows that measure the linearisation error.")
    ] = 500,
    seed: options.Seed = 0,
    distributed_slack: options.DistributedSlack = False,
    regulation: options.Regulation = "ideal",
    witness: Annotated[
        bool, Option("--witness", help="Add the injections that attain the exact extremes.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    branches: options.Branches = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Bound the linearised flow by ellipsoids, and check the limits."""
    stated = options.StatedUncertainty(
        vary, uncertainty, only, around, hops, power_factor, correlated, recorded
    )

    def solve(net: "gb.Network", running: dict[str, Any]) -> Any:
        enclosed: Any = stated.on(net)
        return gb.ellipsoid_bounds(
            net,
            enclosed,
            quantities or None,
            tight=not least_volume,
            exact=exact or witness,
            samples=samples,
            seed=seed,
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
        witness=witness,
        other_inputs=[uncertainty, recorded],
    )
