"""The verdict on an outage at an N-1 dispatch, from verified flows of what it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.contingencies import NO_FLOW, VIOLATED, JudgedOutage
from gridbound.verify.physics import Check

CORRECTED = "corrected"


@dataclass(frozen=True)
class OutageVerdict:
    """One outage at one dispatch.

    Attributes:
        flow: At the dispatch's own set points.
        is_stand_in: Whether that has ideal units, because none was found with limited ones. If it
            keeps every limit, it is a flow of limited units too.
        after_redispatch_pu: The largest excess in a flow that a permitted redispatch reaches;
            infinite if none was tried or found.
    """

    flow: JudgedOutage
    is_stand_in: bool = False
    after_redispatch_pu: float = np.inf

    @property
    def excess_pu(self) -> float:
        """0 if the outage is secured."""
        return min(self.flow.excess_pu, self.after_redispatch_pu)

    @property
    def verdict(self) -> str:
        if self.excess_pu > 0:
            return VIOLATED
        return CORRECTED if self.flow.verdict in (VIOLATED, NO_FLOW) else self.flow.verdict

    def cause(self, net: Network) -> str:
        if self.verdict == CORRECTED:
            return ""
        cause = self.flow.cause(net)
        if self.is_stand_in and self.verdict == VIOLATED:
            return f"no power flow was found with limited units; with ideal ones, {cause}"
        return f"no power flow was found: {cause}" if self.flow.failure else cause


def redispatch_excess(
    net: Network, point: OperatingPoint, flow: Check, redispatch_mw: float
) -> float:
    """The largest excess in this solved flow; infinite if a unit is too far from `net`'s P."""
    moved = abs(point.generator_mva.real - net.generators.p_mw)[net.topology.generator_on]
    if (moved > redispatch_mw + TOLERANCE_PU * net.base_mva).any():
        return np.inf
    return flow.max_violation_pu if flow.violations else 0.0


def security_fault(net: Network, verdicts: Mapping[Outage, OutageVerdict]) -> str:
    """Empty if every outage is secured."""
    violated = [outage for outage, judged in verdicts.items() if judged.verdict == VIOLATED]
    if not violated:
        return ""
    violated.sort(key=lambda outage: -verdicts[outage].excess_pu)
    causes = some_of(f"without {each.label(net)}, {verdicts[each].cause(net)}" for each in violated)
    return (
        "no dispatch was found that secures every outage, which does not prove that there is none. "
        f"The last point secures {len(verdicts) - len(violated):,} of {len(verdicts):,}: {causes}"
    )
