"""How the sources at a bus that holds a voltage share its reactive power."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Floats, Ints
from gridbound.cases.network.network import Network

NO_RANGE_MVAR = 1e-12  # ranges that sum to no more than this cannot serve as weights


@dataclass(frozen=True)
class ReactiveSources:
    """Generators, then the DC converters at the from ends, then those at the to ends; in MVAr."""

    at: Ints
    regulating: Bools
    scheduled: Floats
    low: Floats
    high: Floats
    buses: int

    @classmethod
    def of(cls, net: Network) -> "ReactiveSources":
        top, units, dc = net.topology, net.generators, net.dc_lines
        at = np.concatenate([top.generator_at, top.dc_from, top.dc_to])
        on = np.concatenate([top.generator_on, top.dc_on, top.dc_on])
        return cls(
            at=at,
            regulating=on & top.regulated[at],
            scheduled=np.where(on, np.concatenate([units.q_mvar, dc.q_from_mvar, dc.q_to_mvar]), 0),
            low=np.concatenate([units.q_min_mvar, dc.q_from_min_mvar, dc.q_to_min_mvar]),
            high=np.concatenate([units.q_max_mvar, dc.q_from_max_mvar, dc.q_to_max_mvar]),
            buses=len(net.buses),
        )

    def by_bus(self, values: Floats) -> Floats:
        """The sum over the sources that regulate each bus."""
        return np.bincount(self.at, np.where(self.regulating, values, 0), minlength=self.buses)

    def share(self, total: Floats) -> Floats:
        """Each unit's part of its bus's total, at the same fraction of its range."""
        limits = np.nan_to_num([self.low, self.high], posinf=0, neginf=0)
        # MATPOWER's stand-in for an infinite limit: large enough never to bind.
        large = (abs(total) + self.by_bus(abs(limits).sum(axis=0)))[self.at]
        low, high = np.clip(self.low, -large, large), np.clip(self.high, -large, large)
        weight = np.where(self.by_bus(high - low)[self.at] > NO_RANGE_MVAR, high - low, 1.0)
        fraction = weight / np.where(self.regulating, self.by_bus(weight)[self.at], 1)
        shared = low + fraction * (total - self.by_bus(low))[self.at]
        return np.where(self.regulating, shared, self.scheduled)
