"""How far quantities can move when the injections vary."""

from collections.abc import Iterable

from gridbound.api.bounds_result import BoundsResult
from gridbound.api.range_problem import RangeProblem, Unsolvable
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network import Network
from gridbound.cases.slack import DistributedSlack
from gridbound.cases.uncertainty import Box
from gridbound.solvers.batches import Progress
from gridbound.solvers.boundary import search
from gridbound.solvers.boundary.extremes import Extremes, pack
from gridbound.solvers.boundary.landscape import CollapseError

METHODS = ("boundary", "ipopt")


def bounds(
    net: Network,
    uncertainty: Box,
    quantities: str | Iterable[str] | None = None,
    *,
    method: str = "boundary",
    single_start: bool = False,
    distributed_slack: DistributedSlack = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BoundsResult:
    """The least and the greatest value of each quantity over the power flows of a box.

    By default these are `vm`, `p` and `q`. Generators hold their voltages without reactive
    limits. `single_start` runs the boundary search exactly as published. `workers` is the number of
    threads, by default one for each core.
    """
    require_choice("method", method, METHODS)
    if single_start and method != "boundary":
        raise InputError(f"a single start is an option of the method 'boundary', not of {method!r}")
    problem = RangeProblem(
        net, uncertainty, quantities, method, distributed_slack, workers, progress
    )
    try:
        if method == "ipopt":
            return _by_ipopt(problem)
        find = search.single_start if single_start else search.many_starts
        return problem.attained(find(problem.land, problem.batches))
    except (CollapseError, Unsolvable) as error:
        return problem.failed(error)


def _by_ipopt(problem: RangeProblem) -> BoundsResult:
    from gridbound.api.ipopt_bounds import IpoptSearch

    land = problem.land
    ipopt = IpoptSearch(land, problem.quantities)
    problem.watch.built()
    extremes = Extremes.none(len(land.targets))
    for target in land.targets[:, None]:
        problem.batches.progress("Solving with Ipopt", int(target[0]), len(land.targets))
        best, is_extreme = ipopt.climb(land.from_base(target))
        if not is_extreme:
            raise Unsolvable(
                f"Ipopt found no {problem.name_target(int(target[0]))} that a power flow confirms"
            )
        extremes.offer(target, best.height, pack(best.position))
    return problem.attained(extremes, ipopt.iterations)
