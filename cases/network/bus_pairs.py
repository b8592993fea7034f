"""The pairs of buses whose W = V_start·conj(V_end) a relaxation has.

A Hermitian matrix that is known on the edges of a chordal graph can be completed to a semidefinite
one exactly if its block on each maximal clique is semidefinite. Eliminating the buses one by one,
and joining the neighbours of each by chords, makes the network's graph chordal.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from gridbound.cases.arrays import Ints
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
