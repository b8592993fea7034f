"""A result in a notebook. Its HTML does not wait for matplotlib, which only the figures import."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

from gridbound.cases.errors import InputError
from gridbound.report.content import Content
from gridbound.report.description import describe
from gridbound.results.result import Result, frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gridbound.report.canvas import Plot

MOST_ROWS = 12  # of the one table that is shown


def figure_of(result: Result) -> "Figure":
    from gridbound.report.plots import plots_of

    return stacked(plots_of(result), result)


def figure_of_residuals(residuals: Sequence[float]) -> "Figure":
    from gridbound.report.history_plots import falling

    plot = falling("Convergence", "two-norm", {"residual": residuals}, len(residuals))
    return stacked([plot], residuals)


def stacked(plots: Sequence["Plot"], subject: object) -> "Figure":
    from gridbound.report.canvas import one_figure

    if not plots:
        raise InputError(f"{subject!r} has nothing to plot")
    return one_figure(plots)


def html_of(result: Result) -> str:
    return content_html(describe(result), result.warnings)


def content_html(content: Content, warnings: Sequence[str] = ()) -> str:
    lines = [*content.findings, *(f"Warning: {warning}." for warning in warnings)]
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    html = f"<b>{escape(content.title)}</b><ul>{items}</ul>"
    if content.tables:
        html += frame(content.tables[0].rows, None).to_html(index=False, max_rows=MOST_ROWS)
    return html
