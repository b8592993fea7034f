"""The relaxation of a region, as matrices for Clarabel.

cvxpy takes longer to compile a model than Clarabel to solve it. So the relaxation is compiled once,

    minimise f(x) = ½·xᵀPx + cᵀx + constant    with b − A·x in a product of cones

and a region adds its sides and cuts as rows. To tighten a range, a coordinate is minimised instead,
with f ≤ cut-off. About a point x̂, with r = cut-off − f(x̂) − ∇f(x̂)·(x − x̂) and any s > 0, that is

    ‖(r − s, √(2s·P)·(x − x̂))‖ ≤ r + s

since P is diagonal. The cone's first two multipliers add up to that of the cut-off.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.cases.network.limits import OUTWARD
from gridbound.cases.network.network import Network
from gridbound.cases.network.regions import Region, branch_coordinates
from gridbound.solvers.parallel.parcels import Shipped
from gridbound.solvers.spatial.cuts import CurrentCuts, current_cuts

NARROWEST = 1e-5  # an interior-point method needs an interior, so no range is stated narrower
# A range is of use to three digits or so, and the last iterations are the slowest.
ROUGH = {"tol_gap_abs": 1e-4, "tol_gap_rel": 1e-4}
LEAST_ROOM = 1e-6  # the least s, in units of the scaled objective


@dataclass(frozen=True)
class ConicSolution:
    """Clarabel's `x`, its `z` for the compiled rows, and the other parts of a `RegionClaim`."""

    x: Floats
    z: Floats
    is_certificate: bool
    objective: float
    sides: Floats
    cuts: Floats
    cut_slopes: Floats


@dataclass(frozen=True)
class ConicProgram(Shipped):
    """The compiled relaxation of a network.

    Attributes:
        curvature: The diagonal of P.
        cones: The name of each one's class in Clarabel, and its size.
        coordinates: The matrix that takes x to a region's coordinates.
        currents: That which takes x to the branches' ℓ.
        scale: f is this times the objective.
        settings: Clarabel's.
    """

    net: Network
    curvature: Floats
    c: Floats
    constant: float
    a: sparse.csr_array
    b: Floats
    cones: tuple[tuple[str, int], ...]
    coordinates: sparse.csr_array
    currents: sparse.csr_array
    scale: float
    settings: Mapping[str, Any]

    def objective(self, x: Floats) -> float:
        return float((self.curvature * x / 2 + self.c) @ x + self.constant) / self.scale

    def minimise(self, region: Region, seconds: float) -> ConicSolution:
        """The objective, in at most that time."""
        rows = _RegionRows(self, region)
        raw = self._solve(self.curvature, self.c, [rows.block], {"time_limit": seconds})
        return rows.solution(raw, 0.0 if _is_certificate(raw) else self.scale)

    def extreme(
        self,
        region: Region,
        coordinate: int,
        side: str,
        cutoff: float,
        near: Floats,
        seconds: float,
    ) -> ConicSolution:
        """The "min" or the "max" of a coordinate under the cut-off. `near` is x̂."""
        rows = _RegionRows(self, region)
        direction = -OUTWARD[side] * self.coordinates[[coordinate]].toarray().ravel()
        blocks, room = [rows.block], math.inf
        if math.isfinite(cutoff):
            room = self.scale * (cutoff - self.objective(near))
            blocks.append(self._cutoff_block(room, near))
        raw = self._solve(0 * self.curvature, direction, blocks, ROUGH | {"time_limit": seconds})
        weight = sum(raw.z[len(self.b) + len(rows.block.b) :][:2]) / max(room, LEAST_ROOM)
        return rows.solution(raw, self.scale * weight)

    def _cutoff_block(self, room: float, near: Floats) -> "_ConeRows":
        """The cone, divided by s. That is the room under the cut-off at x̂, of the size of r."""
        s = max(room, LEAST_ROOM)
        gradient = sparse.csr_array((self.curvature * near + self.c)[None] / s)
        roots = sparse.diags_array(np.sqrt(2 * self.curvature / s), format="csr")
        a = sparse.vstack([gradient, gradient, roots[np.flatnonzero(self.curvature)]], format="csr")
        b = a @ near
        b[:2] += room / s + 1, room / s - 1
        return _ConeRows(a, b, clarabel.SecondOrderConeT(len(b)))

    def _solve(
        self, curvature: Floats, c: Floats, blocks: list["_ConeRows"], options: Mapping[str, Any]
    ) -> Any:
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **self.settings, **options}.items():
            setattr(settings, name, value)
        a = sparse.vstack([self.a, *(block.a for block in blocks)], format="csc")
        b = np.concatenate([self.b, *(block.b for block in blocks)])
        cones = [getattr(clarabel, kind)(size) for kind, size in self.cones]
        cones += [block.cone for block in blocks]
        p = sparse.diags_array(curvature, format="csc")
        return clarabel.DefaultSolver(p, c, a, b, cones, settings).solve()


@dataclass(frozen=True)
class _ConeRows:
    """b − a·x lies in the cone."""

    a: sparse.csr_array
    b: Floats
    cone: Any


class _RegionRows:
    """The finite lower sides, the finite upper sides, and the cuts."""

    def __init__(self, program: ConicProgram, region: Region) -> None:
        self._program, coordinates = program, program.coordinates
        padding = (NARROWEST - (region.high - region.low)).clip(min=0) / 2
        low, high = region.low - padding, region.high + padding
        self._floors, self._ceilings = (np.flatnonzero(np.isfinite(end)) for end in (low, high))
        self._cuts = cuts = current_cuts(program.net, Region(low, high))
        self._sizes = np.abs(cuts.slopes).max(axis=1, initial=1)
        excess = program.currents[cuts.branches] - self._planes(cuts) @ coordinates
        excess = sparse.diags_array(1 / self._sizes) @ excess
        a = sparse.vstack([-coordinates[self._floors], coordinates[self._ceilings], excess])
        b = np.r_[-low[self._floors], high[self._ceilings], cuts.constants / self._sizes]
        self.block = _ConeRows(a, b, clarabel.NonnegativeConeT(len(b)))

    def _planes(self, cuts: CurrentCuts) -> sparse.csr_array:
        places = branch_coordinates(self._program.net)[cuts.branches]
        starts = places.shape[1] * np.arange(len(places) + 1)
        shape = len(places), self._program.coordinates.shape[0]
        return sparse.csr_array((cuts.slopes.ravel(), places.ravel(), starts), shape=shape)

    def solution(self, raw: Any, objective: float) -> ConicSolution:
        program, cuts = self._program, self._cuts
        counts = len(program.b), len(self._floors), len(self._ceilings), len(cuts.branches)
        z, floors, ceilings, of_cuts, _ = np.split(np.array(raw.z), np.cumsum(counts))
        sides = np.zeros(program.coordinates.shape[0])
        sides[self._floors] = floors
        sides[self._ceilings] -= ceilings
        of_cuts, branches = of_cuts / self._sizes, len(program.net.branches)
        slopes = np.zeros((branches, cuts.slopes.shape[1]))
        np.add.at(slopes, cuts.branches, of_cuts[:, None] * cuts.slopes)
        sums = np.bincount(cuts.branches, of_cuts, branches)
        return ConicSolution(
            np.array(raw.x), z, _is_certificate(raw), objective, sides, sums, slopes
        )


def _is_certificate(raw: Any) -> bool:
    return str(raw.status).endswith("PrimalInfeasible")
