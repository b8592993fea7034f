"""Simulations and margins at the network's own dispatch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.dynamics.contingencies import Contingency, contingency, read_contingencies
from gridbound.cases.dynamics.machines import Machines, read_machines
from gridbound.cases.errors import InputError
from gridbound.cases.formats.table import Source
from gridbound.cases.limits import element_name
from gridbound.cases.network.network import Network, require_network
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record, Stopwatch, extended, number
from gridbound.results.stability import MarginResult, SimulationResult
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.solvers.stability import margins
from gridbound.solvers.stability.flows import Points
from gridbound.solvers.stability.grid import Grid
from gridbound.solvers.stability.simulator import LONGEST_CLEARING_S, Simulator
from gridbound.solvers.stability.swing_kernels import LOST

MOST_UNITS = 12  # whose margins a single simulation seeks
METHOD = "runge-kutta"


def simulate(
    net: Network,
    *,
    fault: int | None = None,
    trip: str | None = None,
    clear_s: float | None = None,
    critical: bool = False,
    fault_impedance_pu: complex = 0j,
    machines: Source | None = None,
    model: str | None = None,
    frequency_hz: float = 60.0,
    duration_s: float = 3.0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> SimulationResult:
    """Simulate a fault at a bus from time 0, cleared at `clear_s`, when `trip` also happens.

    `trip` is a branch ("5-7") or a generator ("gen:2"). `critical` finds the critical clearing
    time, and simulates that unless `clear_s` is given. `model` is "classical" or "two-axis".
    """
    require_network(net)
    watch = Stopwatch()
    event = contingency(net, fault, trip, clear_s or 0.0, complex(fault_impedance_pu))
    if fault is None and critical:
        raise InputError("a critical clearing time needs a fault bus")
    if fault is not None and clear_s is None and not critical:
        raise InputError("a fault needs a clearing time (--clear), or --critical to find one")
    data = read_machines(net, machines, model, frequency_hz)
    simulator = simulator_of(net, data, [event], duration_s, workers, progress)
    watch.built()
    flow = power_flow(net)
    if not flow.solved:
        return extended(flow, SimulationResult, method=METHOD)
    point, limit, notes = point_of(simulator, flow), None, []
    if critical:
        found, longest = simulator.critical_clearing(point, 0), min(LONGEST_CLEARING_S, duration_s)
        if (limit := number(found)) is None:
            cause = f"stable up to {longest:g} s" if found > 0 else "unstable even at 0 s"
            notes.append(f"there is no critical clearing time: the system is {cause}")
        if clear_s is None:
            event = replace(event, clear_s=min(found, 0.99 * longest) if found > 0 else 0.0)
            simulator = simulator_of(net, data, [event], duration_s, workers, progress)
    parts = assessed(simulator, point, (*flow.warnings, *notes), MOST_UNITS)
    curves = parts["_curves"][0][1]
    return extended(
        flow,
        SimulationResult,
        **parts,
        method=METHOD,
        iterations=len(curves.time_s) - 1,
        clear_s=event.clear_s,
        critical_clearing_s=limit,
        max_spread_deg=number(np.degrees(curves.widest)),
        seconds=watch.read(),
    )


def stability_margins(
    net: Network,
    *,
    contingencies: Source | None = None,
    machines: Source | None = None,
    model: str | None = None,
    frequency_hz: float = 60.0,
    duration_s: float = 3.0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> MarginResult:
    """The margins of the network's dispatch, for each generator and contingency."""
    require_network(net)
    watch, data = Stopwatch(), read_machines(net, machines, model, frequency_hz)
    events = read_contingencies(net, contingencies)
    simulator = simulator_of(net, data, events, duration_s, workers, progress)
    watch.built()
    flow = power_flow(net)
    parts = assessed(simulator, point_of(simulator, flow), flow.warnings) if flow.solved else {}
    return extended(flow, MarginResult, **parts, method=METHOD, seconds=watch.read())


def simulator_of(
    net: Network,
    machines: Machines,
    events: list[Contingency],
    duration_s: float,
    workers: Workers,
    progress: Progress | None,
) -> Simulator:
    grid = Grid(net, machines, events, duration_s)
    # A simulation's time grows with the square of the machines, and its memory with the buses.
    rows = min(2**12 // len(grid.units) ** 2, 2**18 // (len(grid.buses) * len(grid.units)))
    return Simulator(grid, Batches.of(max(rows, 1), workers, progress))


def point_of(simulator: Simulator, flow: PowerFlowResult) -> Points:
    grid, point = simulator.grid, flow._point
    return Points(
        point.voltage_pu[None, grid.buses],
        point.generator_mva[None, grid.units] / grid.net.base_mva,
        flow.network.topology.generator_on[None, grid.units],
    )


def assessed(
    simulator: Simulator, point: Points, warnings: tuple[str, ...], most_units: float = np.inf
) -> dict[str, Any]:
    """The parts of a MarginResult."""
    grid, base, on = simulator.grid, simulator.grid.net.base_mva, point.on[0]
    curves = [simulator.curves(point, k) for k in range(len(grid.events))]
    moved = np.array([np.nan_to_num(abs(c.angle - c.angle[0])).max(axis=0) for c in curves])
    units = np.argsort(np.argsort(-moved, kind="stable"), kind="stable") < most_units
    estimated = margins.by_energy(simulator, point, None, units).clip(min=-grid.reach)
    confirmed = margins.by_bisection(simulator, point, None, units)
    smallest = float(margins.smallest(confirmed)[0])

    def in_mw(margin: float) -> float | None:
        return float(margin * base) if abs(margin) < 0.999 * grid.reach else None

    rows: list[Record] = [
        {
            "contingency": grid.events[k].name,
            "generator": int(grid.units[unit]) + 1,
            "bus": int(grid.net.generators.bus[grid.units[unit]]),
            "stable": bool(curves[k].widest < LOST),
            "margin_mw": in_mw(confirmed[0, k, unit]),
            "estimated_margin_mw": in_mw(estimated[0, k, unit]),
        }
        for k, unit in np.argwhere(units & on)
    ]
    return {
        "stable": smallest > 0,
        "margin_mw": smallest * base,
        "estimated_margin_mw": float(margins.smallest(estimated)[0]) * base,
        "warnings": (
            *warnings,
            *_cautions(simulator, point, units, smallest, curves[0].first_field),
        ),
        "_margins": tuple(rows),
        "_curves": tuple(
            (event.name, replace(c, angle=c.angle[:, on], speed=c.speed[:, on]))
            for event, c in zip(grid.events, curves, strict=True)
        ),
    }


def _cautions(
    simulator: Simulator, point: Points, units: Bools, smallest: float, field: Floats
) -> Iterator[str]:
    grid, machines = simulator.grid, simulator.machines
    yield from grid.machines.warnings
    if abs(smallest) >= 0.999 * grid.reach:
        yield (
            f"no one unit's change of up to {grid.reach * grid.net.base_mva:,.0f} MW alters the "
            "verdict, so the margin is only known to lie beyond that"
        )
    if (point.on & ~units).any():
        yield f"margins are of the {MOST_UNITS} machines that the disturbance moves most"
    for unit in grid.units[
        point.on[0] & (field != field.clip(machines["field_min"], machines["field_max"]))
    ].tolist():
        name = element_name(grid.net, "generators", unit)
        yield f"{name} starts beyond its field limits, and so not at rest"
