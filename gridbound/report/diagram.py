"""A drawing of the network, with buses coloured by voltage or price and branches by loading."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import csgraph

from gridbound.cases.arrays import Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.quantities import Names
from gridbound.report.canvas import GREY, MOST_VECTOR_MARKS, PALE, Plot
from gridbound.results.points import OpfResult, PowerFlowResult
from gridbound.results.result import Record

PIVOTS, MOST_RELAXED, MOST_NAMED = 30, 400, 60


def layout(net: Network) -> Floats:
    """Case files have no map, so distances on the page follow the number of branches between."""
    adjacency, n = net.topology.adjacency, len(net.buses)
    pivots = np.arange(n) if n <= MOST_RELAXED else np.linspace(0, n - 1, PIVOTS).astype(int)
    hops = csgraph.dijkstra(adjacency, indices=pivots, unweighted=True).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    xy = np.random.default_rng(0).normal(0, 1e-3, (n, 2))
    xy[:, : len(sizes[:2])] += vectors[:, :2] * np.sqrt(sizes[:2] / 2)
    weights = (hops > 0) / np.maximum(hops, 1) ** 2
    for _ in range(60 * (1 < n <= MOST_RELAXED)):  # stress majorisation
        pull = weights * hops / np.linalg.norm(xy[:, None] - xy, axis=2).clip(min=1e-9)
        wanted = (weights - pull) @ xy + pull.sum(axis=1)[:, None] * xy
        xy = (xy + wanted / weights.sum(axis=1)[:, None]) / 2
    return xy


def point_diagrams(result: PowerFlowResult) -> list[Plot]:
    if not result.solved:
        return []
    net, point = result.network, result._point
    xy, flow = layout(net), np.maximum(abs(point.from_mva), abs(point.to_mva))
    plots = [_diagram(net, xy, "voltage", "pu", point.vm_pu, flow)]
    if isinstance(result, OpfResult):
        plots.append(_diagram(net, xy, "price", "per MWh", result._prices.real, flow))
    return plots


def range_diagram(net: Network, rows: Sequence[Record], what: str) -> Plot | None:
    """By the `min` of each voltage among the rows, and the `max` of each apparent power."""
    lowest, flow = np.full(len(net.buses), np.nan), np.full(len(net.branches), np.nan)
    rows = [row for row in rows if row["quantity"].startswith(("vm:", "s:"))]
    names = Names(net)
    for row in rows:
        (quantity,) = names.parse(row["quantity"])
        if quantity.kind == "vm":
            lowest[quantity.bus] = row["min"]
        else:
            flow[quantity.branch] = np.fmax(flow[quantity.branch], row["max"])
    return (
        _diagram(net, layout(net), what, "pu", lowest, flow) if np.isfinite(lowest).any() else None
    )


def _diagram(net: Network, xy: Floats, what: str, unit: str, values: Floats, flow: Floats) -> Plot:
    top, rating = net.topology, net.branches.flow_limit_mva
    loading = np.where(np.isfinite(rating), 100 * flow / rating, np.nan)
    ends: Any = np.stack([xy[top.branch_from], xy[top.branch_to]], axis=1)
    is_large, on = len(xy) > MOST_VECTOR_MARKS, top.bus_on

    def draw(axes: Any) -> None:
        axes.add_collection(
            LineCollection(ends[top.branch_on], colors=GREY, linewidths=0.4, rasterized=is_large)
        )
        if (rated := top.branch_on & np.isfinite(loading)).any():
            lines = LineCollection(
                ends[rated], array=loading[rated], cmap="OrRd", clim=(0, 100), rasterized=is_large
            )
            lines.set_linewidth(0.7 if is_large else 2.5)
            axes.figure.colorbar(axes.add_collection(lines), label="branch loading (%)", shrink=0.8)
        size = np.clip(4000 / len(xy), 2, 90)
        style = {"s": size, "zorder": 3, "linewidths": 0, "rasterized": is_large}
        known = on & np.isfinite(values)
        axes.scatter(*xy[on & ~known].T, color=PALE, **style)
        dots = axes.scatter(*xy[known].T, c=values[known], **style)
        axes.figure.colorbar(dots, label=f"{what} ({unit})", shrink=0.8)
        for bus in np.flatnonzero(on) if len(xy) <= MOST_NAMED else ():
            axes.annotate(str(net.buses.number[bus]), xy[bus], (5, 5), textcoords="offset points")
        axes.set_axis_off()

    return Plot(
        f"Network by {what}",
        "The layout follows the connections; it is no map.",
        draw,
        4.8,
    )
