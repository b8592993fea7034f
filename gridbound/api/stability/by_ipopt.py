"""The cheapest dispatch that survives: Ipopt proposes, and the simulator decides."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gridbound.api.optimum.of_model import solve
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.stability.simulation import assessed, point_of
from gridbound.cases.errors import InputError
from gridbound.models.swing import with_swings
from gridbound.results.points import OpfResult
from gridbound.results.result import Record, extended
from gridbound.results.stability import SecureResult
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability.simulator import Simulator
from gridbound.solvers.stability.swing_kernels import LOST

SPREADS_DEG = (170.0, 155.0, 140.0, 120.0, 100.0, 80.0, 60.0)
FIRST_SWING_S = 1.25
MOST_FAILURES = 2


def cheapest_stable(
    simulator: Simulator, options: Mapping[str, Any] | None, report: Progress
) -> SecureResult:
    """Contingencies join the model as they prove unstable, each for its first swing.

    Where a later swing fails, the limit on the spread is lowered.
    """
    grid = simulator.grid
    if not grid.machines.are_classical:
        raise InputError("the method 'ipopt' has only classical machines; use --model classical")
    start = optimal_power_flow(grid.net, options=options, progress=report)
    best = latest = _confirmed(simulator, start, None)
    spreads, modelled, failures = list(SPREADS_DEG), set[int](), 0
    while best.solved and not best.stable and failures < MOST_FAILURES:
        lost = {k for k, (_, curves) in enumerate(latest._curves) if curves.widest >= LOST}
        spreads = spreads[lost <= modelled :]
        if not spreads:
            break
        modelled |= lost
        events = [grid.events[k] for k in sorted(modelled)]
        horizon = min(max(event.clear_s for event in events) + FIRST_SWING_S, grid.duration_s)
        report("Building the model", 0, None)
        model = with_swings(start.to_network(), grid.machines, events, horizon, spreads[0])
        found = solve(model, options={"max_iter": 150, **(options or {})}, progress=report)
        if found.solved:
            start, latest = found, _confirmed(simulator, found, spreads[0])
            best = max(best, latest, key=lambda result: result.margin_mw or 0)
        elif (failures := failures + 1) == MOST_FAILURES:
            best = replace(best, warnings=(*best.warnings, found.message))
    return best


def _confirmed(simulator: Simulator, optimum: OpfResult, spread: float | None) -> SecureResult:
    parts: Record = {"spread_limit_deg": spread}
    if optimum.solved:
        parts |= assessed(simulator, point_of(simulator, optimum), optimum.warnings)
    return extended(optimum, SecureResult, **parts)
