"""Uncertainty as solvers see it: positions between 0 and 1, and per-unit injections.

At the position t, the injections differ from the network's own by

    Δs(t) = offset + matrix·t − Σ over polar loads (size(t)·exp(j·angle(t)) − nominal)

An ellipsoid centre + F·u, with ‖u‖ ≤ 1, has u = 2t − 1, so its positions fill the ball that is
inscribed in the unit box. Positions and injections are rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.network.network import Network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.cut_boxes import BudgetBox, PolytopeBox
from gridbound.cases.uncertainty.inputs import POLAR
from gridbound.cases.uncertainty.regions import Budget, PointHull, Polyhedron, Region, UnitBall

TINY = 1e-300  # a divisor that turns 0 / 0 into 0, and changes no other quotient
CACHED_VALUES = 2**15  # 256 kB of floats, which a core's own cache holds
FEWEST_ROWS = 16  # in one product, so that Python's overhead stays small


@dataclass(frozen=True)
class PolarLoads:
    """Loads size·exp(j·angle).

    Each of the two is its `start` plus its matrix times the position.
    """

    bus: Ints
    nominal: Complexes
    size_start: Floats
    size_matrix: sparse.csr_array
    angle_start: Floats
    angle_matrix: sparse.csr_array

    def at(self, position: Floats) -> tuple[Floats, Complexes]:
        """The sizes, and exp(j·angle)."""
        size = self.size_start + position @ self.size_matrix.T
        return size, np.exp(1j * (self.angle_start + position @ self.angle_matrix.T))

    def rectangles(self) -> tuple[Floats, Floats]:
        """The least and greatest P and Q (columns) of each load (rows)."""
        sizes = self.size_start + np.outer([0, 1], self.size_matrix.sum(axis=1))
        low, high = np.sort(
            self.angle_start + np.outer([0, 1], self.angle_matrix.sum(axis=1)), axis=0
        )
        # A sine or cosine is extreme at an end of the range or at a right angle within it.
        right_angles = (np.ceil(low / (np.pi / 2)) + np.arange(4)[:, None]) * np.pi / 2
        turns = np.exp(1j * np.vstack([low, high, np.minimum(right_angles, high)]))
        corners = (sizes[:, None] * turns).reshape(-1, len(self.bus))
        parts = np.stack([corners.real, corners.imag], axis=-1)
        return parts.min(axis=0), parts.max(axis=0)


@dataclass(frozen=True)
class Spread:
    """The change of injections, offset + matrix·position, plus that of any polar loads.

    Rows 2i and 2i + 1 of the offset and the matrix are bus i's P and Q.
    """

    offset: Floats
    matrix: sparse.csr_array
    polar: PolarLoads | None = None

    def change(self, position: Floats) -> Complexes:
        """P + jQ at each bus, for each position."""
        change = _times(position, self.matrix, self.offset).view(complex)
        if self.polar:
            size, turn = self.polar.at(position)
            change[:, self.polar.bus] -= size * turn - self.polar.nominal
        return change

    def pull_back(self, by_injection: Complexes, position: Floats) -> Floats:
        """Gradients by the positions, from dz/dP + j·dz/dQ."""
        slope = _times(by_injection.view(float), self._transposed)
        if polar := self.polar:
            size, turn = polar.at(position)
            along = -np.conj(by_injection[:, polar.bus]) * turn
            slope += along.real @ polar.size_matrix - (size * along.imag) @ polar.angle_matrix
        return slope

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.matrix.T.tocsr()

    def widened(self, size: int) -> "Spread":
        """With further coordinates, up to this many, that move nothing."""

        def wide(matrix: sparse.csr_array) -> sparse.csr_array:
            return matrix @ sparse.eye_array(matrix.shape[1], size, format="csr")

        polar = self.polar and replace(
            self.polar,
            size_matrix=wide(self.polar.size_matrix),
            angle_matrix=wide(self.polar.angle_matrix),
        )
        return Spread(self.offset, wide(self.matrix), polar)

    def linear(self) -> "Spread":
        """A linear spread that holds this one: two more coordinates box in each polar load."""
        if not self.polar:
            return self
        low, high = self.polar.rectangles()
        rows = (2 * self.polar.bus[:, None] + [0, 1]).ravel()
        offset = self.offset.copy()
        offset[rows] += self.polar.nominal.view(float) - low.ravel()
        extra = sparse.csr_array(
            ((low - high).ravel(), (rows, range(len(rows)))), shape=(len(offset), len(rows))
        )
        return Spread(offset, sparse.hstack([self.matrix, extra], format="csr"))


@dataclass(frozen=True)
class UnitBox:
    """`spread` is the change of the net injections, and `loads` the part of it due to loads.

    `start` is the position nearest the network's own values, or an ellipsoid's centre. With a
    `region`, the positions fill only that, and `start` is a central point of it.
    """

    spread: Spread
    loads: Spread
    start: Floats
    region: Region | None = None

    @classmethod
    def of(cls, net: Network, box: Box | Ellipsoid) -> "UnitBox":
        if not isinstance(box, Box | Ellipsoid):
            raise InputError(f"the uncertainty must be a Box, not {type(box).__name__}")
        inputs = box.varied
        inputs.require_same_schedule(net)
        first, motion = first_and_motion(box)
        if isinstance(box, Ellipsoid):
            polar, start = None, np.full(motion.shape[1], 0.5)
        else:
            polar = _polar_loads(net, box, motion)
            start = (inputs.nominal - first) @ motion / np.maximum((motion**2).sum(axis=0), TINY)
        region, start = _region_and_start(box, start.clip(0, 1))

        def spread(chosen: Bools) -> Spread:
            effect = inputs.effect() @ sparse.diags_array(np.where(chosen, 1.0, 0.0))
            return Spread(
                effect @ (first - inputs.nominal), sparse.csr_array(effect @ motion), polar
            )

        every = np.ones(len(first), dtype=bool)
        return cls(spread(every), spread(inputs.is_load), start, region)

    @property
    def size(self) -> int:
        return len(self.start)

    @cached_property
    def generation(self) -> Spread | None:
        """The change of the generators' active set points; None if the box moves none."""
        is_active = np.tile([1.0, 0.0], len(self.spread.offset) // 2)
        offset = is_active * (self.spread.offset - self.loads.offset)
        matrix = sparse.diags_array(is_active) @ (self.spread.matrix - self.loads.matrix)
        if not (offset.any() or matrix.count_nonzero()):
            return None
        return Spread(offset, sparse.csr_array(matrix))

    def linear(self) -> "UnitBox":
        """The same if it is linear already; else a whole box that holds it."""
        if not self.spread.polar:
            return self
        spread = self.spread.linear()
        start = np.r_[self.start, np.full(spread.matrix.shape[1] - self.size, 0.5)]
        return UnitBox(spread, self.loads.linear(), start)

    def within(self, region: Polyhedron, start: Floats) -> "UnitBox":
        """The same injections over another set, which may have further coordinates."""
        spread, loads = (each.widened(len(start)) for each in (self.spread, self.loads))
        return UnitBox(spread, loads, start, region=region)

    def farthest(self, slope: Floats) -> Floats:
        """The position at which each linear function is greatest."""
        if self.region:
            return self.region.farthest(slope)
        return farthest_in_cube(slope)

    def reach(self, slope: Floats) -> Floats:
        """A bound on |slopeᵀ(2x − 1)|, which is attained in a whole box and with a budget."""
        if isinstance(self.region, Budget):
            return self.region.reach(slope)
        return abs(slope).sum(axis=1)

    def vertex(self, position: Floats, slope: Floats) -> Floats:
        """The same, but in a whole box an input without effect stays where it is."""
        if self.region:
            return self.region.farthest(slope)
        return (position + np.sign(slope)).clip(0, 1)


def _region_and_start(box: Box | Ellipsoid, start: Floats) -> tuple[Region | None, Floats]:
    if isinstance(box, Ellipsoid):
        return UnitBall(), start
    if isinstance(box, BudgetBox) and box.budget < len(start):
        return Budget(box.budget), np.full(len(start), 0.5)
    if isinstance(box, PolytopeBox):
        region = _polyhedron_of(box) if box.polytope.why_unlisted else PointHull(box.points)
        return region, box.points.mean(axis=0)
    return None, start


def _polyhedron_of(box: PolytopeBox) -> Polyhedron:
    """Its inequalities in the positions, each still in the units in which it was given."""
    assert box.polytope.inequalities is not None
    (matrix, limits), size = box.polytope.inequalities, len(box.first)
    by_position, room = (
        sparse.csr_array(matrix * (box.last - box.first)),
        limits - matrix @ box.first,
    )
    return Polyhedron(by_position, np.full(len(room), -np.inf), room, np.zeros(size), np.ones(size))


def farthest_in_cube(slope: Floats) -> Floats:
    return (slope > 0).astype(float)


def _times(rows: Floats, matrix: sparse.csr_array, offset: Floats | float = 0.0) -> Floats:
    """matrix·row + offset for each row; a few at a time, to stay in the cache."""
    product = np.empty((len(rows), matrix.shape[0]))
    step = max(CACHED_VALUES // max(matrix.shape), FEWEST_ROWS)
    for first in range(0, len(rows), step):
        np.add((matrix @ rows[first : first + step].T).T, offset, out=product[first : first + step])
    return product


def first_and_motion(box: Box | Ellipsoid) -> tuple[Floats, sparse.csr_array]:
    """The inputs are first + motion·position."""
    if isinstance(box, Ellipsoid):
        return box.centre - box.factor.sum(axis=1), 2 * box.factor
    return box.first, motion_of(box)


def motion_of(box: Box) -> sparse.csr_array:
    """How far each input (rows) moves as each coordinate (columns) goes from 0 to 1."""
    rows = np.arange(len(box.first))
    shape = (len(rows), box.coordinate.max(initial=-1) + 1)
    return sparse.csr_array((box.last - box.first, (rows, box.coordinate)), shape=shape)


def _polar_loads(net: Network, box: Box, motion: sparse.csr_array) -> PolarLoads | None:
    inputs = box.varied
    buses = np.unique(inputs.bus[np.isin(inputs.kind, POLAR)])
    if not len(buses):
        return None
    nominal = (net.buses.p_load_mw + 1j * net.buses.q_load_mvar)[buses] / net.base_mva

    def part(kind: str, fixed: Floats, scale: float) -> tuple[Floats, sparse.csr_array]:
        rows = np.flatnonzero(inputs.kind == kind)
        at = np.searchsorted(buses, inputs.bus[rows])
        pick = sparse.csr_array(
            (np.full(len(rows), scale), (at, rows)), shape=(len(buses), len(inputs.bus))
        )
        return fixed + pick @ (box.first - inputs.nominal), sparse.csr_array(pick @ motion)

    size = part("s_load", abs(nominal), 1 / net.base_mva)
    angle = part("pf_load", np.angle(nominal), 1.0)
    return PolarLoads(buses, nominal, *size, *angle)
