"""A lossless linear flow, for starts. It carries the taps and shifts that a flat start ignores.

A branch of impedance z carries (x_from − x_to − offset)/|z|, and each free bus balances those flows
against its supply. For the angles, x = θ, the offset is the phase shift and the supply is P. For
the magnitudes, x = ln V, the offset is the logarithm of the tap and there is no supply.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.network import Network
from gridbound.cases.network.start_angles import with_shifts

LEAST_LOAD_PU = 1e-12  # at every bus, so that an island with no load can place its surplus too
TIE_PU = 1e-6  # the impedance of a tie, for a start


def reference_angles(net: Network, reference: Bools) -> Floats:
    """Each bus at the angle of its island's reference."""
    island, stored = net.topology.island, np.radians(net.buses.va_deg)
    of_island = np.zeros(island.max() + 1)
    of_island[island[reference]] = stored[reference]
    return np.where(reference, stored, of_island[island])


class LinearFlow:
    def __init__(self, net: Network) -> None:
        top, lines = net.topology, net.branches
        self.net, self._on = net, np.flatnonzero(top.branch_on)
        self._factors: dict[tuple[bytes, float], Any] = {}
        self._from, self._to = top.branch_from[self._on], top.branch_to[self._on]
        self._weight = (
            1 / np.where(lines.is_tie, TIE_PU, np.hypot(lines.r_pu, lines.x_pu))[self._on]
        )

    def angles(self, power_pu: Floats, reference: Bools) -> Floats:
        """The loads absorb the surplus of each island, as its losses will."""
        top, load = self.net.topology, (-power_pu).clip(min=0) + LEAST_LOAD_PU
        surplus = np.bincount(top.island, power_pu) / np.bincount(top.island, load)
        shift = np.radians(self.net.branches.shift_deg[self._on])
        # 150° and −210° are one shift, and in parallel they must count as one.
        carried = self._across(with_shifts(self.net, np.zeros(len(power_pu))))
        shift += 2 * np.pi * np.round((carried - shift) / (2 * np.pi))
        free = np.flatnonzero(top.bus_on & ~reference)
        supply = power_pu - surplus[top.island] * load
        return self._settle(reference_angles(self.net, reference), free, shift, supply, pull=0)

    def magnitudes(self, start: Floats, free: Ints, pull: float = 0.0) -> Floats:
        """`pull` is an admittance that ties each free bus to its start."""
        log_tap = np.log(self.net.branches.ratio[self._on])
        return np.exp(self._settle(np.log(start), free, log_tap, 0.0, pull))

    def _settle(
        self, x: Floats, free: Ints, offset: Floats, supply: Floats | float, pull: float
    ) -> Floats:
        """Move x at the free buses until they balance."""
        if len(free):
            flow = self._weight * (self._across(x) - offset)
            leaving, arriving = (np.bincount(end, flow, len(x)) for end in (self._from, self._to))
            excess = supply - leaving + arriving
            x[free] += self._factorised(free, pull).solve(excess[free])
        return x

    def _across(self, x: Floats) -> Floats:
        return x[self._from] - x[self._to]

    def _laplacian(self, free: Ints, pull: float) -> sparse.csc_array:
        """Its rows and columns of the free buses, with `pull` added to the diagonal."""
        place, every = np.full(len(self.net.buses), -1), np.arange(len(free))
        place[free] = every
        i, k, weight = place[self._from], place[self._to], self._weight
        rows, columns = np.concatenate([i, k, i, k, every]), np.concatenate([i, k, k, i, every])
        values = np.concatenate([weight, weight, -weight, -weight, np.full(len(free), pull)])
        kept = (rows >= 0) & (columns >= 0)
        return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(len(free),) * 2)

    def _factorised(self, free: Ints, pull: float) -> Any:
        key = free.tobytes(), pull
        if key not in self._factors:
            matrix = self._laplacian(free, pull)
            self._factors[key] = splu(matrix, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
        return self._factors[key]
