"""Dimitrovski and Tomsovic 2004, Tables I to VI. Its cases are public, so all is compared."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import SIDES
from gridbound.papers import boundary_reasons as reasons
from gridbound.papers.boundary_reasons import LAST_DIGIT
from gridbound.papers.boundary_runs import (
    MONTE_CARLO,
    PUBLISHED_SEARCH,
    WIDEST,
    BoundaryRuns,
    Target,
)
from gridbound.papers.exhibit import Exhibit, Setting, published_rows
from gridbound.verify.published import Entry, Reason, claim, figure

CASE_14 = "ieee14_legacy"
LAST_DIGIT_PERCENT = 0.1
TITLES = {
    "I": "voltage bounds on 14 buses, in pu",
    "III": "flow bounds on 14 buses, in pu",
    "IV": "the earlier methods' errors in flows, in percent",
    "V": "the widest ranges on 57, 118 and 300 buses, in pu",
    "VI": "bus 3 of 300, with only its neighbourhood uncertain, in pu",
}
BOXES = ("80:120", "60:140", "0:200", "0:300")
# For each box, the least and the greatest error of the minima, then of the maxima.
TABLE_II: dict[str, list[tuple[float, ...]]] = {
    "allan": [(0, 0, 0, 0), (0, 0, 0, 0), (0, 0, 0, 0), (0, 0, -0.1, 0)],
    "linear": [(0, 0, 0, 0), (0, 0.1, 0, 0.1), (0.1, 1.1, 0.1, 0.6), (0.4, 3.9, 0.2, 1.8)],
    "monte-carlo": [
        (0.1, 0.3, -0.3, -0.1),
        (0.2, 0.4, -0.6, -0.2),
        (0.6, 1.8, -1.3, -0.3),
        (1.0, 5.0, -2.0, -0.8),
    ],
}
SECTION_V = (("vm:14", "0:375", 0.784), ("vm:5", "0:395", 0.703))


def exhibits(setting: Setting) -> Iterator[Exhibit]:
    rows = published_rows("boundary")
    runs = BoundaryRuns(rows, setting)
    for table, title in TITLES.items():
        compare = _error if table == "IV" else _bound
        entries = [
            compare(runs, target, row["method"], float(row[target.side]))
            for row in rows
            if row["table"] == table
            for target in (Target(row["case"], row["vary"], row["quantity"], s) for s in SIDES)
        ]
        yield Exhibit(f"Table {table}", title, entries)
        if table == "I":
            voltages = list(dict.fromkeys(row["quantity"] for row in rows if row["table"] == "I"))
            title = "the range of the earlier methods' errors in voltages, in percent"
            yield Exhibit("Table II", title, list(_table_ii(runs, voltages)))
    stressed = []
    for name, vary, published in SECTION_V:
        ours = runs.extreme(Target(CASE_14, vary, name, "min"), WIDEST)
        stressed.append(figure(f"min of {name} at {vary}", published, ours, LAST_DIGIT))
    yield Exhibit("Section V", "the lowest voltages that still have a power flow, in pu", stressed)


def _item(target: Target, method: str) -> str:
    by = "" if method == PUBLISHED_SEARCH else f" by {method}"
    return f"{target.case}, {target.side} of {target.quantity} at {target.vary}{by}"


def _bound(runs: BoundaryRuns, target: Target, method: str, published: float) -> Entry:
    possible = []
    if target.case == "ieee300":
        if target.quantity != "vm:3":  # Table VI has no linear bounds to test the data by
            possible.append(reasons.other_300_bus_data(runs, target, method, published))
    elif method == MONTE_CARLO:
        possible.append(reasons.another_sample(runs, target, published, LAST_DIGIT / 2))
    elif method == PUBLISHED_SEARCH:
        possible.append(reasons.stopped_short(runs, target, published))
    ours, widest = runs.extreme(target, method), runs.extreme(target, WIDEST)
    entry = figure(_item(target, method), published, ours, LAST_DIGIT, *possible)
    if method == PUBLISHED_SEARCH and target.outward * (widest - ours) > LAST_DIGIT:
        local = f"this extreme is only local: the default search attains {widest:.4f}"
        return replace(entry, reason="; ".join(filter(None, (entry.reason, local))))
    return entry


def _error(runs: BoundaryRuns, target: Target, method: str, published: float) -> Entry:
    """Table IV: a method's error in percent of the search's extreme.

    A percentage of a small flow is sensitive, so the tolerance is that of the flows' digits.
    """
    ours, exact = runs.extreme(target, method), runs.extreme(target, PUBLISHED_SEARCH)
    printed = runs.printed(target, PUBLISHED_SEARCH)
    flow = printed * (1 + published / 100)  # what the paper's run of this method must have given
    rounding = _rounding(published, printed) / 100 * abs(printed)

    def matches_against_printed() -> bool:
        return abs(ours - flow) <= rounding and reasons.stopped_short(runs, target, printed).holds()

    text = "it matches against Table III's own extreme, which stopped short of ours"
    possible = [Reason(text, matches_against_printed)]
    if method == MONTE_CARLO:
        possible.append(reasons.another_sample(runs, target, flow, rounding))
    elif method == "allan":
        possible.append(reasons.oscillating_signs(runs, target, flow, rounding))
    error = 100 * (ours / exact - 1)
    return figure(_item(target, method), published, error, _rounding(published, exact), *possible)


def _rounding(error_percent: float, exact: float) -> float:
    """In percent: half a digit of the error, and half a digit of each of its two flows."""
    of_flows = LAST_DIGIT / 2 * (1 + abs(1 + error_percent / 100))
    return LAST_DIGIT_PERCENT / 2 + 100 * of_flows / abs(exact)


def _table_ii(runs: BoundaryRuns, voltages: list[str]) -> Iterator[Entry]:
    for method, by_box in TABLE_II.items():
        for vary, published in zip(BOXES, by_box, strict=True):
            for side, (least, most) in zip(SIDES, (published[:2], published[2:]), strict=True):
                targets = [Target(CASE_14, vary, name, side) for name in voltages]
                yield _range_of_errors(runs, targets, method, least, most)


def _range_of_errors(
    runs: BoundaryRuns, targets: list[Target], method: str, least: float, most: float
) -> Entry:
    """Table II: the least and the greatest error, in percent, over the buses."""
    ours = np.array([runs.extreme(target, method) for target in targets])
    exact = np.array([runs.extreme(target, PUBLISHED_SEARCH) for target in targets])
    errors = 100 * (ours / exact - 1)

    def agrees(allowance: Floats | float) -> bool:
        """Whether errors that are each within their allowance of ours can have that range."""
        low, high = errors - allowance - LAST_DIGIT_PERCENT, errors + allowance + LAST_DIGIT_PERCENT
        return bool(low.min() <= least <= high.min() and low.max() <= most <= high.max())

    def is_another_sample() -> bool:
        by_chance = np.array([reasons.sampling_allowance(runs, target) for target in targets])
        return agrees(100 * by_chance / exact) and all(
            reasons.is_within_the_range(runs, target, value, reasons.ATTAINED_PU)
            for target, value in zip(targets, ours, strict=True)
        )

    possible = [Reason(reasons.SAMPLED, is_another_sample)] if method == MONTE_CARLO else []
    return claim(
        f"{targets[0].side} of vm at {targets[0].vary} by {method}",
        f"{least:g} to {most:g}",
        f"{errors.min():z.2f} to {errors.max():z.2f}",
        agrees(0.0),
        *possible,
    )
