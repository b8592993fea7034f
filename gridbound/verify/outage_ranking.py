"""What each outage adds to the base case's violations, the ranking, and the analysis's status."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.cases.errors import some_of
from gridbound.cases.network.limits import LIMITS, SIDES
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Loss, Outage
from gridbound.cases.network.point import OperatingPoint
from gridbound.verify.contingencies import (
    NO_FLOW,
    SECURE,
    SPLITS,
    VIOLATED,
    JudgedOutage,
    split_in_words,
)
from gridbound.verify.outage_limits import LimitReader, Standing, joined_breaches, violations_of
from gridbound.verify.physics import Check
from gridbound.verify.status import Verdict, verdict

WORST_FIRST = (NO_FLOW, VIOLATED, SPLITS, SECURE)
# Every outage moves the base case's violations a little. To list them all would hide the news.
WORSENED_PU = 1e-3


class RankedOutage(NamedTuple):
    """A `JudgedOutage` beside the base case.

    Attributes:
        outage, loss, verdict, excess_pu, mismatch_pu, failure, is_rejected: As it has them.
        standing: With only the new breaches and then the worsened ones, each by their growth.
        base_excess_pu: The base case's excess for each of those; 0 for a new one.
        violations, new_violations: How many limits it exceeds, and how many the base case keeps.
        added_pu: The most by which any excess has grown.
    """

    outage: Outage
    loss: Loss
    verdict: str
    excess_pu: float
    mismatch_pu: float
    failure: str
    is_rejected: bool
    standing: Standing
    base_excess_pu: Floats
    violations: int
    new_violations: int
    added_pu: float

    def cause(self, net: Network) -> str:
        """The failure or the first violation that is listed, and what is cut off."""
        cause = self.failure
        if len(self.standing.breaches):
            cause = str(violations_of(net, self.standing.breaches[:1])[0])
        elif self.violations:
            cause = "only limits that the base case exceeds too"
        return "; ".join(filter(None, [cause, split_in_words(net, self.loss)]))


@dataclass(frozen=True)
class ContingencyCheck:
    """The evidence for an analysis: the worst of the base case and of all confirmed `flows`."""

    max_mismatch_pu: float
    max_violation_pu: float
    flows: int


class BaseCase:
    """The intact network's flow, against the limits that hold after an outage."""

    def __init__(self, net: Network, point: OperatingPoint) -> None:
        breaches = LimitReader(net).standing(point).breaches
        rows = max(map(len, (net.buses, net.generators, net.branches, net.dc_lines)))
        self._excess_pu = np.zeros((len(LIMITS) * len(SIDES), rows))
        self._excess_pu[breaches["side"], breaches["row"]] = breaches["excess_pu"]

    def beside(self, outages: Sequence[JudgedOutage]) -> list[RankedOutage]:
        counts = [len(each.breaches) for each in outages]
        owner = np.repeat(np.arange(len(outages)), counts)
        breaches = joined_breaches(each.breaches for each in outages)
        before = self._excess_pu[breaches["side"], breaches["row"]]
        added, is_new = breaches["excess_pu"] - before, before == 0
        most = np.array([math.inf if each.failure else 0.0 for each in outages])
        np.maximum.at(most, owner, added)
        new = np.bincount(owner[is_new], minlength=len(outages))

        listed = np.flatnonzero(is_new | (added > WORSENED_PU))
        listed = listed[np.lexsort((-added[listed], ~is_new[listed], owner[listed]))]
        firsts = np.searchsorted(owner[listed], range(len(outages) + 1)).tolist()
        breaches, before = breaches.take(listed), before[listed]
        figures = zip(outages, pairwise(firsts), counts, new.tolist(), most.tolist(), strict=True)
        return [
            RankedOutage(
                *(each.outage, each.loss, each.verdict, each.excess_pu, each.mismatch_pu),
                *(each.failure, each.is_rejected),
                standing=Standing(breaches[first:end], *each.standing[1:]),
                base_excess_pu=before[first:end],
                violations=count,
                new_violations=new_count,
                added_pu=added_pu,
            )
            for each, (first, end), count, new_count, added_pu in figures
        ]


def worst_first(outages: Sequence[RankedOutage]) -> list[RankedOutage]:
    """By verdict. Then new violations come first, and the added excess, lost load and loading."""

    def severity(each: RankedOutage) -> tuple[float, ...]:
        loading = 0 if math.isnan(each.standing.loading_percent) else each.standing.loading_percent
        added = each.added_pu if len(each.standing.breaches) else 0
        kind = WORST_FIRST.index(each.verdict), not each.new_violations
        return *kind, -added, -each.loss.lost_load_mw, -loading

    return sorted(outages, key=severity)


def analysis_verdict(net: Network, base_fault: str, outages: Sequence[RankedOutage]) -> Verdict:
    """Solved if the base case and every flow that the solver claims are confirmed."""
    faults = some_of(
        f"without {each.outage.label(net)}, {each.failure}" for each in outages if each.is_rejected
    )
    return verdict(base_fault and f"before any outage, {base_fault}", faults)


def analysis_check(base: Check, outages: Sequence[RankedOutage]) -> ContingencyCheck:
    confirmed = [each for each in outages if not each.failure]
    return ContingencyCheck(
        max_mismatch_pu=max([base.max_mismatch_pu, *(each.mismatch_pu for each in outages)]),
        max_violation_pu=max([base.max_violation_pu, *(each.excess_pu for each in confirmed)]),
        flows=len(confirmed),
    )
