"""The result of bounding with ellipsoids."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.results.bounds import BoundsResult
from gridbound.results.result import Record

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Picture:
    """Two quantities in their units.

    Each ellipse is a centre and a factor; the first has least volume.
    """

    quantities: tuple[str, ...]
    ellipses: tuple[tuple[Floats, Floats], ...]
    linear: Floats
    nonlinear: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EllipsoidResult(BoundsResult):
    """Bounds on the linearised flow.

    `within_limits` is about that flow too, and is no guarantee.
    """

    within_limits: bool | None = None
    _limits: tuple[Record, ...] = ()
    _image_factor: Floats | None = None
    _picture: Picture | None = None

    @property
    def limits(self) -> "pd.DataFrame":
        """Each side of each operating limit against the bound, the tightest first."""
        return self._table(self._limits, None)

    def image(self, quantities: str | Iterable[str]) -> "pd.DataFrame":
        """Γ = H·Ψ·Hᵀ of the least-volume ellipsoid for these quantities, in their units."""
        self._require_solved()
        rows = self._rows_of(quantities)
        names = [self._rows[row]["quantity"] for row in rows]
        factor = np.asarray(self._image_factor)[rows]
        shape = [
            {"quantity": name, **dict(zip(names, row, strict=True))}
            for name, row in zip(names, factor @ factor.T, strict=True)
        ]
        return self._table(shape, "quantity")

    def to_dict(self, *, witness: bool = False) -> Record:
        return super().to_dict(witness=witness) | {
            "within_limits": self.within_limits,
            "violations": [dict(row) for row in self._limits if row["verdict"] == "violated"],
        }
