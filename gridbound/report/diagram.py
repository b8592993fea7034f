"""A drawing of the network, with buses coloured by voltage or price and branches by loading."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import csgraph

from gridbound.api.point_result import OpfResult, PowerFlowResult
from gridbound.cases.arrays import Floats
from gridbound.cases.network import Network
from gridbound.report.canvas import GREY, MOST_VECTOR_MARKS, Plot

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


def diagrams(result: PowerFlowResult) -> list[Plot]:
    if not result.solved:
        return []
    xy, colourings = layout(result.network), {"voltage (pu)": result._point.vm_pu}
    if isinstance(result, OpfResult):
        colourings["price (per MWh)"] = result._prices.real
    return [_diagram(result, xy, label, values) for label, values in colourings.items()]


def _diagram(result: PowerFlowResult, xy: Floats, label: str, values: Floats) -> Plot:
    net, point, top = result.network, result._point, result.network.topology
    rating = np.where(np.isfinite(net.branches.flow_limit_mva), net.branches.flow_limit_mva, np.nan)
    loading = 100 * np.maximum(abs(point.from_mva), abs(point.to_mva)) / rating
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
        dots = axes.scatter(
            *xy[on].T, c=values[on], s=size, zorder=3, linewidths=0, rasterized=is_large
        )
        axes.figure.colorbar(dots, label=label, shrink=0.8)
        for bus in np.flatnonzero(on) if len(xy) <= MOST_NAMED else ():
            axes.annotate(str(net.buses.number[bus]), xy[bus], (5, 5), textcoords="offset points")
        axes.set_axis_off()

    return Plot(
        f"Network by {label.split()[0]}",
        "The layout follows the connections; it is no map.",
        draw,
        4.8,
    )
