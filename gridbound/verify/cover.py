"""The proof of a global bound: regions that cover every operating point, each with its own bound.

A search proposes each step, and the cover takes only what the step's multipliers prove. For the
objective f with the weight μ ≥ 0, a linear function e·x, and constraints G(x) ≥ 0 of a region,

    μ·f(x) + e·x ≥ B = the least of μ·f + e·x − y·G over the relaxation

at each of the region's operating points. So

    e = 0, μ > 0    f ≥ B/μ in the region
    e = 0, μ = 0    the region is empty if B > 0
    e = ±1 at x_j   ±x_j ≥ B − μ·c wherever f ≤ c. The rest is given up, with the bound c

The constraints are the region's sides, and cuts ℓ ≤ slopes·(w, p, q) + constant. Only the slopes
are the solver's. ℓ = t²·(p² + q²)/w is convex, so the region's corners give the least constant.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import LIMITS, OUTWARD
from gridbound.cases.network.network import Network
from gridbound.cases.network.regions import (
    COORDINATES,
    Leaf,
    Region,
    RegionClaim,
    branch_coordinates,
)
from gridbound.verify.convex.cones import EPSILON
from gridbound.verify.convex.laws import ConvexLaws
from gridbound.verify.convex.proof import BoundProver

ROUNDING = 16 * EPSILON  # of a term of a few operations, and of the limits that it is made from
CORNERS = np.array(list(product((False, True), repeat=3)))  # which coordinates are at their top


class Cover:
    """It starts as one leaf, with all that the voltage limits allow and the proven `bound`.

    Attributes:
        leaves: By their numbers. None is ever dropped; one that is empty has an infinite bound.
        nodes: How many leaves there have been.
    """

    def __init__(self, net: Network, objective: str, bound: float) -> None:
        self._net, laws = net, ConvexLaws(net, "sdp")
        self._prover, self._size = BoundProver(laws, objective), laws.size
        columns = np.arange(laws.size)
        self._columns = np.concatenate([columns[laws.places[name]] for name in COORDINATES])
        self._currents = laws.places["squared_current"]
        self._least_given_up = math.inf
        self.leaves, self.nodes = {0: Leaf(_whole_region(net), bound)}, 1

    @property
    def lower_bound(self) -> float:
        """No operating point has a lower objective. It holds between any two statements below."""
        return min(self._least_given_up, *(leaf.bound for leaf in self.leaves.values()))

    def raise_bound(self, number: int, claim: RegionClaim) -> None:
        """Give the leaf the bound that the claim proves, if that is higher than its own."""
        leaf = self.leaves[number]
        least = self._least(leaf.region, claim, np.zeros(len(self._columns)))
        if claim.objective > 0:
            bound = math.nextafter(least / claim.objective, -math.inf)
        else:
            bound = math.inf if least > 0 else -math.inf
        if bound > leaf.bound:
            self.leaves[number] = replace(leaf, bound=bound)

    def narrow(
        self, number: int, coordinate: int, side: str, cutoff: float, claim: RegionClaim
    ) -> None:
        """Move that side of a range past the points that are proven to cost `cutoff` or more."""
        leaf, direction = self.leaves[number], np.zeros(len(self._columns))
        direction[coordinate] = -OUTWARD[side]
        least = self._least(leaf.region, claim, direction)
        if claim.objective > 0:
            allowed = claim.objective * cutoff
            least -= allowed + ROUNDING * (abs(least) + abs(allowed))
        if not math.isfinite(least):
            return
        self._least_given_up = min(self._least_given_up, cutoff)
        if side == "min":
            region = leaf.region.within(coordinate, low=least)
        else:
            region = leaf.region.within(coordinate, high=-least)
        if region.low[coordinate] > region.high[coordinate]:
            self.leaves[number] = replace(leaf, bound=max(leaf.bound, cutoff))
        else:
            self.leaves[number] = replace(leaf, region=region)

    def split(self, number: int, parts: Sequence[Region]) -> list[int]:
        """The numbers of the parts that replace the leaf; none unless they cover all of it."""
        leaf = self.leaves[number]
        if not _is_covered(leaf.region, parts):
            return []
        numbers = list(range(self.nodes, self.nodes + len(parts)))
        self.nodes += len(parts)
        for new, part in zip(numbers, parts, strict=True):
            self.leaves[new] = Leaf(part, leaf.bound)
        del self.leaves[number]
        return numbers

    def _least(self, region: Region, claim: RegionClaim, direction: Floats) -> float:
        """B, for e = `direction`; −∞ if the claim shows nothing."""
        if not _is_well_formed(self._net, claim):
            return -math.inf
        ends = np.where(claim.sides > 0, region.low, region.high)
        sides = np.where(np.isfinite(ends), claim.sides, 0)
        cuts, slopes, constants = self._cuts(region, claim)
        places = branch_coordinates(self._net).ravel()
        linear = np.zeros(self._size)
        linear[self._columns] = direction - sides - np.bincount(places, slopes.ravel(), len(sides))
        linear[self._currents] = cuts
        terms = np.r_[sides * np.where(sides == 0, 0, ends), -constants]
        terms = np.r_[terms, self._prover.least(claim.laws, claim.objective, linear)]
        least = terms.sum() - len(terms) * EPSILON * abs(terms).sum()
        return float(least) if np.isfinite(least) else -math.inf

    def _cuts(self, region: Region, claim: RegionClaim) -> tuple[Floats, Floats, Floats]:
        """For each branch y ≥ 0, slopes and a constant with y·ℓ ≤ slopes·(w, p, q) + constant."""
        places = branch_coordinates(self._net)
        low, high = region.low[places], region.high[places]
        has_cut = (claim.cuts > 0) & np.isfinite(high - low).all(axis=1) & (low[:, 0] > 0)
        rows = np.flatnonzero(has_cut)
        corners = np.where(CORNERS[:, None], high[rows], low[rows])
        w, p, q = np.moveaxis(corners, 2, 0)
        current = claim.cuts[rows] * self._net.branches.ratio[rows] ** 2 * (p**2 + q**2) / w
        plane = claim.cut_slopes[rows] * corners
        rounding = ROUNDING * (current + abs(plane).sum(axis=2))
        constants = (current - plane.sum(axis=2) + rounding).max(axis=0)
        slopes = np.where(has_cut[:, None], claim.cut_slopes, 0)
        return np.where(has_cut, claim.cuts, 0), slopes, constants


def _whole_region(net: Network) -> Region:
    vm_min, vm_max = np.where(net.topology.bus_on, LIMITS["vm"].bounds(net), 0)
    free = np.full(2 * len(net.branches), np.inf)
    return Region(np.r_[vm_min.clip(min=0) ** 2, -free], np.r_[vm_max**2, free])


def _is_well_formed(net: Network, claim: RegionClaim) -> bool:
    branches = len(net.branches)
    shapes = (
        (claim.sides, (len(net.buses) + 2 * branches,)),
        (claim.cuts, (branches,)),
        (claim.cut_slopes, (branches, len(COORDINATES))),
    )
    are_usable = all(np.shape(each) == shape and np.isfinite(each).all() for each, shape in shapes)
    return are_usable and 0 <= claim.objective < math.inf


def _is_covered(whole: Region, parts: Sequence[Region]) -> bool:
    """The parts may fall short of the whole in one coordinate, along which they leave no hole."""
    holds = [(part.low <= whole.low) & (part.high >= whole.high) for part in parts]
    short = np.flatnonzero(~np.all(holds, axis=0))
    if not parts or len(short) > 1:
        return False
    for along in short:
        reached = whole.low[along]
        for part in sorted(parts, key=lambda part: part.low[along]):
            if part.low[along] <= reached:
                reached = max(reached, part.high[along])
        if not reached >= whole.high[along]:
            return False
    return True
