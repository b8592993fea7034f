"""Dimitrovski and Tomsovic 2004, Tables I to VI."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridbound.api.ranges.bounds import bounds
from gridbound.cases.formats.catalog import load
from gridbound.cases.uncertainty.boxes import Box
from gridbound.papers.exhibit import (
    Entry,
    Exhibit,
    Setting,
    claim,
    figure,
    only_if,
    published_rows,
    solved,
)
from gridbound.results.bounds import SIDES

LAST_DIGIT = 1e-3
PUBLISHED_SEARCH, WIDEST = "boundary", "widest"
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
SAMPLED = "another random sample; ours also falls short of the search's extreme"
TODAYS_300 = "the paper's 300-bus data are not today's: even its linear method is off by as much"
STOPPED_SHORT = "the paper's search stopped short; a checked power flow attains ours"
OSCILLATION = (
    "where the method ends depends on a rule for oscillating signs, which the paper does not "
    "give; ours reproduces its Table V"
)


class _Runs:
    """Bounds in per unit by quantity and side. Each problem is solved once."""

    def __init__(self, rows: list[dict[str, str]], setting: Setting) -> None:
        self._rows, self._setting = rows, setting
        self._found: dict[tuple[str, ...], dict[str, Any]] = {}

    def printed(self, row: dict[str, str], side: str) -> float:
        """The extreme that Table III has for this row."""
        keys = ("vary", "quantity")
        same = (r for r in self._rows if r["table"] == "III" and all(r[k] == row[k] for k in keys))
        return float(next(same)[side])

    def __call__(self, case: str, vary: str, method: str) -> dict[str, Any]:
        if (case, vary, method) not in self._found:
            net, (low, high) = load(case), map(float, vary.split(":"))
            is_local = case == "ieee300" and vary != "98.5:101.5"
            result = bounds(
                net,
                Box.percent(net, low, high, around=3 if is_local else None),
                [row["quantity"] for row in self._rows if row["case"] == case],
                method="boundary" if method == WIDEST else method,
                single_start=method == PUBLISHED_SEARCH,
                workers=self._setting.workers,
            )
            self._found[case, vary, method] = {
                row["quantity"]: {
                    side: row[side] / (1 if row["unit"] == "pu" else net.base_mva) for side in SIDES
                }
                for row in solved(result)._rows
            }
        return self._found[case, vary, method]


def exhibits(setting: Setting) -> Iterator[Exhibit]:
    rows = published_rows("boundary")
    runs = _Runs(rows, setting)
    for table, title in TITLES.items():
        compare = _error if table == "IV" else _bound
        own = (row for row in rows if row["table"] == table)
        yield Exhibit(f"Table {table}", title, [compare(runs, r, s) for r in own for s in SIDES])
        if table == "I":
            title = "the range of the earlier methods' errors in voltages, in percent"
            yield Exhibit("Table II", title, list(_table_ii(runs)))
    stressed = [
        figure(
            f"min of {name} at {vary}",
            value,
            runs("ieee14_legacy", vary, WIDEST)[name]["min"],
            LAST_DIGIT,
        )
        for name, vary, value in (("vm:14", "0:375", 0.784), ("vm:5", "0:395", 0.703))
    ]
    yield Exhibit("Section V", "the lowest voltages that still have a power flow, in pu", stressed)


def _values(runs: _Runs, row: dict[str, str], side: str, *methods: str) -> list[float]:
    return [runs(row["case"], row["vary"], method)[row["quantity"]][side] for method in methods]


def _item(row: dict[str, str], side: str) -> str:
    method = "" if row["method"] == PUBLISHED_SEARCH else f" by {row['method']}"
    return f"{row['case']}, {side} of {row['quantity']} at {row['vary']}{method}"


def _bound(runs: _Runs, row: dict[str, str], side: str) -> Entry:
    ours, widest = _values(runs, row, side, row["method"], WIDEST)
    published, outward, reason = float(row[side]), 1 if side == "max" else -1, ""
    if row["method"] == "monte-carlo":
        reason = only_if(outward * (widest - ours) >= 0, SAMPLED)
    elif row["case"] == "ieee300":
        reason = only_if(abs(ours - published) < 5e-3 * max(abs(published), 1), TODAYS_300)
    elif row["method"] == PUBLISHED_SEARCH:
        reason = only_if(outward * (ours - published) > 0, STOPPED_SHORT)
    entry = figure(_item(row, side), published, ours, LAST_DIGIT, reason)
    if row["method"] == PUBLISHED_SEARCH and outward * (widest - ours) > LAST_DIGIT:
        local = f"this extreme is only local: the default search attains {widest:.4f}"
        return replace(entry, reason="; ".join(filter(None, (entry.reason, local))))
    return entry


def _error(runs: _Runs, row: dict[str, str], side: str) -> Entry:
    """A percentage of a small flow is sensitive, so the tolerance is that of the flows' digits."""
    ours, exact, widest = _values(runs, row, side, row["method"], PUBLISHED_SEARCH, WIDEST)
    published, reason = float(row[side]), ""
    is_inside = (1 if side == "max" else -1) * (widest - ours) >= -1e-6
    if row["method"] != "linear" and is_inside:
        is_oscillating = row["quantity"].startswith("q") and side == "min"
        reason = SAMPLED if row["method"] == "monte-carlo" else only_if(is_oscillating, OSCILLATION)
    else:
        printed = runs.printed(row, side)
        if abs(100 * (ours / printed - 1) - published) <= _rounding(published, printed):
            reason = "it matches against Table III's own extreme, which stopped short of ours"
    return figure(
        _item(row, side), published, 100 * (ours / exact - 1), _rounding(published, exact), reason
    )


def _rounding(error_percent: float, exact: float) -> float:
    """Half a digit of the error, and half a digit of each of the two flows behind it."""
    return 0.05 + 100 * LAST_DIGIT / 2 * (1 + abs(1 + error_percent / 100)) / abs(exact)


def _table_ii(runs: _Runs) -> Iterator[Entry]:
    for method, by_box in TABLE_II.items():
        for vary, published in zip(BOXES, by_box, strict=True):
            ours, exact = (runs("ieee14_legacy", vary, m) for m in (method, PUBLISHED_SEARCH))
            for side, (least, most) in zip(SIDES, (published[:2], published[2:]), strict=True):
                errors = np.array(
                    [
                        100 * (ours[q][side] / exact[q][side] - 1)
                        for q in exact
                        if q.startswith("vm")
                    ]
                )
                is_inside = (errors * (1 if side == "min" else -1) >= 0).all()
                yield claim(
                    f"{side} of vm at {vary} by {method}",
                    f"{least:g} to {most:g}",
                    f"{errors.min():z.2f} to {errors.max():z.2f}",
                    max(abs(errors.min() - least), abs(errors.max() - most)) <= 0.1,
                    only_if(method == "monte-carlo" and is_inside, SAMPLED),
                )
