"""Voltages, flows and their ranges, against their limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.report.canvas import (
    BLUE,
    MOST_BARS,
    MOST_VECTOR_MARKS,
    PALE,
    RED,
    Plot,
    label_positions,
)
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record


def point_as_ranges(result: PowerFlowResult) -> tuple[Record, ...]:
    names, point = Names(result.network), result._point
    values = [*zip(names.parse("vm"), point.vm_pu[result.network.topology.bus_on], strict=True)]
    for row in np.flatnonzero(result.network.topology.branch_on).tolist():
        values += [
            (names.on_branch("s", row), abs(point.from_mva[row])),
            (names.on_branch("s", row, True), abs(point.to_mva[row])),
        ]
    return tuple({"quantity": q.name, "base": v, "min": v, "max": v} for q, v in values)


def _columns(rows: Sequence[Record], *keys: str) -> Any:
    return np.array([[row[key] for row in rows] for key in keys], dtype=float)


def _centre_label(rows: Sequence[Record]) -> str:
    return "mean" if "mean" in rows[0] else "base case"


def voltage_bands(
    net: Network, rows: Sequence[Record], proven: Sequence[Record] = ()
) -> Plot | None:
    rows = [row for row in rows if row["quantity"].startswith("vm:")]
    if not rows:
        return None
    buses = [int(row["quantity"].removeprefix("vm:")) for row in rows]
    at = [net.position_of(bus) for bus in buses]
    base, low, high = _columns(rows, "base", "min", "max")
    floor, ceiling = net.buses.vm_min_pu[at], net.buses.vm_max_pu[at]
    varies = bool((high > low).any())

    def draw(axes: Any) -> None:
        x, dense = np.arange(len(rows)), len(rows) > MOST_VECTOR_MARKS
        width = float(np.clip(300 / len(rows), 0.6, 9))
        if proven:
            outer = _columns(
                [row for row in proven if row["quantity"].startswith("vm:")], "min", "max"
            )
            axes.vlines(x, *outer, PALE, lw=2 * width, label="certified", rasterized=dense)
        beyond = (low < floor - 1e-6) | (high > ceiling + 1e-6)
        for chosen, colour, label in (
            (~beyond, BLUE, " or ".join(sorted({row.get("kind", "") for row in rows}))),
            (beyond, RED, ""),
        ):
            if varies and chosen.any():
                axes.vlines(
                    x[chosen],
                    low[chosen],
                    high[chosen],
                    colour,
                    lw=width,
                    label=label,
                    rasterized=dense,
                )
        axes.plot(
            x,
            base,
            "o",
            color="black",
            mfc="white" if len(rows) < 60 else "black",
            ms=min(width, 4),
            label=_centre_label(rows) if varies else "voltage",
            rasterized=dense,
        )
        if beyond.any():
            axes.plot(
                x[beyond], base[beyond], "x", color=RED, label="beyond a limit", rasterized=dense
            )
        edges = np.arange(len(rows) + 1) - 0.5
        for limit, label in ((floor, "limits"), (ceiling, "")):
            levels = np.where(np.isfinite(limit), limit, np.nan)
            if dense:  # steps between so many buses would hide the voltages
                axes.plot(x, levels, "_", color=RED, ms=2, label=label, rasterized=True)
            else:
                axes.stairs(levels, edges, baseline=None, color=RED, ls="--", lw=1, label=label)
        label_positions(axes.xaxis, buses)
        axes.use_sticky_edges = False
        axes.set(xlabel="bus", ylabel="voltage (pu)")

    title = "Voltage bands against limits" if varies else "Voltages against limits"
    return Plot(title, "A bus that holds its voltage has no band." if varies else "", draw)


def branch_loading(net: Network, rows: Sequence[Record]) -> Plot | None:
    names, ratings = Names(net), net.branches.flow_limit_mva
    heavier_end: dict[int, Record] = {}
    for row in sorted(
        (row for row in rows if row["quantity"].startswith("s:")), key=lambda row: row["max"]
    ):
        heavier_end[names.parse(row["quantity"])[0].branch] = row
    if not heavier_end:
        return None
    rated = any(np.isfinite(ratings[branch]) for branch in heavier_end)
    bars = [
        (row["max"] * scale, row["base"] * scale, row["quantity"].removeprefix("s:"))
        for branch, row in heavier_end.items()
        if (scale := 100 / ratings[branch] if rated else 1)
    ]
    greatest, base, labels = zip(*sorted(bars)[-MOST_BARS:], strict=True)

    def draw(axes: Any) -> None:
        y = range(len(labels))
        if greatest != base:
            axes.barh(y, greatest, color=PALE, label="greatest")
        axes.barh(y, base, color=BLUE, height=0.45, label="base case" if greatest != base else None)
        if rated:
            axes.axvline(100, color=RED, ls="--", lw=1, label="rating")
        label_positions(axes.yaxis, labels)
        axes.set(
            xlabel="loading (% of rating)" if rated else "apparent power (MVA)", ylabel="branch"
        )

    caption = f"The {len(labels)} most loaded branches, each at its heavier end."
    return Plot(
        "Branch loading",
        caption + ("" if rated else " The case gives no ratings."),
        draw,
        1.2 + 0.17 * len(labels),
    )


def ranges_by_unit(rows: Sequence[Record]) -> list[Plot]:
    titles = {"MW": "active power", "MVAr": "reactive power", "deg": "angle", "pu": "current"}
    others = [row for row in rows if not row["quantity"].startswith(("vm:", "s:"))]
    groups = {unit: [row for row in others if row["unit"] == unit] for unit in titles}
    return [
        _ranges(f"Widest ranges of {titles[unit]}", unit, group)
        for unit, group in groups.items()
        if group
    ]


def _ranges(title: str, unit: str, rows: Sequence[Record]) -> Plot:
    rows = sorted(rows, key=lambda row: row["max"] - row["min"])[-MOST_BARS:]
    base, low, high = _columns(rows, "base", "min", "max")

    def draw(axes: Any) -> None:
        axes.hlines(range(len(rows)), low, high, BLUE, lw=6, label=rows[0]["kind"])
        axes.plot(
            base, range(len(rows)), "o", color="black", mfc="white", ms=4, label=_centre_label(rows)
        )
        label_positions(axes.yaxis, [row["quantity"] for row in rows])
        axes.set(xlabel=unit, ylim=(-0.7, len(rows) - 0.3))

    return Plot(title, "", draw, 1.2 + 0.17 * len(rows))
