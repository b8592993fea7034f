"""The largest variation at which solutions are still found: Table V of the boundary load flow."""

from collections.abc import Iterable

from gridbound.api.ranges.methods import RangeOptions, by_boundary_search
from gridbound.api.ranges.run import RangeRun
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.regulation import LIMITED
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.results.bounds import VariationResult
from gridbound.solvers.boundary.collapse import at_largest_scale, running_out_beyond
from gridbound.solvers.boundary.problem import RangeProblem, Unsolvable
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError


def largest_variation(
    net: Network,
    uncertainty: Box,
    quantities: str | Iterable[str] | None = None,
    *,
    distributed_slack: DistributedSlack = False,
    regulation: str = "ideal",
    workers: Workers = None,
    progress: Progress | None = None,
) -> VariationResult:
    """Grow or shrink a box until it just holds no position that was found to have no power flow.

    That is evidence, not proof: the certified method proves a smaller box to be solvable.

    Args:
        net: The network, whose own injections are the base case.
        uncertainty: The box, which is scaled about the base case.
        quantities: Those to bound at the largest scale; by default "vm", "p" and "q".
        distributed_slack: True for all units to share the imbalance, or their weights by generator
            row. By default the reference takes it.
        regulation: "ideal" (the default) for units that respond whatever their limits, or
            "limited" for units that stop at them.
        workers: A number of cores, or a pool of workers; by default all cores.
        progress: Called with the stage, the count that is done, and the total if it is known.
    """
    if not isinstance(uncertainty, Box):
        raise InputError(f"the largest variation needs a Box, not {type(uncertainty).__name__}")
    run = RangeRun(
        "boundary", net, uncertainty, quantities, distributed_slack, workers, progress, regulation
    )

    def bound(scaled: RangeProblem, scale: float) -> VariationResult:
        found = by_boundary_search(scaled, RangeOptions())
        if regulation == LIMITED and (cause := running_out_beyond(scaled, uncertainty, scale)):
            run.warnings.append(f"the box can grow no further, because 1% beyond it {cause}")
        verified_scale = scale if found.ranges.solved else None
        return run.bounds(
            VariationResult, found.ranges, iterations=found.iterations, scale=verified_scale
        )

    try:
        run.build()
        return at_largest_scale(run.problem, uncertainty, bound)
    except (CollapseError, Unsolvable) as error:
        return run.failed(VariationResult, error)
