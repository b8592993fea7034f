"""How far a local optimum can be from the global one."""

import math
from collections.abc import Iterator

import numpy as np

from gridbound.api.comparison import SAME_OBJECTIVE
from gridbound.api.optimum import optimal_power_flow
from gridbound.api.optimum_results import GapResult
from gridbound.api.point_result import OpfResult
from gridbound.api.result import Record, Stopwatch, extended
from gridbound.cases.errors import require_at_least, require_choice
from gridbound.cases.network import Network
from gridbound.solvers.batches import Progress, no_progress


def optimality_gap(
    net: Network,
    *,
    relaxation: str = "soc",
    objective: str = "cost",
    starts: int = 0,
    seed: int = 0,
    progress: Progress | None = None,
) -> GapResult:
    """The best optimum from the usual start and `starts` random ones, against "soc" or "sdp"."""
    require_choice("relaxation", relaxation, ("soc", "sdp"))
    watch = Stopwatch()
    bound = optimal_power_flow(net, formulation=relaxation, objective=objective)
    runs = [optimal_power_flow(net, objective=objective, progress=progress)]
    runs += from_random_starts(net, objective, starts, seed, progress or no_progress)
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


def from_random_starts(
    net: Network, objective: str, starts: int, seed: int, report: Progress
) -> Iterator[OpfResult]:
    require_at_least("starts", starts, 0)
    require_at_least("seed", seed, 0)
    rng, buses, units = np.random.default_rng(seed), net.buses, net.generators
    most = max(abs(buses.p_load_mw).sum(), net.base_mva)
    for done in range(starts):
        report("Random starts", done, starts)
        vm = rng.uniform(buses.vm_min_pu.clip(0.5, 1.5), buses.vm_max_pu.clip(0.5, 1.5))
        va = buses.va_deg + rng.uniform(-30, 30, len(buses)) * ~net.topology.reference
        p, q = (
            low.clip(-most, most)
            + rng.random(len(units)) * (high.clip(-most, most) - low.clip(-most, most))
            for low, high in (
                (units.p_min_mw, units.p_max_mw),
                (units.q_min_mvar, units.q_max_mvar),
            )
        )
        start = net.edit(
            buses={"vm_pu": vm, "va_deg": va},
            generators={"p_mw": p, "q_mvar": q, "vm_pu": vm[net.topology.generator_at]},
        )
        yield optimal_power_flow(
            start, objective=objective, options={"max_iter": 200}, diagnose=False
        )
