"""The figures of a contingency analysis, and of an N-1 dispatch."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridbound.report.canvas import BLUE, GREY, MOST_BARS, RED, Plot
from gridbound.report.n_minus_1_findings import unsecured_rows
from gridbound.report.verdict_plots import bar_plot
from gridbound.results.contingencies import ContingencyResult
from gridbound.results.n_minus_1 import OutageResult
from gridbound.results.result import Record

LONGEST_LABEL = 40  # characters; a longer one would squeeze the bars


def contingency_plots(result: ContingencyResult) -> Iterator[Plot | None]:
    data = result.to_dict()
    rows = data["outages"]
    yield _worst(rows)
    yield _most_often(data["violations"])
    yield _lost_load(rows)
    yield _loadings(rows)
    yield _voltages(rows)


def _short(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else f"{label[: LONGEST_LABEL - 1]}…"


def _worst(rows: Sequence[Record]) -> Plot | None:
    bars = [
        (_short(row["outage"]), row["added_excess_pu"], RED if row["new_violations"] else BLUE)
        for row in rows
        if row["added_excess_pu"]
    ]
    caption = (
        "The most by which each drives any limit beyond its bound, or beyond the base case. Blue "
        "ones break no new limit. Outages with no flow are only in the tables."
    )
    return bar_plot("The worst outages", caption, "added excess (pu)", bars)


def _most_often(violations: Sequence[Record]) -> Plot | None:
    counts = Counter(f"{row['limit']} of {row['element']}" for row in violations)
    bars = [(limit, count, RED) for limit, count in counts.most_common(MOST_BARS)]
    return bar_plot("The limits that most outages break or worsen", "", "outages", bars)


def _lost_load(rows: Sequence[Record]) -> Plot | None:
    bars = [(_short(r["outage"]), r["lost_load_mw"], BLUE) for r in rows if r["lost_load_mw"] > 0]
    return bar_plot("Lost load", "", "MW", sorted(bars, key=lambda bar: -bar[1]))


def _in_order(rows: Sequence[Record], column: str) -> list[float]:
    return sorted(row[column] for row in rows if row[column] is not None)


def _curve(axes: Any, values: Sequence[float], colour: str, label: str | None = None) -> None:
    """A step for each outage."""
    edges = np.arange(len(values) + 1)
    axes.stairs(values, edges, baseline=None, color=colour, lw=1.5, label=label)
    axes.set(xlabel="outages, the most extreme first", xlim=(0, len(values)))
    axes.xaxis.get_major_locator().set_params(integer=True)


def _loadings(rows: Sequence[Record]) -> Plot | None:
    if not (loadings := _in_order(rows, "loading_percent")[::-1]):
        return None

    def draw(axes: Any) -> None:
        _curve(axes, loadings, BLUE)
        axes.axhline(100, color=GREY, lw=0.8, ls="--")
        axes.set(ylabel="loading (% of the rating)")

    caption = "The most heavily loaded branch after each outage."
    return Plot("Heaviest loading", caption, draw, 2.6)


def _voltages(rows: Sequence[Record]) -> Plot | None:
    if not (lowest := _in_order(rows, "vm_min_pu")):
        return None

    def draw(axes: Any) -> None:
        _curve(axes, _in_order(rows, "vm_max_pu")[::-1], RED, "highest")
        _curve(axes, lowest, BLUE, "lowest")
        axes.set(ylabel="voltage (pu)")

    caption = "The highest and the lowest voltage of any bus after each outage."
    return Plot("Extreme voltages", caption, draw, 2.6)


def unsecured_plot(result: OutageResult) -> Plot | None:
    bars = [
        (_short(row["outage"]), row["excess_pu"], RED if row["least_excess_pu"] else BLUE)
        for row in unsecured_rows(result)
        if row["excess_pu"]
    ]
    caption = (
        "At the last point. Blue ones are secured by another dispatch, and red ones by none tried."
    )
    return bar_plot("Outages that are not secured", caption, "largest excess (pu)", bars)
