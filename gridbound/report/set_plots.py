"""Figures of fuzzy numbers and of ellipsoids."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.report.canvas import BLUE, GREY, PALE, RED, Plot
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.result import Record

MOST_MEMBERSHIPS = 5
MARGIN = 0.15  # round the picture of the ellipses, as a share of its extent
FLAT = 1e-12  # an ellipse with a smaller determinant, relative to its diagonal, is a segment


def memberships(result: FuzzyResult) -> list[Plot]:
    """One figure for each unit, with the quantities that range widest."""
    rows, alphas = result.bound_rows, [alpha for alpha, _ in result.cut_results]
    widest = sorted(range(len(rows)), key=lambda k: rows[k]["min"] - rows[k]["max"])

    def plot(unit: str) -> Plot:
        def draw(axes: Any) -> None:
            for k in [k for k in widest if rows[k]["unit"] == unit][:MOST_MEMBERSHIPS]:
                low, high = (
                    [cut.bound_rows[k][side] for _, cut in result.cut_results]
                    for side in ("min", "max")
                )
                axes.plot(low + high[::-1], alphas + alphas[::-1], ".-", label=rows[k]["quantity"])
            axes.set(xlabel=unit, ylabel="possibility", ylim=(0, 1.05))

        return Plot(
            f"Membership functions ({unit})", "Each pair of dots is one alpha-cut.", draw, 2.8
        )

    return [plot(unit) for unit in dict.fromkeys(row["unit"] for row in rows)]


def ellipses(result: EllipsoidResult) -> Plot | None:
    """Figs. 4 and 5 of Chen, Jiang and Domínguez-García."""
    if (picture := result.picture) is None:
        return None
    shapes = [(centre, np.atleast_2d(factor @ factor.T)) for centre, factor in picture.ellipses]
    units = {row["quantity"]: row["unit"] for row in result.bound_rows}

    def draw(axes: Any) -> None:
        outlines = [_outline(*shape) for shape in shapes]
        seen = np.vstack([outlines[0], picture.nonlinear])
        margin = MARGIN * np.ptp(seen, axis=0) + 1e-9
        low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        _shade_intersection(axes, shapes, low, high)
        axes.plot(*outlines[0].T, color=BLUE, label="least volume")
        for count, outline in enumerate(outlines[1:]):
            axes.plot(*outline.T, color=BLUE, ls="--", lw=1, label="" if count else "tight")
        axes.plot(
            *picture.linear.T, "s", mfc="none", color=GREY, ms=4, mew=0.5, label="linearised flow"
        )
        axes.plot(*picture.nonlinear.T, ".", color="black", ms=3, label="true flow")
        _draw_limits(axes, result.limit_rows, picture.quantities, low, high)
        x, y = (f"{name} ({units[name]})" for name in picture.quantities)
        axes.set(xlabel=x, ylabel=y, xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    return Plot(
        "Images of the ellipsoids",
        "Their intersection, shaded, bounds the linearised flow.",
        draw,
        5,
    )


def _draw_limits(
    axes: Any, rows: Sequence[Record], quantities: Sequence[str], low: Floats, high: Floats
) -> None:
    """Those of the two quantities that lie within the picture."""
    label = "limit"
    for row in rows:
        if row["quantity"] not in quantities:
            continue
        axis = quantities.index(row["quantity"])
        if low[axis] < row["limit"] < high[axis]:
            line = axes.axvline if axis == 0 else axes.axhline
            line(row["limit"], color=RED, ls="--", label=label)
            label = ""


def _outline(centre: Floats, shape: Floats) -> Floats:
    squares, axes = np.linalg.eigh(shape)
    angles = np.linspace(0, 2 * np.pi, 721)
    return centre + np.c_[np.cos(angles), np.sin(angles)] * np.sqrt(squares.clip(min=0)) @ axes.T


def _shade_intersection(
    axes: Any, shapes: list[tuple[Floats, Floats]], low: Floats, high: Floats
) -> None:
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 300).T), axis=-1)
    level = np.zeros(grid.shape[:2])
    for centre, shape in shapes:
        if np.linalg.det(shape) <= FLAT * shape[0, 0] * shape[1, 1]:
            return  # a segment has no inside
        level = np.maximum(
            level, ((grid - centre) @ np.linalg.inv(shape) * (grid - centre)).sum(axis=-1)
        )
    axes.contourf(grid[..., 0], grid[..., 1], level, [0, 1], colors=[PALE], alpha=0.6)
