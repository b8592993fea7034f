"""The chance-constrained dispatch."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.results.points import OpfResult
from gridbound.results.result import Record, frame
from gridbound.results.user_labels import labelled

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RiskResult(OpfResult):
    """An optimum that breaks each limit with a probability of at most `risk`.

    Its `generators` and its `network` have the `participation` factors. The rates are of fresh
    samples; if it is not solved, they are those of its `last_point`.

    Attributes:
        risk: As it was asked for.
        premium: What it costs above the ordinary optimum.
        samples: How many fresh samples tested it.
        unsolved_samples: How many of them have no power flow, and so break every limit.
        joint_rate: The share of them that break any limit.
        joint_interval: Its 95% confidence interval.
        refuting_rate: The least rate of one limit that would refute the promise.
    """

    risk: float
    premium: float | None = None
    samples: int = 0
    unsolved_samples: int = 0
    joint_rate: float | None = None
    joint_interval: tuple[float, float] | None = None
    refuting_rate: float | None = None
    limit_rows: Internal[tuple[Record, ...]] = ()

    @property
    def limits(self) -> "pd.DataFrame":
        """Each side of each limit, the worst first: its `rate`, from `rate_low` to `rate_high`."""
        table = frame(labelled(self.network, self.limit_rows), None)
        return table.astype({"generator": "Int64"}) if self.limit_rows else table

    def to_dict(self) -> Record:
        names = ("risk", "premium", "samples", "unsolved_samples", "joint_rate", "refuting_rate")
        return (
            super().to_dict()
            | {name: getattr(self, name) for name in names}
            | {
                "joint_interval": self.joint_interval and list(self.joint_interval),
                "limits": labelled(self.network, self.limit_rows),
            }
        )

    def _generator_records(self) -> list[Record]:
        shares = self.network.generators.participation.tolist()
        rows = zip(super()._generator_records(), shares, strict=True)
        return [row | {"participation": share} for row, share in rows]
