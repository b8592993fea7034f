"""The verdict on each outage of a contingency analysis, from a confirmed flow of what it leaves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridbound.cases.arrays import Complexes, Ints
from gridbound.cases.network.flow_problem import FlowAnswer, FlowProblem
from gridbound.cases.network.limits import LIMITS, SIDES, LimitSide, limit_sides
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.outages import Loss, Outage
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.network.topology import name_buses
from gridbound.verify.flow import verify_flow
from gridbound.verify.physics import Violation

SECURE, VIOLATED, SPLITS, NO_FLOW = "secure", "violated", "splits the network", "no flow found"
NOTHING_REMAINS = "no generator remains that could hold a voltage"

# An exceeded limit, in few bytes. `side` counts the two sides of each of `LIMITS` in turn.
BREACH = np.dtype(
    [("side", "i2"), ("row", "i4"), ("value", "f8"), ("bound", "f8"), ("excess_pu", "f8")]
)
Breaches = NDArray[np.void]
NO_BREACHES: Breaches = np.zeros(0, BREACH)


@dataclass(frozen=True, slots=True)
class JudgedOutage:
    """All that a result may say of one outage.

    Attributes:
        outage: What was lost.
        cut_off, lost_load_mw, lost_generation_mw: As in `Remainder`.
        breaches: The limits that its flow exceeds, the worst first.
        mismatch_pu: The largest error of that flow.
        failure: Why there is no confirmed flow; empty if there is one.
        is_rejected: Whether that is because the solver's flow failed the check.
        voltage: In per unit, with 0 at a dead bus; None without a flow, or unless it was kept.
    """

    outage: Outage
    cut_off: Ints
    lost_load_mw: float
    lost_generation_mw: float
    breaches: Breaches
    mismatch_pu: float = 0.0
    failure: str = ""
    is_rejected: bool = False
    voltage: Complexes | None = None

    @property
    def verdict(self) -> str:
        if self.failure:
            return NO_FLOW
        if len(self.breaches):
            return VIOLATED
        return SPLITS if len(self.cut_off) else SECURE

    @property
    def excess_pu(self) -> float:
        """Of the worst violation; infinite if no flow was found."""
        if self.failure:
            return np.inf
        return float(self.breaches["excess_pu"][0]) if len(self.breaches) else 0.0

    def violations(self, net: Network) -> list[Violation]:
        return violations_of(net, self.breaches)

    def cause(self, net: Network) -> str:
        """The failure or the worst violation, and what is cut off; empty if it is secure."""
        causes = [self.failure, *map(str, violations_of(net, self.breaches[:1]))]
        if len(self.cut_off):
            buses = name_buses(net.buses.number[self.cut_off])
            causes.append(f"it cuts off {buses}, with {self.lost_load_mw:.6g} MW of load")
        return "; ".join(filter(None, causes))


def violations_of(net: Network, breaches: Breaches) -> list[Violation]:
    limits, found = list(LIMITS.values()), []
    for side, row, value, bound, excess_pu in breaches.tolist():
        limit, name = limits[side // len(SIDES)], SIDES[side % len(SIDES)]
        element = element_name(net, limit.table, row)
        found.append(
            Violation(f"{limit.name}_{name}", element, value, bound, limit.unit, excess_pu)
        )
    return found


def side_number(limit: str, side: str) -> int:
    return list(LIMITS).index(limit) * len(SIDES) + SIDES.index(side)


def breaches_of(sides: list[LimitSide]) -> Breaches:
    """Those of one point, the worst first."""
    found = [
        (side_number(at.limit.name, at.side), row, at.value[row], at.bound[row], at.excess_pu[row])
        for at in sides
        for row in np.flatnonzero(at.excess_pu > TOLERANCE_PU)
    ]
    return np.array(sorted(found, key=lambda breach: -breach[-1]), dtype=BREACH)


def without_flow(outage: Outage, loss: Loss, failure: str) -> JudgedOutage:
    return JudgedOutage(outage, *loss, NO_BREACHES, failure=failure)


def rejected(outage: Outage, loss: Loss, mismatch_pu: float, fault: str) -> JudgedOutage:
    return JudgedOutage(outage, *loss, NO_BREACHES, mismatch_pu, fault, is_rejected=True)


def judged_flow(
    outage: Outage, loss: Loss, problem: FlowProblem, answer: FlowAnswer, keep_voltage: bool
) -> JudgedOutage:
    """From an ordinary power flow of the network that is left."""
    if answer.failure:
        return without_flow(outage, loss, answer.failure)
    flow = verify_flow(problem, answer)
    mismatch = flow.check.max_mismatch_pu
    if fault := flow.verdict["message"]:
        return rejected(outage, loss, mismatch, fault)
    breaches = breaches_of(limit_sides(flow.net, flow.point))
    kept = flow.point.voltage_pu if keep_voltage else None
    return JudgedOutage(outage, *loss, breaches, mismatch, voltage=kept)
