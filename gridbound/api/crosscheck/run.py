"""Run every solver that applies on each case, and compare their answers."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from gridbound.api.crosscheck.attempts import Request, attempts
from gridbound.api.crosscheck.checkpoint import Checkpoint, fingerprint
from gridbound.api.crosscheck.comparison import (
    ACCEPTED,
    COLUMNS,
    SKIPPED,
    CrosscheckResult,
    compare,
)
from gridbound.cases.arrays import Ints
from gridbound.cases.errors import InputError, require_at_least, require_choice
from gridbound.cases.formats.table import Source
from gridbound.cases.network.measurements import read_measurements
from gridbound.cases.network.network import Network
from gridbound.results.result import NOT_CONVERGED, SOLVED, Interrupted, Record, Stopwatch, some_of
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress

# The arguments that each problem takes.
PROBLEMS = {
    "opf": ("objective", "solvers", "stored", "starts"),
    "pf": ("stored",),
    "bounds": ("vary", "quantities"),
    "estimate": ("measurements",),
}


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
    checkpoint: str | os.PathLike[str] | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> CrosscheckResult:
    """Compare the solvers on a network, a model from `gridbound.models.opf`, or a list of them.

    `problem` is "opf", "pf", "bounds" or "estimate". `solvers` names further Pyomo solvers.
    `stored` also judges the solution in the case's own tables, and `starts` adds random ones.
    Each finished case is kept in the file `checkpoint`, and is not run again if it is found there.
    """
    require_choice("problem", problem, PROBLEMS)
    require_at_least("starts", starts, 0)
    require_at_least("the seed", seed, 0)
    subjects = list(subject) if isinstance(subject, list | tuple) else [subject]
    nets = [getattr(each, "network", each) for each in subjects]
    if not (nets and all(isinstance(net, Network) for net in nets)):
        raise InputError("crosscheck takes networks, or models from gridbound.models.opf")
    has_model = any(each is not net for each, net in zip(subjects, nets, strict=True))
    if has_model and problem != "opf":
        raise InputError(f"a model is cross-checked as the problem 'opf', not {problem!r}")
    solvers, quantities = _names(solvers), _names(quantities or ())
    _refuse_others(
        "a model" if has_model else problem,
        ("solvers",) if has_model else (*PROBLEMS[problem], "checkpoint", "workers"),
        objective=objective is not None,
        solvers=bool(solvers),
        stored=stored,
        starts=starts > 0,
        vary=vary is not None,
        quantities=bool(quantities),
        measurements=measurements is not None,
        checkpoint=checkpoint is not None,
        workers=workers is not None,
    )
    if problem == "estimate" and measurements is None:
        raise InputError("the problem 'estimate' needs measurements")
    request = Request(
        problem, objective or "cost", solvers, stored, starts, seed, vary or (95, 105),
        quantities or ("vm",), None,
    )  # fmt: skip
    requests = [replace(request, measurements=_as_columns(net, measurements)) for net in nets]
    return _run(subjects, nets, requests, checkpoint, Batches.of(1, workers, progress))


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _refuse_others(subject: str, allowed: Sequence[str], **is_given: bool) -> None:
    for name, given in is_given.items():
        if given and name not in allowed:
            raise InputError(f"{name} does not apply to {subject!r}")


def _as_columns(net: Network, measurements: Source | None) -> Record | None:
    if measurements is None:
        return None
    rows = [(m.quantity.name, m.value, m.sigma) for m in read_measurements(net, measurements)]
    return dict(
        zip(("quantity", "value", "sigma"), map(list, zip(*rows, strict=True)), strict=True)
    )


def _run(
    subjects: list[Any],
    nets: list[Network],
    requests: list[Request],
    path: str | os.PathLike[str] | None,
    batches: Batches,
) -> CrosscheckResult:
    watch, checkpoint = Stopwatch(), Checkpoint(path, COLUMNS)
    keys = list(map(fingerprint, nets, requests) if path else map(str, range(len(nets))))
    left = [k for k, key in enumerate(keys) if key not in checkpoint.finished]
    resumed = len(nets) - len(left)
    notes = [f"{resumed} of {len(nets)} cases were read from {path}, not run"] * bool(resumed)

    def result() -> CrosscheckResult:
        finished = [checkpoint.finished[key] for key in keys if key in checkpoint.finished]
        return _result(nets[0], finished, notes, watch)

    try:
        with batches.in_processes() as pool:
            # The workers take a case each, unless there is only one for them to share.
            inner = batches.workers if len(left) == 1 or pool.pool.is_serial else 1
            columns = [subjects[k] for k in left], [requests[k] for k in left]
            work = partial(_compared, inner)
            for (case,), rows in pool.map("Cross-checking", work, left, *columns, ordered=False):
                checkpoint.add(keys[case], rows)
    except KeyboardInterrupt:
        done = sum(key in checkpoint.finished for key in keys)
        kept = f"{done} of {len(nets)} cases were finished"
        kept += f", and the same run resumes from {path}" if path else ""
        raise Interrupted(replace(result(), agree=False), kept) from None
    return result()


def _compared(
    workers: Workers, _cases: Ints, subjects: list[Any], requests: list[Request]
) -> list[Record]:
    (subject,), (request,) = subjects, requests
    name = getattr(subject, "network", subject).name
    return compare(name, list(attempts(subject, request, workers)))


def _result(
    net: Network, cases: list[list[Record]], notes: list[str], watch: Stopwatch
) -> CrosscheckResult:
    runs, disputed = [row for rows in cases for row in rows], []
    for rows in cases:
        disputed += [
            f"{r['case']}, {r['method']}: {r['verdict']}"
            for r in rows
            if r["verdict"] not in ACCEPTED
        ]
        if sum(row["verdict"] != SKIPPED for row in rows) < 2:
            disputed.append(f"{rows[0]['case']}: only one solver applies")
    message = ""
    if runs and not any(row["status"] == SOLVED for row in runs):
        message = f"no solver found an answer; {runs[0]['method']}: {runs[0]['note']}"
    return CrosscheckResult(
        network=net,
        status=NOT_CONVERGED if message else SOLVED,
        message=message,
        method="crosscheck",
        iterations=len(runs),
        warnings=(*notes, *[f"the solvers do not agree: {some_of(disputed)}"] * bool(disputed)),
        agree=not disputed,
        seconds=watch.read(),
        _runs=tuple(runs),
    )
