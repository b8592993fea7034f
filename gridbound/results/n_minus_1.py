"""The N-1 dispatch, with the verdict on each outage."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.point import with_set_points
from gridbound.results.contingencies import outage_columns
from gridbound.results.optima import HedgedResult
from gridbound.results.result import Record, frame, number
from gridbound.results.user_labels import labelled
from gridbound.verify.contingencies import SPLITS
from gridbound.verify.outages import OutageVerdict

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OutageResult(HedgedResult):
    """A dispatch for outages. If it is not solved, they are judged at its `last_point`.

    Attributes:
        last_objective: That of a `last_point` which keeps every limit before any outage.
        last_premium: What that costs above the ordinary optimum.
    """

    last_objective: float | None = None
    last_premium: float | None = None
    outage_rows: Internal[tuple[Record, ...]] = ()

    @property
    def outages(self) -> "pd.DataFrame":
        """Each one's `verdict`: secure, corrected, violated, or splits the network.

        It is indexed by `branch`, or by the `outage`'s name if not all are single branches.
        """
        rows = labelled(self.network, self.outage_rows)
        if all(row["branch"] for row in rows):
            return frame(rows, "branch")
        whole = ("branch", "generator", "from_bus", "to_bus")
        return frame(rows, "outage").astype(dict.fromkeys(whole, "Int64"))

    @property
    def last_network(self) -> Network | None:
        """The network with that `last_point` as its set points, for a further study."""
        return None if self.last_objective is None else with_set_points(self.network, self.point)

    def to_dict(self) -> Record:
        return super().to_dict() | {
            "last_objective": self.last_objective,
            "last_premium": self.last_premium,
            "outages": labelled(self.network, self.outage_rows),
        }


def outage_record(
    net: Network,
    outage: Outage,
    judged: OutageVerdict | None,
    least_pu: float | None,
    modelled: bool,
) -> Record:
    """One that was not `judged` splits the network, and is only listed."""
    named = outage_columns(net, outage)
    ends = (net.branches.from_bus, net.branches.to_bus)
    start, end = (int(bus[named["branch"] - 1]) if named["branch"] else None for bus in ends)
    cause = judged.cause(net) if judged else ""
    if judged and judged.excess_pu > 0 and least_pu == 0:
        cause += "; another dispatch secures it"
    return named | {
        "from_bus": start,
        "to_bus": end,
        "verdict": judged.verdict if judged else SPLITS,
        "modelled": modelled,
        "excess_pu": number(judged.excess_pu) if judged else None,
        "least_excess_pu": None if least_pu is None else number(least_pu),
        "lost_load_mw": judged.flow.lost_load_mw if judged else None,
        "cause": cause,
    }
