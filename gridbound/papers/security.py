"""Neto, Schilling, Souza and Ochi, section 5: the same experiments on our own contingencies."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from gridbound.api.stability.dispatch import secure_dispatch
from gridbound.cases.arrays import Ints
from gridbound.cases.formats.catalog import load
from gridbound.papers.exhibit import NOT_RUN, OTHER_DATA, Entry, Exhibit, Setting, published_rows
from gridbound.solvers.parallel.batches import Batches

SEEDS = 5
REASON = "the paper gives no contingencies, limits or formula of the margin"
Run = tuple[str, str, str, int]  # the case, the method, its options and the seed


def exhibits(setting: Setting) -> Iterator[Exhibit]:
    tables = defaultdict(list)
    for row in published_rows("security"):
        tables[row["table"]].append(row)
    margins: dict[Run, float | None] = {}
    with Batches.of(1, setting.workers, setting.progress).in_processes() as batches:
        for table, rows in tables.items():
            wanted = (row for row in rows if setting.full or row["short"])
            runs = [run for row in wanted for run in _runs(row) if run not in margins]
            for (k,), margin in batches.map(
                "Searching for dispatches", _margin, range(len(runs)), runs
            ):
                margins[runs[k]] = margin
            title = f"margins in MW by {rows[0]['method']} on {rows[0]['case']}, over five seeds"
            entries = [entry for row in rows for entry in _entries(row, margins)]
            yield Exhibit(f"Table {table}", title, entries)


def _runs(row: dict[str, str]) -> list[Run]:
    return [(row["case"], row["method"], row["options"], seed) for seed in range(SEEDS)]


def _margin(_rows: Ints, runs: list[Run]) -> float | None:
    """As published: with no last refinement, and no halving of the local search's step."""
    ((case, method, stated, seed),) = runs
    options: dict[str, object] = {"refine": False} | ({"halvings": 0} if method == "grasp" else {})
    for name, value in (pair.split("=") for pair in stated.split()):
        options[name] = int(value) if value.isdigit() else value
    result = secure_dispatch(load(case), method=method, seed=seed, options=options, workers=1)
    return result.margin_mw if result.solved else None


def _entries(row: dict[str, str], margins: dict[Run, float | None]) -> Iterator[Entry]:
    is_run = _runs(row)[0] in margins
    found = [margin for run in _runs(row) if (margin := margins.get(run)) is not None]
    reason = REASON if is_run else "it takes long, and runs with --full"
    if is_run and len(found) < SEEDS:
        reason += f"; {SEEDS - len(found)} of our seeds found no stable dispatch within limits"
    for name, statistic in (("min", min), ("max", max), ("mean", fmean)):
        ours = statistic(found) if found else None
        verdict = OTHER_DATA if is_run else NOT_RUN
        yield Entry(f"{row['options']}: {name}", float(row[name]), ours, verdict, reason)
