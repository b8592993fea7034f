"""Figures that judge: agreement between solvers, margins, probabilities and residuals."""

from collections.abc import Sequence
from typing import Any

from gridbound.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    MOST_BARS,
    RED,
    SMALLEST_SHOWN,
    Plot,
    label_positions,
    logarithmic,
)
from gridbound.report.content import LEAST_PROBABILITY
from gridbound.results.optima import GapResult
from gridbound.results.result import Record
from gridbound.verify.agreement import ACCEPTED, REFERENCE

Bar = tuple[str, float, str]  # its label, length and colour


def bar_plot(title: str, caption: str, axis: str, bars: Sequence[Bar]) -> Plot | None:
    """The first few, from the top down."""
    if not bars:
        return None
    labels, lengths, colours = zip(*reversed(bars[:MOST_BARS]), strict=True)

    def draw(axes: Any) -> None:
        axes.barh(range(len(labels)), lengths, color=colours, height=0.6)
        axes.axvline(0, color=GREY, lw=0.8)
        label_positions(axes.yaxis, labels)
        axes.set(xlabel=axis, ylim=(-0.7, len(labels) - 0.3))

    return Plot(title, caption, draw, 1.0 + 0.2 * len(labels))


def tightest_limits(rows: Sequence[Record]) -> Plot | None:
    colours = {"violated": RED, "safe": GREEN}
    bars = [
        (f"{r['side']} of {r['quantity']}", r["margin_percent"], colours.get(r["verdict"], BLUE))
        for r in rows[:MOST_BARS]
    ]
    caption = "Red is violated, green is proven safe, and blue is neither."
    return bar_plot("The tightest limits", caption, "room left (% of the allowed range)", bars)


def violation_chances(rows: Sequence[Record]) -> Plot | None:
    bars = [
        (f"{row['side']} of {row['quantity']}", 100 * row["probability"], RED)
        for row in rows
        if row["probability"] > LEAST_PROBABILITY
    ]
    return bar_plot("Limits that can be violated", "", "probability (%)", bars)


def residuals(measurements: Sequence[Record]) -> Plot | None:
    bars = [
        (row["quantity"], row["normalised_residual"], BLUE if row["status"] == "used" else RED)
        for row in measurements
        if row["normalised_residual"] is not None
    ]
    caption = "The measurements that fit worst. Red ones are bad data."
    return bar_plot("Residuals", caption, "standard deviations", sorted(bars, key=lambda b: -b[1]))


def allocation(rows: Sequence[Record]) -> Plot | None:
    bars = [(f"bus {row['bus']}", row["q_mvar"], BLUE) for row in rows]
    largest_first = sorted(bars, key=lambda bar: -abs(bar[1]))
    return bar_plot("Reactive support", "Positive is capacitive.", "MVAr", largest_first)


def gaps(result: GapResult) -> Plot | None:
    if result.lower_bound is None:
        return None
    bars = [
        (f"from {row['starts']} of the starts", row["objective"] - result.lower_bound, BLUE)
        for row in result.optimum_rows
    ]
    caption = "The global optimum lies between zero and the end of the first bar."
    return bar_plot("Local optima", caption, "objective above the lower bound", bars)


def bound_history(result: GapResult) -> Plot | None:
    rows = [row for row in result.bound_rows if row["lower_bound"] is not None]
    if len(rows) < 2:
        return None

    def draw(axes: Any) -> None:
        for name, label, colour in (
            ("objective", "best optimum", GREEN),
            ("lower_bound", "proven bound", BLUE),
        ):
            known = [(row["seconds"], row[name]) for row in rows if row[name] is not None]
            if known:
                axes.step(*zip(*known, strict=True), where="post", color=colour, label=label)
        axes.set(xlabel="seconds", ylabel="objective")

    return Plot("Closing the gap", "The global optimum lies between the two lines.", draw)


def _dots(caption: str, dots: Sequence[Bar], tolerances: Sequence[float] = ()) -> Plot | None:
    if not dots:
        return None
    labels, differences, colours = zip(*reversed(dots), strict=True)

    def draw(axes: Any) -> None:
        y = range(len(labels))
        axes.scatter([max(d, SMALLEST_SHOWN) for d in differences], y, c=colours)
        if tolerances:
            axes.scatter(tolerances[::-1], y, marker="|", s=150, color=GREY, label="tolerance")
        logarithmic(axes, "x")
        label_positions(axes.yaxis, labels)
        axes.set(xlabel="difference (pu)", ylim=(-0.7, len(labels) - 0.3))

    return Plot("Solver agreement", caption, draw, 1.2 + 0.25 * len(labels))


def second_opinions(runs: Sequence[Record]) -> Plot | None:
    runs = [run for run in runs if run["difference_pu"] is not None]
    dots = [
        (f"{r['subject']}, by {r['method']}", r["difference_pu"], GREEN if r["agree"] else RED)
        for r in runs
    ]
    caption = "How far a second solver's answer lies from the first. Left of the bar is agreement."
    return _dots(caption, dots, [run["tolerance_pu"] for run in runs])


def crosscheck_plots(runs: Sequence[Record]) -> list[Plot | None]:
    def label(run: Record) -> str:
        return f"{run['case'][-24:]}, {run['method']}"

    compared = [r for r in runs if r["difference_pu"] is not None and r["verdict"] != REFERENCE]
    compared.sort(key=lambda run: (run["verdict"] in ACCEPTED, -run["difference_pu"]))
    dots = [
        (label(run), run["difference_pu"], GREEN if run["verdict"] in ACCEPTED else RED)
        for run in compared[:MOST_BARS]
    ]
    times = [(label(run), run["seconds"], BLUE) for run in runs if run["seconds"]]
    return [
        _dots("The answers furthest from their reference. Red ones disagree.", dots),
        bar_plot("Time", "The longest runs.", "seconds", sorted(times, key=lambda bar: -bar[1])),
    ]
