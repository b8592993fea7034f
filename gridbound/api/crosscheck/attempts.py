"""The solvers that apply to each problem, run one after the other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from gridbound.api import flow
from gridbound.api.crosscheck import optimum_attempts
from gridbound.api.crosscheck.comparison import Attempt
from gridbound.api.estimation import estimate as estimation
from gridbound.api.optimum.gap import from_start, random_starts
from gridbound.api.ranges.bounds import bounds
from gridbound.cases.network.network import Network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.models import opf
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record, extended
from gridbound.solvers.parallel.pools import Workers

MOST_BUSES_GAUSS_SEIDEL = 300
SAME_BOUND_PU = 2e-4


@dataclass(frozen=True)
class Request:
    """What is asked of one case. It names no file, since a worker may not see ours."""

    problem: str
    objective: str
    solvers: tuple[str, ...]
    stored: bool
    starts: int
    seed: int
    vary: tuple[float, float]
    quantities: tuple[str, ...]
    measurements: Record | None


def attempts(subject: Any, request: Request, workers: Workers) -> Iterator[Attempt]:
    if not isinstance(subject, Network):
        yield from optimum_attempts.on_model(subject, ("ipopt", "kronecker"), request.solvers)
        for method in optimum_attempts.MOST_BUSES:
            yield Attempt(method, note="it solves a network, and cannot read a Pyomo model")
    elif request.problem == "opf":
        yield from _optima(subject, request)
    elif request.problem == "pf":
        yield from _flows(subject, request.stored)
    elif request.problem == "bounds":
        yield from _bounds(subject, request, workers)
    else:
        yield from _estimates(subject, request)


def _optima(net: Network, request: Request) -> Iterator[Attempt]:
    objective = request.objective
    yield from optimum_attempts.on_network(net, objective)
    if request.solvers:
        yield from optimum_attempts.on_model(opf(net, objective=objective), (), request.solvers)
    if request.stored:
        yield optimum_attempts.stored(net, objective)
    for count, start in enumerate(random_starts(net, request.starts, request.seed), start=1):
        name, run = f"ipopt from start {count}", from_start(net, objective, start)
        yield Attempt(name, run) if run.solved else Attempt(name, note="this start led nowhere")


def _flows(net: Network, with_stored: bool) -> Iterator[Attempt]:
    for method in flow.METHODS:
        if method == "gauss-seidel" and len(net.buses) > MOST_BUSES_GAUSS_SEIDEL:
            yield Attempt(method, note=f"it is slow above {MOST_BUSES_GAUSS_SEIDEL} buses")
        else:
            yield Attempt(method, flow.power_flow(net, method=method))
    if with_stored:
        attempt = optimum_attempts.stored(net, None)
        yield replace(attempt, result=attempt.result and extended(attempt.result, PowerFlowResult))


def _bounds(net: Network, request: Request, workers: Workers) -> Iterator[Attempt]:
    box = Box.percent(net, *request.vary)
    yield Attempt("boundary", bounds(net, box, request.quantities, workers=workers))
    for method in ("ipopt", "allan", "monte-carlo", "certified"):
        result = bounds(net, box, request.quantities, method=method, workers=workers)
        if method == "certified" and not result.solved:
            yield Attempt(method, note=result.message)
        else:
            yield Attempt(method, result, tolerance=SAME_BOUND_PU)
    yield Attempt("linear", note="it is approximate, on no known side")


def _estimates(net: Network, request: Request) -> Iterator[Attempt]:
    for method in estimation.METHODS:
        if method == "pmu-first":
            yield Attempt(method, note="it minimises another objective")
        else:
            yield Attempt(method, estimation.estimate(net, request.measurements, method=method))
