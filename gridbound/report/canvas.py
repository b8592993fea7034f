"""The look that all figures share, and their conversion to inline SVG."""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

BLUE, PALE, RED, GREY, GREEN = "#1f5fa8", "#b9d0ea", "#c0392b", "#555555", "#2e7d4f"
# Beyond this many marks a picture is smaller, and faster to show, than vector paths.
MOST_VECTOR_MARKS = 400
MOST_BARS = 20
SMALLEST_SHOWN = 1e-16  # a logarithmic axis has no zero
WIDTH_INCHES = 9
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
}


@dataclass(frozen=True)
class Plot:
    """`draw` is given the axes, and only when the figure is wanted. `height` is in inches."""

    title: str
    caption: str
    draw: Callable[[Any], None]
    height: float = 3.2

    def svg(self) -> str:
        with matplotlib.rc_context(STYLE | {"svg.hashsalt": self.title}):
            figure = Figure(figsize=(WIDTH_INCHES, self.height), dpi=150, layout="constrained")
            axes = figure.subplots()
            self.draw(axes)
            if axes.get_legend_handles_labels()[0]:
                figure.legend(loc="outside upper center", ncols=5)
            text = io.StringIO()
            FigureCanvasSVG(figure).print_svg(text)  # savefig would draw it twice
        drawing = text.getvalue()
        drawing = re.sub(r"<metadata>.*?</metadata>", "", drawing, flags=re.DOTALL)
        return drawing[drawing.index("<svg") :]


def one_figure(plots: Sequence[Plot]) -> Figure:
    """The plots one below the other."""
    heights = [plot.height for plot in plots]
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH_INCHES, sum(heights)), layout="constrained")
        panels = figure.subfigures(len(plots), squeeze=False, height_ratios=heights)
        for plot, panel in zip(plots, panels.flat, strict=True):
            axes = panel.subplots()
            plot.draw(axes)
            axes.set_title(plot.title, loc="left")
            if axes.get_legend_handles_labels()[0]:
                axes.legend(ncols=3)
    return figure


def label_positions(axis: Any, labels: Sequence[object], most: int = 30) -> None:
    """Name the positions 0, 1, … along an axis; only some, if they are many."""
    if len(labels) <= most:
        axis.set_ticks(range(len(labels)), [str(label) for label in labels])
    else:
        axis.set_major_locator(MaxNLocator(12, integer=True))
        axis.set_major_formatter(
            FuncFormatter(lambda at, _: str(labels[int(at)]) if 0 <= at < len(labels) else "")
        )


def logarithmic(axes: Any, which: str) -> None:
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
    axis.set_minor_formatter(FuncFormatter(lambda _value, _: ""))
