"""The largest variation at which solutions are still found: Table V of the boundary load flow."""

from collections.abc import Iterable

from gridbound.api.ranges.problem import RangeProblem, Unsolvable
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.network.slack import DistributedSlack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.unit_box import UnitBox
from gridbound.results.bounds import VariationResult
from gridbound.results.result import extended
from gridbound.solvers.boundary.collapse import nearest_collapse
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.powerflow.response import CollapseError, Response

LARGEST_SCALE = 4096
MAX_SHRINKS = 20
# At the nose itself the Jacobian is singular, and the search needs its inverse.
JUST_INSIDE = 0.998


def largest_variation(
    net: Network,
    uncertainty: Box,
    quantities: str | Iterable[str] | None = None,
    *,
    distributed_slack: DistributedSlack = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> VariationResult:
    """Grow or shrink a box until it just holds no position that was found to have no power flow.

    That is evidence, not proof: the certified method proves a smaller box to be solvable.
    """
    if not isinstance(uncertainty, Box):
        raise InputError(f"the largest variation needs a Box, not {type(uncertainty).__name__}")
    problem = RangeProblem(
        net, uncertainty, quantities, "boundary", distributed_slack, workers, progress
    )

    def at(scale: float) -> Response:
        return Response(problem.flows, UnitBox.of(net, uncertainty.scaled(scale)), problem.measures)

    try:
        scale = 1.0
        while (
            reach := nearest_collapse(at(scale), at(scale).corners)
        ) == 1 and scale < LARGEST_SCALE:
            scale *= 2
        if reach == 1:
            problem.warnings.append(f"no collapse was found up to {LARGEST_SCALE} times the box")
        for _ in range(MAX_SHRINKS):
            scale = float(f"{scale * reach * JUST_INSIDE:.4g}") if reach < 1 else scale
            scaled = problem.over(at(scale).box)
            try:
                scaled.search()
                return extended(scaled.attained(), VariationResult, scale=scale)
            except CollapseError as error:
                reach = min(error.reach, nearest_collapse(at(scale), error.position[None]))
        raise Unsolvable(
            f"positions without a power flow were still met at {scale:g} times the box"
        )
    except Unsolvable as error:
        return problem.failed(error, VariationResult)
