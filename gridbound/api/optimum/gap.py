"""How far a local optimum can be from the global one."""

import math

import numpy as np

from gridbound.api.crosscheck.comparison import SAME_OBJECTIVE
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.errors import require_at_least, require_choice
from gridbound.cases.network.network import Network
from gridbound.results.optima import GapResult
from gridbound.results.points import OpfResult
from gridbound.results.result import Interrupted, Record, Stopwatch, extended
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress


def optimality_gap(
    net: Network,
    *,
    relaxation: str = "soc",
    objective: str = "cost",
    starts: int = 0,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> GapResult:
    """The best optimum from the usual start and `starts` random ones, against "soc" or "sdp"."""
    require_choice("relaxation", relaxation, ("soc", "sdp"))
    watch, batches = Stopwatch(), Batches.of(1, workers, progress)
    others = random_starts(net, starts, seed)
    bound = optimal_power_flow(net, formulation=relaxation, objective=objective)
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


def _result(bound: OpfResult, runs: list[OpfResult], watch: Stopwatch) -> GapResult:
    solved = sorted((run for run in runs if run.solved), key=lambda run: run.objective or 0)
    best, optima = (solved or runs)[0], list[Record]()
    for run in solved:
        if not (
            optima
            and math.isclose(optima[-1]["objective"], run.objective or 0, rel_tol=SAME_OBJECTIVE)
        ):
            optima.append({"objective": run.objective, "starts": 0})
        optima[-1]["starts"] += 1
    gap = None
    if best.objective and bound.objective is not None:
        gap = 100 * (best.objective - bound.objective) / abs(best.objective)
    return extended(
        best,
        GapResult,
        lower_bound=bound.objective,
        gap_percent=gap,
        rank_one=getattr(bound, "rank_one", None),
        warnings=best.warnings + (() if bound.solved else (f"there is no bound: {bound.message}",)),
        seconds=watch.read(),
        _optima=tuple(optima),
    )


def random_starts(net: Network, count: int, seed: int) -> list[Record]:
    """Each as the arguments of `Network.edit`."""
    require_at_least("starts", count, 0)
    require_at_least("the seed", seed, 0)
    rng, buses, units = np.random.default_rng(seed), net.buses, net.generators
    most, starts = max(abs(buses.p_load_mw).sum(), net.base_mva), []
    for _ in range(count):
        vm = rng.uniform(buses.vm_min_pu.clip(0.5, 1.5), buses.vm_max_pu.clip(0.5, 1.5))
        va = buses.va_deg + rng.uniform(-30, 30, len(buses)) * ~net.topology.reference
        low = np.clip([units.p_min_mw, units.q_min_mvar], -most, most)
        high = np.clip([units.p_max_mw, units.q_max_mvar], -most, most)
        p, q = low + rng.random(low.shape) * (high - low)
        outputs = {"p_mw": p, "q_mvar": q, "vm_pu": vm[net.topology.generator_at]}
        starts.append({"buses": {"vm_pu": vm, "va_deg": va}, "generators": outputs})
    return starts


def from_start(net: Network, objective: str, start: Record) -> OpfResult:
    return optimal_power_flow(
        net.edit(**start), objective=objective, options={"max_iter": 200}, diagnose=False
    )
