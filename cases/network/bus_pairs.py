"""The pairs of buses whose W = V_start·conj(V_end) a relaxation has, and boxes of bounds on them.

A Hermitian matrix that is known on the edges of a chordal graph can be completed to a semidefinite
one exactly if its block on each maximal clique is semidefinite. Eliminating the buses one by one,
and joining the neighbours of each by chords, makes the network's graph chordal.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.limits import LIMITS
from gridbound.cases.network.network import Network


@dataclass(frozen=True)
class BusPairs:
    """First the pairs that branches join, then the chords. Buses go by position, from 0.

    Attributes:
        start: The lower bus of each pair.
        end: The higher one.
        branch: For each pair that is no chord, the row of its first branch in service.
        of_branch: For each branch in service, in order, its pair.
        cliques: The maximal cliques of three buses or more, each in rising order. A smaller one
            is a branch, whose cone says the same.
    """

    start: Ints
    end: Ints
    branch: Ints
    of_branch: Ints
    cliques: tuple[Ints, ...]

    def __len__(self) -> int:
        return len(self.start)

    @property
    def chords(self) -> int:
        return len(self) - len(self.branch)

    @cached_property
    def position(self) -> dict[tuple[int, int], int]:
        """Of each pair, by its start and its end."""
        ends = zip(self.start.tolist(), self.end.tolist(), strict=True)
        return {pair: index for index, pair in enumerate(ends)}


@dataclass(frozen=True)
class NodeBox:
    """The range of each bus's |V| in pu, and of each pair's θ_start − θ_end in radians."""

    vm_min: Floats
    vm_max: Floats
    angle_min: Floats
    angle_max: Floats

    @property
    def is_wedge(self) -> Bools:
        """The pairs whose angles span under 180°, and so confine W to a convex set."""
        return self.angle_max - self.angle_min < np.pi


def bus_pairs(net: Network, formulation: str) -> BusPairs:
    """Only the formulation "sdp" has chords and cliques."""
    top = net.topology
    rows = np.flatnonzero(top.branch_on)
    ends = np.sort([top.branch_from[rows], top.branch_to[rows]], axis=0)
    joined, first, of_branch = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    edges = list(map(tuple, joined.T.tolist()))
    cliques = _chordal_cliques(len(net.buses), edges) if formulation == "sdp" else []
    chords = {pair for clique in cliques for pair in combinations(clique, 2)} - set(edges)
    start, end = np.array(edges + sorted(chords), dtype=int).reshape(-1, 2).T
    return BusPairs(start, end, rows[first], of_branch.ravel(), tuple(map(np.array, cliques)))


def box_of_limits(net: Network, pairs: BusPairs) -> NodeBox:
    """What the network's own limits allow. A chord's angle is free."""
    top, on = net.topology, net.topology.branch_on
    low, high = np.radians(LIMITS["angle"].bounds(net))
    low, high = np.where(top.branch_from < top.branch_to, [low, high], [-high, -low])
    angle_min, angle_max = np.full(len(pairs), -np.inf), np.full(len(pairs), np.inf)
    np.maximum.at(angle_min, pairs.of_branch, low[on])
    np.minimum.at(angle_max, pairs.of_branch, high[on])
    vm_min, vm_max = LIMITS["vm"].bounds(net)
    return NodeBox(vm_min.clip(min=0), vm_max.copy(), angle_min, angle_max)


def _chordal_cliques(size: int, edges: list[tuple[int, int]]) -> list[list[int]]:
    """Eliminate first the bus that needs the fewest chords, which keeps the cliques small."""
    neighbours: list[set[int]] = [set() for _ in range(size)]
    for i, k in edges:
        neighbours[i].add(k)
        neighbours[k].add(i)

    def rank(bus: int) -> tuple[int, int, int]:
        around = neighbours[bus]
        return sum(len(around - neighbours[other]) - 1 for other in around), len(around), bus

    waiting = {bus: rank(bus) for bus in range(size)}
    queue, cliques = sorted(waiting.values()), []
    cliques_at: list[list[set[int]]] = [[] for _ in range(size)]
    while waiting:
        *_, bus = entry = heapq.heappop(queue)
        if waiting.get(bus) != entry:  # it has been ranked again since
            continue
        del waiting[bus]
        around, clique = neighbours[bus], neighbours[bus] | {bus}
        if len(clique) > 2 and not any(clique <= earlier for earlier in cliques_at[bus]):
            cliques.append(sorted(clique))
        for other in around:
            neighbours[other] = (neighbours[other] | around) - {bus, other}
            cliques_at[other].append(clique)
        for other in around.union(*(neighbours[other] for other in around)):
            waiting[other] = rank(other)
            heapq.heappush(queue, waiting[other])
    return cliques
