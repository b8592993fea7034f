"""The result of state estimation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EstimateResult(PowerFlowResult):
    """The estimated point. `buses` adds the deviations `vm_sigma_pu` and `va_sigma_deg`.

    `network` has the loads and outputs that the estimate implies. The fit is plausible if
    `chi_square` is at most `chi_square_limit`.
    """

    chi_square: float | None = None
    chi_square_limit: float | None = None
    unobservable: tuple[int, ...] = ()
    _measurements: tuple[Record, ...] = ()
    _deviations: tuple[Floats, Floats] | None = None

    @property
    def measurements(self) -> "pd.DataFrame":
        """Each with its `estimate`, `normalised_residual` and `status`: used, critical or bad."""
        return self._table(self._measurements, None)

    @property
    def bad_data(self) -> "pd.DataFrame":
        table = self.measurements
        return table[table.status == "bad"]

    @property
    def passed(self) -> bool:
        return self.solved and not self._is_implausible

    @property
    def _is_implausible(self) -> bool:
        return any(row["status"] == "suspect" for row in self._measurements)

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "bad_data": [dict(row) for row in self._measurements if row["status"] == "bad"],
            "measurements": [dict(row) for row in self._measurements],
            "chi_square": self.chi_square,
            "chi_square_limit": self.chi_square_limit,
            "unobservable": list(self.unobservable),
        }

    def _bus_extras(self) -> Record:
        if self._deviations is None:
            return {}
        return {"vm_sigma_pu": self._deviations[0], "va_sigma_deg": np.degrees(self._deviations[1])}
