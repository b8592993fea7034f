"""The dispatch for transient stability."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.stability.simulation import assessed, point_of, simulator_of
from gridbound.cases.dynamics.contingencies import read_contingencies
from gridbound.cases.dynamics.machines import read_machines
from gridbound.cases.errors import require_at_least, require_choice
from gridbound.cases.formats.table import Source
from gridbound.cases.network.dispatch import require_ordered_limits
from gridbound.cases.network.network import Network, require_network
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import (
    NOT_CONVERGED,
    Interrupted,
    Record,
    Stopwatch,
    extended,
    some_of,
)
from gridbound.results.stability import SecureResult
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress, no_progress
from gridbound.solvers.stability import search
from gridbound.solvers.stability.dispatches import Dispatches
from gridbound.solvers.stability.flows import Points
from gridbound.solvers.stability.grid import Grid
from gridbound.solvers.stability.simulator import Simulator

METHODS = ("lude", "grasp", "ipopt")
PROMISED = ("p_", "q_", "vm_")


def secure_dispatch(
    net: Network,
    *,
    method: str = "lude",
    contingencies: Source | None = None,
    machines: Source | None = None,
    model: str | None = None,
    frequency_hz: float = 60.0,
    duration_s: float = 3.0,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> SecureResult:
    """By "lude" or "grasp", the dispatch with the largest smallest margin; by "ipopt", the cheapest
    that survives every contingency. Whole simulations confirm the answer.
    """
    require_network(net)
    require_choice("method", method, METHODS)
    require_at_least("the seed", seed, 0)
    require_ordered_limits(net)
    watch, report = Stopwatch(), progress or no_progress
    data = read_machines(net, machines, model, frequency_hz)
    events = read_contingencies(net, contingencies)
    simulator = simulator_of(net, data, events, duration_s, workers, None)
    watch.built()
    if method == "ipopt":
        from gridbound.api.stability.by_ipopt import cheapest_stable

        result = cheapest_stable(simulator, options, report)
    else:
        result = _safest(simulator, method, options, seed, report)
    if result.solved and not result.stable:
        units = [row for row in result._generator_records() if row["in_service"]]
        outputs = some_of((f"{row['p_mw']:.1f} MW at bus {row['bus']}" for row in units), 10)
        result = _failed(
            result,
            "no stable dispatch was found, which does not prove that there is none. The least "
            f"unstable has a margin of {result.margin_mw:.1f} MW: {outputs}",
        )
    return replace(result, method=method, seconds=watch.read())


def _failed(result: SecureResult, message: str) -> SecureResult:
    return replace(result, status=NOT_CONVERGED, message=message, objective=None)


def _safest(
    simulator: Simulator,
    method: str,
    options: Mapping[str, Any] | None,
    seed: int,
    report: Progress,
) -> SecureResult:
    grid, problem = simulator.grid, Dispatches(simulator)
    course = search.Course()
    try:
        x = search.search(problem, method, options, seed, report, course)
    except KeyboardInterrupt:
        if course.best is None or not (point := problem.points(course.best[None])).solved[0]:
            raise
        raise _interrupted(grid, method, point, _history(grid, course.history)) from None
    point, rows = problem.points(x[None]), tuple(_history(grid, course.history))
    if not point.solved[0]:
        result = extended(power_flow(grid.net), SecureResult, _history=rows, iterations=len(rows))
        return _failed(result, "no dispatch was found that meets the load and has a power flow")
    flow = _checked(grid, point, None)
    parts = assessed(simulator, point_of(simulator, flow), flow.warnings) if flow.solved else {}
    result = extended(flow, SecureResult, **parts, _history=rows, iterations=len(rows))
    faults, after = [_fault(flow, "before any contingency")], problem.settled(point)
    for k, event in enumerate(grid.events):
        when = f"after the {event.name}"
        faults.append(
            _fault(_checked(grid, after[[k]], k), when)
            if after.solved[k]
            else f"no power flow {when}"
        )
    if any(faults):
        return _failed(
            result,
            "no dispatch was found that keeps the P, Q and voltage limits. The nearest has "
            + some_of(filter(None, faults)),
        )
    return result


def _interrupted(grid: Grid, method: str, point: Points, rows: list[Record]) -> Interrupted:
    result = extended(
        _checked(grid, point, None),
        SecureResult,
        method=method,
        iterations=len(rows),
        estimated_margin_mw=rows[-1]["estimated_margin_mw"],
        _history=tuple(rows),
    )
    kept = f"the last point is the best of {len(rows)} iterations, and no simulation confirms it"
    return Interrupted(result, kept)


def _history(grid: Grid, fitness: list[float]) -> list[Record]:
    """The margin is missing while no dispatch keeps the limits."""
    return [
        {
            "iteration": count,
            "estimated_margin_mw": fit * grid.net.base_mva if fit > -2 * grid.reach else None,
        }
        for count, fit in enumerate(fitness, start=1)
    ]


def _checked(grid: Grid, point: Points, event: int | None) -> PowerFlowResult:
    """The ordinary power flow, with its physics check, at the search's set points."""
    net, units, buses = grid.net, grid.net.generators.columns(), grid.net.buses.columns()
    columns = {name: np.array(units[name]) for name in ("p_mw", "q_mvar", "vm_pu", "in_service")}
    output, voltage = point.output[0] * net.base_mva, point.voltage[0]
    columns["p_mw"][grid.units], columns["q_mvar"][grid.units] = output.real, output.imag
    columns["vm_pu"][grid.units] = abs(voltage[grid.at])
    columns["in_service"][grid.units] = point.on[0]
    vm, va = np.array(buses["vm_pu"]), np.array(buses["va_deg"])
    vm[grid.buses], va[grid.buses] = abs(voltage), np.angle(voltage, deg=True)
    va = np.degrees(net.topology.unwrap(np.radians(va), np.radians(net.buses.va_deg)))
    branches = None if event is None else {"in_service": grid.events[event].branches_left(net)}
    return power_flow(
        net.edit(buses={"vm_pu": vm, "va_deg": va}, generators=columns, branches=branches)
    )


def _fault(flow: PowerFlowResult, when: str) -> str:
    if not flow.solved:
        return f"no power flow {when}"
    broken = some_of((v for v in flow.check.violations if v.limit.startswith(PROMISED)), 1)
    return broken and f"{when}, {broken}"
