"""The semidefinite relaxation by cliques: the block of W on each clique is semidefinite.

The voltages of neighbours are nearly equal, so that block is nearly singular, and all that matters
is in its last digits. T·W·Tᴴ is semidefinite just if W is, for any regular T. So each clique has
the basis of one voltage, and of the differences along a tree of its closest buses:

    U = T·V = (V_0, (V_k − V_parent)·MAGNIFICATION / √|z|, …)

with each V relative to its value at no load, so that a transformer's ratio is no difference.

Clarabel has real cones. With U_0 turned to be real, U = G·ξ for ξ = (Re U, Im U_1, Im U_2, …), and

    T·W·Tᴴ = G·X·Gᴴ,    X ⪰ 0,    where X stands for ξ·ξᵀ

A Hermitian matrix is written as the real one Re W + Im W, whose two parts are its symmetric and
its antisymmetric part. Matrices are flattened by rows.
"""

from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridbound.cases.arrays import Complexes, Floats, Ints
from gridbound.cases.network.bus_pairs import BusPairs
from gridbound.cases.network.network import Network

# A difference's multiplier goes with 1/|z|, so the root of |z| brings it near 1. With this factor
# on top, Clarabel's gaps on PGLib were about ten times smaller than with 1 or with 10.
MAGNIFICATION = 3.0
# The basis magnifies the solver's error in w by 1/|z| too, so a smaller |z| counts as this, in pu.
LEAST_IMPEDANCE = 1e-2


def semidefinite_cliques(
    net: Network, base_mva: float, pairs: BusPairs, entries: Any
) -> tuple[Any, sparse.csr_array]:
    """The constraint, and the matrix that turns its multipliers into those of the blocks of W.

    The `entries` are each bus's w, then each pair's Re W, then each pair's Im W.
    """
    blocks = _blocks(pairs, len(net.buses)) @ entries
    graph = _impedances(net, base_mva, pairs)
    no_load = _no_load_voltages(net, pairs, graph)
    bases, squares = [], []
    for clique in pairs.cliques:
        size = len(clique)
        bases.append(_congruence(_basis(clique, graph) / no_load[clique]))
        x = cp.Variable((2 * size - 1, 2 * size - 1), PSD=True)
        g = np.hstack([np.eye(size), 1j * np.eye(size)[:, 1:]])
        squares.append(_congruence(g) @ cp.vec(x, order="C"))
    basis = sparse.csr_array(sparse.block_diag(bases))
    return basis @ blocks - cp.hstack(squares) == 0, basis.T


def _blocks(pairs: BusPairs, buses: int) -> sparse.csr_array:
    """The matrix that takes (w, Re W, Im W) to Re W + Im W on one clique after another."""
    entries = []
    places = (place for clique in pairs.cliques for place in product(clique.tolist(), repeat=2))
    for row, (i, k) in enumerate(places):
        if i == k:
            entries.append((1, row, i))
        else:
            real = buses + pairs.position[min(i, k), max(i, k)]
            entries += [(1, row, real), (1 if i < k else -1, row, real + len(pairs))]
    signs, rows, columns = np.transpose(entries)
    return sparse.csr_array((signs, (rows, columns)), shape=(row + 1, buses + 2 * len(pairs)))


def _congruence(t: Complexes) -> sparse.csr_array:
    """The matrix that takes W to T·W·Tᴴ."""
    both, size = np.kron(t, t.conj()), t.shape[1]
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    return sparse.csr_array(both.real + both.imag[:, transposed])


def _impedances(net: Network, base_mva: float, pairs: BusPairs) -> sparse.csr_array:
    """The graph of the branches, with the |z| of each pair."""
    z = abs(net.branches.r_pu + 1j * net.branches.x_pu)[net.topology.branch_on]
    admittance = np.bincount(pairs.of_branch, net.base_mva / base_mva / z)
    ends = pairs.start[: len(admittance)], pairs.end[: len(admittance)]
    one_way = sparse.csr_array(
        (1 / admittance, np.array(ends, np.int32)), shape=(len(net.buses),) * 2
    )
    return one_way + one_way.T


def _no_load_voltages(net: Network, pairs: BusPairs, graph: sparse.csr_array) -> Complexes:
    """What the transformers make of 1 pu, along the tree of the least impedances."""
    top, lines = net.topology, net.branches
    ratio = lines.ratio * np.exp(1j * np.radians(lines.shift_deg))
    tree, voltages = csgraph.minimum_spanning_tree(graph), np.ones(len(net.buses), dtype=complex)
    for root in np.flatnonzero(top.reference):
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for bus, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
            row = pairs.branch[pairs.position[min(bus, parent), max(bus, parent)]]
            step = ratio[row] if top.branch_from[row] == bus else 1 / ratio[row]
            voltages[bus] = voltages[parent] * step
    return voltages


def _basis(clique: Ints, graph: sparse.csr_array) -> Floats:
    """T, with the shortest path between two buses as their |z|."""
    distances = csgraph.dijkstra(graph, indices=clique)[:, clique]
    tree = csgraph.minimum_spanning_tree(sparse.csr_array(distances)).tocoo()
    t, rows = np.zeros(distances.shape), np.arange(1, len(clique))
    t[0, 0] = 1
    weights = MAGNIFICATION / np.sqrt(tree.data.clip(min=LEAST_IMPEDANCE))
    t[rows, tree.row], t[rows, tree.col] = weights, -weights
    return t
