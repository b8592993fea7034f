"""The course of a solver: its convergence, and Figs. 8 to 12 of the two-stage paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridbound.report.canvas import GREY, SMALLEST_SHOWN, STYLE, Plot, logarithmic
from gridbound.results.points import OpfResult, PowerFlowResult

LARGEST_SHOWN = 1e6  # so that a diverging method does not flatten the others


def plot_histories(results: Mapping[str, OpfResult], *, with_penalty: bool = False) -> Figure:
    """The objective by iteration for each labelled result, with a dot where a stage ends.

    Args:
        results: Optima, by the label that each is to have in the legend.
        with_penalty: Whether to draw the second stage's cost plus its penalty instead.
    """
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        draw_histories(axes, results, with_penalty)
        axes.legend()
    return figure


def draw_histories(axes: Any, results: Mapping[str, OpfResult], with_penalty: bool) -> None:
    for label, result in results.items():
        rows = [
            row for row in result.history_rows if not (with_penalty and row.get("stage") == "first")
        ]
        steps = [row["iteration"] for row in rows]
        values = [row["objective"] for row in rows]
        if with_penalty:
            values = [row["objective"] + row.get("penalty", 0) for row in rows]
        stages = [row.get("stage") for row in rows]
        ends = [k for k, stage in enumerate(stages) if stages[k + 1 : k + 2] != [stage]]
        axes.plot(steps, values, "o-", markevery=ends, ms=4, label=label)
        if len(results) == 1 and not with_penalty and "interstage" in stages:
            axes.axhline(values[ends[0]], color=GREY, ls=":", lw=1, label="end of the first stage")
    axes.set(xlabel="iteration", ylabel="objective + penalty" if with_penalty else "objective")


def stage_plots(result: OpfResult) -> list[Plot]:
    stages, own = {row.get("stage") for row in result.history_rows}, {result.method: result}
    plots = [
        Plot(
            "Objective by iteration",
            "Every iterate is a solved power flow.",
            lambda axes: draw_histories(axes, own, False),
            2.8,
        )
    ]
    if "second" in stages:
        plots.append(
            Plot(
                "Modified cost of the second stage",
                "It jumps where the penalty is raised.",
                lambda axes: draw_histories(axes, own, True),
                2.8,
            )
        )
    return plots if stages - {None} else []


def falling(title: str, label: str, series: Mapping[str, Sequence[float]], most: int = 30) -> Plot:
    """The `most` first steps of each series, on a logarithmic scale."""

    def draw(axes: Any) -> None:
        for name, values in series.items():
            axes.plot(np.clip(values[: most + 1], SMALLEST_SHOWN, LARGEST_SHOWN), ".-", label=name)
        logarithmic(axes, "y")
        axes.set(xlabel="iteration", ylabel=label)

    return Plot(title, "", draw)


def convergence(result: PowerFlowResult) -> Plot | None:
    history = result.history_rows
    measures = {
        "mismatch_pu": "largest mismatch (pu)",
        "residual": "weighted residual",
        "infeasibility": "constraint violation",
        "dual_infeasibility": "optimality error",
        "barrier": "barrier parameter",
    }
    if not (history and measures.keys() & history[0].keys()):
        return None

    def draw(axes: Any) -> None:
        for key in (key for key in measures if key in history[0]):
            sizes = [max(row[key], SMALLEST_SHOWN) for row in history]
            axes.plot([row["iteration"] for row in history], sizes, ".-", label=measures[key])
        logarithmic(axes, "y")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="iteration")

    return Plot("Convergence", f"The iterations of {result.method}.", draw, 2.8)
