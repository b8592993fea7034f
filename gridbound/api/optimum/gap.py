"""How far a local optimum can be from the global one."""

import math
import time
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.network.convex_answer import RELAXATIONS
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_options import OBJECTIVES, with_free_angles
from gridbound.results.optima import GapResult
from gridbound.results.points import OpfResult, optimum_result
from gridbound.results.result import Interrupted, Record, Stopwatch, extended
from gridbound.solvers.optimisation.random_starts import random_starts
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.convex.recovery import attains_bound
from gridbound.verify.gap import distinct_optima, gap_without_optimum, verify_gap

if TYPE_CHECKING:
    from gridbound.api.optimum.closing import Closing

DEFAULT_TIME_LIMIT_S = 300.0  # a search may have no end in sight, and a user should get an answer
MOST_ITERATIONS_FROM_A_START = 200  # a start that needs more is not worth the wait


def optimality_gap(
    net: Network,
    *,
    relaxation: str | None = None,
    objective: str = "cost",
    target_percent: float | None = None,
    time_limit_s: float | None = None,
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
        target_percent: Tighten ranges and branch until the gap is at most this, such as 0.01.
            A cheaper optimum that is found on the way becomes the answer.
        time_limit_s: With a target, the seconds after which the gap so far is returned; 300 by
            default. The SOC relaxation and Ipopt's first run are always finished.
        starts: How many runs Ipopt makes from random starts, beside the usual one.
        seed: That of the random starts.
        workers: A number of processes or a Dask client, to share the starts and the tightening.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The best optimum with its `lower_bound` and `gap_percent`. It is solved only if the
        verifier accepts both ends, and the bound does not lie above the optimum. With a
        target it also has `target_met`, `timed_out`, `nodes` and the `bound_history`.
    """
    # cvxpy is slow to load, and the workers and a cross-check need only `from_start`.
    from gridbound.api.optimum.closing import Closing, LocalOptima
    from gridbound.api.optimum.convex import proven_bound

    require_network(net)
    net = with_free_angles(net)
    if relaxation is not None:
        require_choice("relaxation", relaxation, RELAXATIONS)
    require_choice("objective", objective, OBJECTIVES)
    require_ordered_limits(net)
    deadline = time.monotonic() + _seconds_allowed(target_percent, time_limit_s, relaxation)
    watch, batches = Stopwatch(), Batches.of(1, workers, progress)
    others = random_starts(net, starts, seed)
    batches.progress("Solving the relaxation", 0, None)
    # With a target the quick bound comes first. It may suffice, and Ctrl-C then has one to keep.
    bound = proven_bound(net, relaxation if target_percent is None else "soc", objective, watch)
    runs = [optimal_power_flow(net, objective=objective, progress=progress)]
    if bound.recovered and not attains_bound(bound, runs[0].objective):
        runs.append(optimum_result(bound.recovered, "ipopt", (), watch.read()))
    solve_from, closing = partial(from_start, net, objective), None
    if target_percent is not None:
        optima = LocalOptima(net, runs, solve_from, target_percent, bound.accuracy)
        closing = Closing(bound, objective, optima, watch)
    try:
        with batches.in_processes() as pool:
            for _, run in pool.map(
                "Random starts", lambda _, own: solve_from(*own), range(starts), others
            ):
                runs.append(run)
                if time.monotonic() > deadline:
                    break
            if closing:
                closing.run(pool, deadline, relaxation)
    except KeyboardInterrupt:
        kept = f"{len(runs) - 1} of {starts} random starts were finished"
        if closing:
            kept = f"what is proven so far stands: {closing.in_words()}"
        raise Interrupted(_result(bound, runs, watch, closing), kept) from None
    return _result(bound, runs, watch, closing)


def _seconds_allowed(
    target_percent: float | None, time_limit_s: float | None, relaxation: str | None
) -> float:
    if target_percent is None:
        if time_limit_s is not None:
            raise InputError("a time limit is for closing the gap; give a target too, such as 0.01")
        return math.inf
    if not (isinstance(target_percent, Real) and 0 < target_percent < math.inf):
        raise InputError(
            f"the target must be a positive percentage, such as 0.01, not {target_percent!r}"
        )
    if relaxation == "soc":
        raise InputError(
            "the SOC relaxation cannot be closed to a target, since it does not see loops; "
            "leave the relaxation out, or write 'sdp'"
        )
    if time_limit_s is None:
        return DEFAULT_TIME_LIMIT_S
    if not (isinstance(time_limit_s, Real) and time_limit_s > 0):
        raise InputError(f"the time limit must be a positive number, not {time_limit_s!r}")
    return time_limit_s


def _result(
    bound: VerifiedConvex, runs: list[OpfResult], watch: Stopwatch, closing: "Closing | None"
) -> GapResult:
    if closing:
        bound = closing.bound
    costs = {run: run.objective for run in runs if run.objective is not None}
    best = min(costs, key=costs.__getitem__, default=runs[0])
    if costs:
        gap = verify_gap(costs[best], best.check, best.prices, bound)
    else:
        gap = gap_without_optimum(best.status, best.message, bound)
    result = extended(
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
    return closing.added_to(result, gap) if closing else result


def from_start(net: Network, objective: str, start: Record) -> OpfResult:
    """Ipopt's optimum from a start, which is the arguments of `Network.edit`."""
    options = {"max_iter": MOST_ITERATIONS_FROM_A_START}
    return optimal_power_flow(
        net.edit(**start), objective=objective, options=options, diagnose=False
    )
