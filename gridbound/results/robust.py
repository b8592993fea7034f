"""The result of a robust dispatch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.boxes import Box
from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.results.optima import HedgedResult
from gridbound.results.result import Record
from gridbound.results.user_labels import labelled

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RobustResult(HedgedResult):
    """No search of the set violates a limit; if `proven_safe`, nothing in the set can.

    Its `generators` have each unit's `participation`, and so does `to_network()`.

    Attributes:
        proven_safe: Whether a certificate proves every limit. If not, the warnings say why.
        largest_scale: If no dispatch was found, the largest fraction of the set that has one, in
            the sense of `Box.scaled`.
        largest_vary: The same in percent, for a set of percentages.
    """

    hedge: Internal[HedgedSet]
    proven_safe: bool = False
    largest_scale: float | None = None
    largest_vary: tuple[float, float] | None = None
    limit_rows: Internal[tuple[Record, ...]] = ()

    @property
    def vary(self) -> tuple[float, float] | None:
        """The set's percentages; None if it is stated in another way."""
        return self.hedge.vary

    @property
    def uncertainty(self) -> Box | Ellipsoid:
        """The set, with any budget, as `bounds` takes it on `to_network()`."""
        return self.hedge.on(self.to_network())

    @property
    def limits(self) -> "pd.DataFrame":
        """Each side of each limit: its `attained` and `certified` extremes, and a `verdict`."""
        return self._table(labelled(self.network, self.limit_rows), None)

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "vary": self.vary and list(self.vary),
            "proven_safe": self.proven_safe,
            "largest_scale": self.largest_scale,
            "largest_vary": self.largest_vary and list(self.largest_vary),
            "limits": labelled(self.network, self.limit_rows),
        }

    def _generator_records(self) -> list[Record]:
        shares = Slack.of(self.network, True).share.tolist()
        rows = zip(super()._generator_records(), shares, strict=True)
        return [row | {"participation": share} for row, share in rows]
