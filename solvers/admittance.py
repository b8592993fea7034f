"""The admittance matrices that the hand-written solvers share."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Complexes, Ints
from gridbound.cases.network import Network


@dataclass(frozen=True)
class Admittance:
    """Per-unit currents from bus voltages: into the network, and into each end of each branch.

    `bus` keeps an entry for every diagonal and every branch in service, even a zero.
    """

    bus: sparse.csr_array
    from_end: sparse.csr_array
    to_end: sparse.csr_array
    shunt: Complexes

    @classmethod
    def of(cls, net: Network) -> "Admittance":
        top, lines, buses = net.topology, net.branches, net.buses
        on = np.flatnonzero(top.branch_on)
        i, k, every = top.branch_from[on], top.branch_to[on], np.arange(len(buses))
        series = 1 / (lines.r_pu[on] + 1j * lines.x_pu[on])
        ratio = lines.ratio[on] * np.exp(1j * np.radians(lines.shift_deg[on]))
        y_kk = series + 0.5j * lines.b_pu[on]
        y_ii, y_ik, y_ki = y_kk / abs(ratio) ** 2, -series / np.conj(ratio), -series / ratio
        shunt = top.bus_on * (buses.g_shunt_mw + 1j * buses.b_shunt_mvar) / net.base_mva

        def matrix(height: int, *blocks: tuple[Ints, Ints, Complexes]) -> sparse.csr_array:
            rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
            return sparse.csr_array((values, (rows, columns)), shape=(height, len(buses)))

        return cls(
            bus=matrix(
                len(buses),
                (i, i, y_ii),
                (i, k, y_ik),
                (k, i, y_ki),
                (k, k, y_kk),
                (every, every, shunt),
            ),
            from_end=matrix(len(lines), (on, i, y_ii), (on, k, y_ik)),
            to_end=matrix(len(lines), (on, i, y_ki), (on, k, y_kk)),
            shunt=shunt,
        )
