"""How far a local optimum can be from the global one."""

from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.errors import require_choice
from gridbound.cases.network.convex_answer import RELAXATIONS
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import OBJECTIVES, with_free_angles
from gridbound.results.optima import GapResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Interrupted, Record, Stopwatch, extended
from gridbound.solvers.optimisation.random_starts import random_starts
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.gap import distinct_optima, gap_without_optimum, verify_gap

MOST_ITERATIONS_FROM_A_START = 200  # a start that needs more is not worth the wait


def optimality_gap(
    net: Network,
    *,
    relaxation: str | None = None,
    objective: str = "cost",
    starts: int = 0,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> GapResult:
    """Bound the global optimum between the best local one and that of a convex relaxation.

    Args:
        net: The network.
        relaxation: "soc", or the tighter "sdp". By default it is the SDP, unless the network is
            so large that it would take more than a few minutes.
        objective: "cost", per hour, or "losses", in MW.
        starts: How many runs Ipopt makes from random starts, beside the usual one.
        seed: That of the random starts.
        workers: A number of processes or a Dask client, among which the starts are shared.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The best optimum with its `lower_bound` and `gap_percent`. It is solved only if the
        verifier accepts both ends, and the bound does not lie above the optimum.
    """
    # cvxpy is slow to load, and the workers and a cross-check need only `from_start`.
    from gridbound.api.optimum.convex import proven_bound

    require_network(net)
    net = with_free_angles(net)
    if relaxation is not None:
        require_choice("relaxation", relaxation, RELAXATIONS)
    require_choice("objective", objective, OBJECTIVES)
    require_ordered_limits(net)
    watch, batches = Stopwatch(), Batches.of(1, workers, progress)
    others = random_starts(net, starts, seed)
    bound = proven_bound(net, relaxation, objective, watch)
    runs = [optimal_power_flow(net, objective=objective, progress=progress)]
    try:
        with batches.in_processes() as pool:
            for _, run in pool.map(
                "Random starts",
                lambda _, own: from_start(net, objective, *own),
                range(starts),
                others,
            ):
                runs.append(run)
    except KeyboardInterrupt:
        kept = f"{len(runs) - 1} of {starts} random starts were finished"
        raise Interrupted(_result(bound, runs, watch), kept) from None
    return _result(bound, runs, watch)


def _result(bound: VerifiedConvex, runs: list[OpfResult], watch: Stopwatch) -> GapResult:
    costs = {run: run.objective for run in runs if run.objective is not None}
    best = min(costs, key=costs.__getitem__, default=runs[0])
    if costs:
        gap = verify_gap(costs[best], best.check, best.prices, bound)
    else:
        gap = gap_without_optimum(best.status, best.message, bound)
    return extended(
        best,
        GapResult,
        **gap.verdict,
        objective=gap.objective,
        lower_bound=gap.lower_bound,
        gap_percent=gap.gap_percent,
        rank_one=gap.rank_one,
        relaxation=bound.formulation,
        warnings=(*best.warnings, *bound.omissions),
        seconds=watch.read(),
        optimum_rows=distinct_optima(costs.values()),
    )


def from_start(net: Network, objective: str, start: Record) -> OpfResult:
    """Ipopt's optimum from one of the `random_starts`."""
    options = {"max_iter": MOST_ITERATIONS_FROM_A_START}
    return optimal_power_flow(
        net.edit(**start), objective=objective, options=options, diagnose=False
    )
