"""A result in a notebook."""

from collections.abc import Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

from gridbound.cases.errors import InputError
from gridbound.report.canvas import STYLE, Plot
from gridbound.report.content import Content
from gridbound.report.description import describe
from gridbound.report.history_plots import falling
from gridbound.report.plots import plots_of
from gridbound.results.result import Result, frame

MOST_ROWS = 12


def figure_of(result: Result) -> Figure:
    return stacked(plots_of(result), result)


def figure_of_residuals(residuals: Sequence[float]) -> Figure:
    plot = falling("Convergence", "two-norm", {"residual": residuals}, len(residuals))
    return stacked([plot], residuals)


def stacked(plots: Sequence[Plot], subject: object) -> Figure:
    if not plots:
        raise InputError(f"{subject!r} has nothing to plot")
    heights = [plot.height for plot in plots]
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(9, sum(heights)), layout="constrained")
        panels = figure.subfigures(len(plots), squeeze=False, height_ratios=heights)
        for plot, panel in zip(plots, panels.flat, strict=True):
            plot.draw(axes := panel.subplots())
            axes.set_title(plot.title, loc="left")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(ncols=3)
    return figure


def html_of(result: Result) -> str:
    return content_html(describe(result), result.warnings)


def content_html(content: Content, warnings: Sequence[str] = ()) -> str:
    lines = [*content.findings, *(f"Warning: {warning}." for warning in warnings)]
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    tables = (
        frame(t.rows, None).to_html(index=False, max_rows=MOST_ROWS) for t in content.tables[:1]
    )
    return f"<b>{escape(content.title)}</b><ul>{items}</ul>{''.join(tables)}"
