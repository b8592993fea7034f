"""Neto, Schilling, Souza and Ochi, section 5: the same experiments on our own contingencies.

No margin can be compared, but every search must find a stable dispatch within the limits.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from statistics import fmean

from gridbound.api.stability.dispatch import secure_dispatch
from gridbound.cases.arrays import Ints
from gridbound.cases.formats.catalog import load
from gridbound.papers.exhibit import Exhibit, Setting, published_rows
from gridbound.solvers.parallel.batches import Batches
from gridbound.verify.published import Entry, not_run, other_data

SEEDS = 5
WHY_NOT_COMPARED = "the paper gives no contingencies, limits or formula of the margin"
STATISTICS: dict[str, Callable[[list[float]], float]] = {"min": min, "max": max, "mean": fmean}
Search = tuple[str, str, str, int]  # the case, the method, its options and the seed


def exhibits(setting: Setting) -> Iterator[Exhibit]:
    tables = defaultdict(list)
    for row in published_rows("security"):
        tables[row["table"]].append(row)
    margins: dict[Search, float | None] = {}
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


def _runs(row: dict[str, str]) -> list[Search]:
    return [(row["case"], row["method"], row["options"], seed) for seed in range(SEEDS)]


def _margin(_rows: Ints, runs: list[Search]) -> float | None:
    """As published: with no last refinement, and no halving of the local search's step.

    None if the verifier does not accept the dispatch.
    """
    ((case, method, stated, seed),) = runs
    options: dict[str, object] = {"refine": False}
    if method == "grasp":
        options["halvings"] = 0
    for name, value in (pair.split("=") for pair in stated.split()):
        options[name] = int(value) if value.isdigit() else value
    result = secure_dispatch(load(case), method=method, seed=seed, options=options, workers=1)
    return result.margin_mw if result.solved else None


def _entries(row: dict[str, str], margins: dict[Search, float | None]) -> Iterator[Entry]:
    items = {name: (f"{row['options']}: {name}", float(row[name])) for name in STATISTICS}
    if any(run not in margins for run in _runs(row)):
        for item, published in items.values():
            yield not_run(item, published, "it takes long, and runs with --full")
        return
    found = [margin for run in _runs(row) if (margin := margins[run]) is not None]
    fault = ""
    if failures := SEEDS - len(found):
        fault = f"{failures} of our {SEEDS} seeds found no stable dispatch within the limits"
    for name, statistic in STATISTICS.items():
        ours = statistic(found) if found else None
        yield other_data(*items[name], ours, WHY_NOT_COMPARED, fault)
