"""Run every solver that applies, and compare their answers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gridbound.api import estimation, flow, optimum_attempts
from gridbound.api.comparison import ACCEPTED, SKIPPED, Attempt, CrosscheckResult, compare
from gridbound.api.gap import from_random_starts
from gridbound.api.point_result import PowerFlowResult
from gridbound.api.ranges import bounds
from gridbound.api.result import NOT_CONVERGED, SOLVED, Record, Stopwatch, extended, some_of
from gridbound.cases.errors import InputError, require_choice
from gridbound.cases.formats.table import Source
from gridbound.cases.network import Network
from gridbound.cases.uncertainty import Box
from gridbound.models import opf
from gridbound.solvers.batches import Progress, no_progress

# The arguments that each problem takes.
PROBLEMS = {
    "opf": ("objective", "solvers", "stored", "starts"),
    "pf": ("stored",),
    "bounds": ("vary", "quantities"),
    "estimate": ("measurements",),
}
MOST_BUSES_GAUSS_SEIDEL = 300
SAME_BOUND_PU = 2e-4


def crosscheck(
    subject: Any,
    *,
    problem: str = "opf",
    objective: str | None = None,
    solvers: Iterable[str] = (),
    stored: bool = False,
    starts: int = 0,
    seed: int = 0,
    vary: tuple[float, float] | None = None,
    quantities: str | Iterable[str] | None = None,
    measurements: Source | None = None,
    progress: Progress | None = None,
) -> CrosscheckResult:
    """Compare the solvers on a network, a model from `gridbound.models.opf`, or a list of them.

    `problem` is "opf", "pf", "bounds" or "estimate". `solvers` names further Pyomo solvers.
    `stored` also judges the solution in the case's own tables, and `starts` adds random ones.
    """
    require_choice("problem", problem, PROBLEMS)
    given: Record = {
        "objective": objective,
        "solvers": [solvers] if isinstance(solvers, str) else list(solvers),
        "stored": stored,
        "starts": starts,
        "vary": vary,
        "quantities": quantities,
        "measurements": measurements,
    }
    subjects = list(subject) if isinstance(subject, list | tuple) else [subject]
    nets = [getattr(each, "network", each) for each in subjects]
    if not (nets and all(isinstance(net, Network) for net in nets)):
        raise InputError("crosscheck takes networks, or models from gridbound.models.opf")
    has_model = any(each is not net for each, net in zip(subjects, nets, strict=True))
    if has_model and problem != "opf":
        raise InputError(f"a model is cross-checked as the problem 'opf', not {problem!r}")
    for name in given.keys() - (("solvers",) if has_model else PROBLEMS[problem]):
        if given[name] is not None and not (
            isinstance(given[name], int | list) and not given[name]
        ):
            raise InputError(f"{name} does not apply to {'a model' if has_model else problem!r}")
    watch, report, runs, disputed = Stopwatch(), progress or no_progress, list[Record](), []
    for done, (each, net) in enumerate(zip(subjects, nets, strict=True)):
        report("Cross-checking", done, len(nets))
        rows = compare(net.name, list(_attempts(each, problem, given, seed)))
        disputed += [
            f"{net.name}, {r['method']}: {r['verdict']}"
            for r in rows
            if r["verdict"] not in ACCEPTED
        ]
        if sum(row["verdict"] != SKIPPED for row in rows) < 2:
            disputed.append(f"{net.name}: only one solver applies")
        runs += rows
    is_solved = any(row["status"] == SOLVED for row in runs)
    return CrosscheckResult(
        network=nets[0],
        status=SOLVED if is_solved else NOT_CONVERGED,
        message=""
        if is_solved
        else f"no solver found an answer; {runs[0]['method']}: {runs[0]['note']}",
        method="crosscheck",
        iterations=len(runs),
        warnings=(f"the solvers do not agree: {some_of(disputed)}",) * bool(disputed),
        agree=not disputed,
        seconds=watch.read(),
        _runs=tuple(runs),
    )


def _attempts(subject: Any, problem: str, given: Record, seed: int) -> Iterator[Attempt]:
    if not isinstance(subject, Network):
        yield from optimum_attempts.on_model(subject, ("ipopt", "kronecker"), given["solvers"])
        for method in optimum_attempts.MOST_BUSES:
            yield Attempt(method, note="it solves a network, and cannot read a Pyomo model")
    elif problem == "opf":
        yield from _optima(subject, given["objective"] or "cost", given, seed)
    elif problem == "pf":
        yield from _flows(subject, given["stored"])
    elif problem == "bounds":
        yield from _bounds(subject, given["vary"] or (95, 105), given["quantities"] or "vm")
    else:
        yield from _estimates(subject, given["measurements"])


def _optima(net: Network, objective: str, given: Record, seed: int) -> Iterator[Attempt]:
    yield from optimum_attempts.on_network(net, objective)
    if given["solvers"]:
        yield from optimum_attempts.on_model(opf(net, objective=objective), (), given["solvers"])
    if given["stored"]:
        yield optimum_attempts.stored(net, objective)
    for count, run in enumerate(
        from_random_starts(net, objective, given["starts"], seed, no_progress), 1
    ):
        name = f"ipopt from start {count}"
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


def _bounds(net: Network, vary: tuple[float, float], quantities: Any) -> Iterator[Attempt]:
    box, quantities = (
        Box.percent(net, *vary),
        [quantities] if isinstance(quantities, str) else list(quantities),
    )
    yield Attempt("boundary", bounds(net, box, quantities))
    for method in ("ipopt", "allan", "monte-carlo", "certified"):
        result = bounds(net, box, quantities, method=method)
        if method == "certified" and not result.solved:
            yield Attempt(method, note=result.message)
        else:
            yield Attempt(method, result, tolerance=SAME_BOUND_PU)
    yield Attempt("linear", note="it is approximate, on no known side")


def _estimates(net: Network, measurements: Source | None) -> Iterator[Attempt]:
    if measurements is None:
        raise InputError("the problem 'estimate' needs measurements")
    for method in estimation.METHODS:
        if method == "pmu-first":
            yield Attempt(method, note="it minimises another objective")
        else:
            yield Attempt(method, estimation.estimate(net, measurements, method=method))
