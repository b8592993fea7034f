"""The result of a contingency analysis."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from gridbound.cases.arrays import Internal
from gridbound.cases.errors import InputError, NoSolutionError
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage, OutageLimits, after_outage
from gridbound.results.points import PowerFlowResult
from gridbound.results.result import Record, Result, number
from gridbound.results.user_labels import labelled
from gridbound.verify.contingencies import NOTHING_REMAINS
from gridbound.verify.outage_limits import violations_of
from gridbound.verify.outage_ranking import WORST_FIRST, ContingencyCheck, RankedOutage

if TYPE_CHECKING:
    import pandas as pd

VIOLATION_COLUMNS = (
    *("outage", "limit", "element", "value", "bound", "unit", "excess_pu", "base_excess_pu"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContingencyResult(Result):
    """The flow after each outage, judged. `iterations` counts the outages.

    Attributes:
        base: The power flow before any outage, with its violations of the normal limits.
        check: The `max_mismatch_pu` and `max_violation_pu` of all `flows` that were confirmed.
    """

    base: PowerFlowResult
    check: ContingencyCheck
    limits: Internal[OutageLimits]
    ranked: Internal[tuple[RankedOutage, ...]]

    @property
    def outages(self) -> "pd.DataFrame":
        """A row for each outage, the worst first, with its `verdict`, lost load and `cause`."""
        table = self._table(self._outage_records(), "outage")
        whole = [name for name in ("branch", "generator", "index") if name in table]
        return table.astype(dict.fromkeys(whole, "Int64"))

    @property
    def violations(self) -> "pd.DataFrame":
        """Each limit that an outage breaks, or breaks by over 0.001 pu more than the base case."""
        return self._table(self._violation_records(), None, VIOLATION_COLUMNS)

    @property
    def verdicts(self) -> dict[str, int]:
        """How many outages have each verdict."""
        self._require_solved()
        counts = Counter(each.verdict for each in self.ranked)
        return {verdict: counts[verdict] for verdict in WORST_FIRST}

    def network_after(self, outage: str) -> Network:
        """What an outage leaves, with the limits that then hold, for a `power_flow` of its own.

        Args:
            outage: Its name in the index of `outages`.
        """
        for each in self.ranked:
            if each.outage.label(self.network) == outage:
                left = after_outage(self.limits.on(self.network), each.outage).net
                if left is None:
                    raise NoSolutionError(f"without {outage}, {NOTHING_REMAINS}")
                return left
        raise InputError(f"there is no outage {outage!r}; give a name from the index of outages")

    def to_dict(self) -> Record:
        is_readable, band = self.solved or self.partial, self.limits.voltage_band
        return super().to_dict() | {
            "ratings": self.limits.ratings,
            "voltage_band": list(band) if band else None,
            "base": {
                "loss_mw": self.base.loss_mw,
                "violations": self._base_violation_records() if is_readable else [],
            },
            "outages": self._outage_records() if is_readable else [],
            "violations": self._violation_records() if is_readable else [],
            "check": {
                "max_mismatch_pu": number(self.check.max_mismatch_pu),
                "max_violation_pu": number(self.check.max_violation_pu),
                "flows": self.check.flows,
            },
        }

    def _outage_records(self) -> list[Record]:
        return labelled(self.network, [_outage_row(self.network, each) for each in self.ranked])

    def _base_violation_records(self) -> list[Record]:
        return [asdict(violation) for violation in self.base.check.violations]

    def _violation_records(self) -> list[Record]:
        net, rows = self.network, []
        for each in self.ranked:
            found, label = violations_of(net, each.standing.breaches), each.outage.label(net)
            for violation, before in zip(found, each.base_excess_pu.tolist(), strict=True):
                rows.append({"outage": label, **vars(violation), "base_excess_pu": before})
        return rows


def outage_columns(net: Network, outage: Outage) -> Record:
    """`branch` and `generator` are filled in only for the loss of one element."""
    branches, generators = outage.branches, outage.generators
    is_single = len(branches) + len(generators) == 1
    return {
        "outage": outage.label(net),
        "branch": branches[0] + 1 if branches and is_single else None,
        "generator": generators[0] + 1 if generators and is_single else None,
    }


def _outage_row(net: Network, each: RankedOutage) -> Record:
    return outage_columns(net, each.outage) | {
        "verdict": each.verdict,
        "violations": each.violations,
        "new_violations": each.new_violations,
        "excess_pu": number(each.excess_pu),
        "added_excess_pu": number(each.added_pu),
        "loading_percent": number(each.standing.loading_percent),
        "vm_min_pu": number(each.standing.vm_min_pu),
        "vm_max_pu": number(each.standing.vm_max_pu),
        "lost_buses": len(each.loss.cut_off),
        "lost_load_mw": number(each.loss.lost_load_mw),
        "lost_generation_mw": number(each.loss.lost_generation_mw),
        "cause": each.cause(net),
    }
