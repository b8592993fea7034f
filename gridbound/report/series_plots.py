"""The course of a series in time, its duration curves, and its hours beyond limits."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.quantities import KINDS
from gridbound.report.canvas import MOST_BARS, MOST_VECTOR_MARKS, RED, Plot
from gridbound.results.series import SeriesResult, limit_rows
from gridbound.verify.series.steps import LOAD_MW, VerifiedSeries

MOST_LINES = 5  # of one kind; of more, only the highest and the lowest at each step are drawn
GAP = 1.02  # a step that begins this many lengths after the last has a gap before it
Lines = dict[str, Floats]


class Timeline(NamedTuple):
    """Of each step: its time stamp or label, its length, and whether it has a solution."""

    times: Any
    hours: Floats
    is_solved: Bools


def series_plots(result: SeriesResult) -> Iterator[Plot]:
    found = result.found
    if not result.iterations:
        return
    steps = Timeline(found.index, found.hours, found.is_solved)
    yield from _hours_beyond(result)
    yield course(steps, "Total load", "MW", {"load": found.figures[:, LOAD_MW]}, "")
    kinds: dict[tuple[str, str], list[int]] = {}
    for column, quantity in enumerate(result.quantities):
        kinds.setdefault((quantity.kind, quantity.unit), []).append(column)
    for (kind, unit), columns in kinds.items():
        title = KINDS[kind].meaning.capitalize() if kind in KINDS else f"Sums in {unit}"
        lines, note = {result.quantities[k].name: found.values[:, k] for k in columns}, ""
        if len(lines) > MOST_LINES:
            values = found.values[:, columns]
            lines = {"highest": values.max(axis=1), "lowest": values.min(axis=1)}
            note = f"The highest and the lowest of {len(columns):,} quantities at each step. "
        yield course(steps, title, unit, lines, note)
        yield _duration(found, title, unit, lines, note)


def _hours_beyond(result: SeriesResult) -> Iterator[Plot]:
    rows = [row for row in limit_rows(result)[:MOST_BARS] if row["hours"] > 0]

    def draw(axes: Any) -> None:
        names = [f"{row['limit']} of {row['element']}" for row in rows]
        axes.barh(names, [row["hours"] for row in rows], color=RED)
        axes.invert_yaxis()
        axes.set(xlabel="hours beyond the limit")

    if rows:
        caption = "The limits that are exceeded for longest."
        yield Plot("Hours beyond limits", caption, draw, 0.9 + 0.22 * len(rows))


def course(found: Timeline, title: str, unit: str, lines: Lines, note: str) -> Plot:
    def draw(axes: Any) -> None:
        begins, ends = _time_axis(axes, found)
        # Each value is held for its step, and a line stops at a gap or at an unsolved step.
        gaps = 2 * (np.flatnonzero(np.diff(begins) > GAP * (ends - begins)[:-1]) + 1)
        times = np.insert(np.column_stack([begins, ends]).ravel(), gaps, np.nan)
        is_long = len(begins) > MOST_VECTOR_MARKS
        for name, values in lines.items():
            held = np.insert(np.repeat(values, 2), gaps, np.nan)
            axes.plot(times, held, label=name, lw=0.5 if is_long else 1.5, rasterized=is_long)
        if len(unsolved := np.flatnonzero(~found.is_solved)):
            middles, on_axis = (begins + ends)[unsolved] / 2, axes.get_xaxis_transform()
            style = {"color": RED, "transform": on_axis, "rasterized": is_long}
            axes.plot(middles, np.full(len(middles), 0.03), "x", label="no solution", **style)
        axes.set(ylabel=unit)

    return Plot(f"{title} over time", f"{note}Each value is held for its step.", draw, 2.8)


def _time_axis(axes: Any, found: Timeline) -> tuple[Floats, Floats]:
    """Label the axis. Returns where on it each step begins and ends."""
    index, hours = found.times, found.hours
    if index.dtype.kind != "M":
        axes.set(xlabel="hours from the start")
        return np.cumsum(hours) - hours, np.cumsum(hours)
    locator = dates.AutoDateLocator(tz=index.tz)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
    axes.set(xlabel=f"time ({index.tz})" if index.tz else "time")
    begins = dates.date2num(index.values)
    return begins, begins + hours / dates.HOURS_PER_DAY


def _duration(found: VerifiedSeries, title: str, unit: str, lines: Lines, note: str) -> Plot:
    def draw(axes: Any) -> None:
        steps = np.flatnonzero(found.is_solved)
        for name, values in lines.items():
            falling = steps[np.argsort(-values[steps])]
            hours = np.r_[0, np.cumsum(found.hours[falling])]

            held = np.r_[values[falling], values[falling[-1]]]
            axes.step(hours, held, where="post", label=name)
        axes.set(xlabel="hours at or above the value", ylabel=unit)

    return Plot(f"{title}: duration curve", f"{note}The solved steps, sorted by value.", draw, 2.8)
