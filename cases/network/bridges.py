"""The branches whose loss splits an island, all found in one depth-first search.

In the order of that search, the buses below any bus of its tree follow it without a gap. The branch
above a bus is a bridge if no other branch leads from those buses to an earlier one.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridbound.cases.arrays import Ints
from gridbound.cases.network.topology import Topology


def buses_beyond_bridges(top: Topology, roots: Ints) -> dict[int, Ints]:
    """By each bridge's row, the buses on the far side from the root of its island."""
    buses, rows = len(top.bus_on), np.flatnonzero(top.branch_on)
    # One more bus, joined to every root, makes one tree of all islands.
    start = np.r_[top.branch_from[rows], np.full(len(roots), buses)].astype(np.int32)
    end = np.r_[top.branch_to[rows], roots].astype(np.int32)
    links = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(buses + 1,) * 2)
    order, parent = csgraph.depth_first_order(links, buses, directed=False)
    place = np.zeros(buses + 1, dtype=int)
    place[order] = np.arange(len(order))

    # Of parallel branches, only the first belongs to the tree.
    lower = np.where(place[start] > place[end], start, end)
    upper = start + end - lower
    to_parent = np.flatnonzero(parent[lower] == upper)
    in_tree = to_parent[np.unique(lower[to_parent], return_index=True)[1]]
    earliest, others = place.copy(), np.setdiff1d(np.arange(len(start)), in_tree)
    np.minimum.at(earliest, lower[others], place[upper[others]])

    reached, size, above = earliest.tolist(), [1] * (buses + 1), parent.tolist()
    for bus in order[:0:-1].tolist():
        reached[above[bus]] = min(reached[above[bus]], reached[bus])
        size[above[bus]] += size[bus]
    in_tree = in_tree[in_tree < len(rows)]
    return {
        row: order[place[bus] : place[bus] + size[bus]]
        for row, bus in zip(rows[in_tree].tolist(), lower[in_tree].tolist(), strict=True)
        if reached[bus] == place[bus]
    }
