"""State estimation as least squares: section 2.4 and appendix C of Oh 2019.

    minimise ‖A·(x⊗x) − b‖²      with a row (function − target) ÷ σ for each reading         (10)

subject to exact rows: the zero injections, each reference's angle, and the lifted flows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.measurements import Reading, angle_references
from gridbound.cases.network.network import Network
from gridbound.solvers.kronecker.least_squares import System
from gridbound.solvers.kronecker.network_rows import NetworkRows
from gridbound.solvers.powerflow.admittance import Admittance


@dataclass(frozen=True)
class Estimation:
    """The first rows of the `system` are the readings; one that is not `used` has the weight 0."""

    rows: NetworkRows
    system: System
    start: Floats
    readings: Sequence[Reading]
    used: Bools
    zero_injection: Bools
    zero_rows: Ints

    @classmethod
    def of(
        cls,
        net: Network,
        readings: Sequence[Reading],
        used: Bools,
        zero_injection: Bools,
        start: Complexes,
    ) -> "Estimation":
        rows = NetworkRows(net, Admittance.of(net), start)
        sigma = np.array([reading.sigma for reading in readings])
        rows.add_readings(readings, np.where(used, 1 / sigma, 0))
        zero_rows = rows.hold_at_zero(zero_injection)
        rows.hold_angles(
            angle_references(net, [readings[k] for k in np.flatnonzero(used).tolist()])
        )
        return cls(rows, *rows.system(), readings, used, zero_injection, zero_rows)

    @property
    def unknowns(self) -> int:
        """The variables, less the exact rows."""
        return len(self.start) - int(np.count_nonzero(self.system.exact))

    def residuals(self, x: Floats) -> Floats:
        """Of the readings."""
        return (self.system.a(x) - self.system.b)[: len(self.readings)]
