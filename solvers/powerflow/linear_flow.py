"""A lossless linear flow, for starts. It carries the taps and shifts that a flat start ignores."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.network import Network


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
        identity = sparse.eye_array(len(net.buses), format="csr")
        self._across = identity[top.branch_from[self._on]] - identity[top.branch_to[self._on]]
        self._weight = 1 / np.hypot(lines.r_pu[self._on], lines.x_pu[self._on])
        self._laplacian = (self._across.T @ sparse.diags_array(self._weight) @ self._across).tocsc()

    def angles(self, power_pu: Floats, reference: Bools) -> Floats:
        """The loads absorb the surplus of each island, as its losses will."""
        top, load = self.net.topology, (-power_pu).clip(min=0) + 1e-12
        surplus = np.bincount(top.island, power_pu) / np.bincount(top.island, load)
        shift = np.radians(self.net.branches.shift_deg[self._on])
        free = np.flatnonzero(top.bus_on & ~reference)
        return self._settle(
            reference_angles(self.net, reference),
            free,
            shift,
            power_pu - surplus[top.island] * load,
            0,
        )

    def magnitudes(self, start: Floats, free: Ints, pull: float = 0.0) -> Floats:
        """`pull` is an admittance that ties each free bus to its start."""
        return np.exp(
            self._settle(np.log(start), free, np.log(self.net.branches.ratio[self._on]), 0.0, pull)
        )

    def _settle(
        self, level: Floats, free: Ints, offset: Floats, supply: Floats | float, pull: float
    ) -> Floats:
        if len(free):
            excess = supply - self._across.T @ (self._weight * (self._across @ level - offset))
            if (key := (free.tobytes(), pull)) not in self._factors:
                matrix = (
                    self._laplacian[free][:, free] + pull * sparse.eye_array(len(free))
                ).tocsc()
                self._factors[key] = splu(matrix, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
            level[free] += self._factors[key].solve(excess[free])
        return level
