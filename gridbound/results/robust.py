"""The result of a robust dispatch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.results.optima import HedgedResult
from gridbound.results.result import Record
from gridbound.results.user_labels import labelled

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RobustResult(HedgedResult):
    """No search violates a limit for loads within `vary`; if `proven_safe`, nothing can."""

    vary: tuple[float, float]
    proven_safe: bool = False
    largest_vary: tuple[float, float] | None = None
    limit_rows: Internal[tuple[Record, ...]] = ()

    @property
    def limits(self) -> "pd.DataFrame":
        return self._table(labelled(self.network, self.limit_rows), None)

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "vary": list(self.vary),
            "proven_safe": self.proven_safe,
            "largest_vary": self.largest_vary and list(self.largest_vary),
            "limits": labelled(self.network, self.limit_rows),
        }
