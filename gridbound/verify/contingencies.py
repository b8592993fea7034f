"""The verdict on each outage of a contingency analysis, from a confirmed flow of what it leaves."""

from dataclasses import dataclass

import numpy as np

from gridbound.cases.arrays import Complexes, Ints
from gridbound.cases.network.flow_problem import FlowAnswer, FlowProblem
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Loss, Outage
from gridbound.cases.network.topology import name_buses
from gridbound.verify.flow import verify_flow
from gridbound.verify.outage_limits import (
    NO_STANDING,
    Breaches,
    LimitReader,
    Standing,
    violations_of,
)
from gridbound.verify.physics import Violation

SECURE, VIOLATED, SPLITS, NO_FLOW = "secure", "violated", "splits the network", "no flow found"
NOTHING_REMAINS = "no generator remains that could hold a voltage"


@dataclass(frozen=True, slots=True)
class JudgedOutage:
    """All that a result may say of one outage.

    Attributes:
        outage: What was lost.
        cut_off, lost_load_mw, lost_generation_mw: As in `Remainder`.
        standing: The limits that its flow exceeds, and its extremes.
        mismatch_pu: The largest error of that flow.
        failure: Why there is no confirmed flow; empty if there is one.
        is_rejected: Whether that is because the solver's flow failed the check.
        voltage: In per unit, with 0 at a dead bus; None without a flow, or unless it was kept.
    """

    outage: Outage
    cut_off: Ints
    lost_load_mw: float
    lost_generation_mw: float
    standing: Standing
    mismatch_pu: float = 0.0
    failure: str = ""
    is_rejected: bool = False
    voltage: Complexes | None = None

    @property
    def breaches(self) -> Breaches:
        return self.standing.breaches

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
        worst = [self.failure, *map(str, violations_of(net, self.breaches[:1]))]
        return "; ".join(filter(None, [*worst, split_in_words(net, self.loss)]))

    @property
    def loss(self) -> Loss:
        return Loss(self.cut_off, self.lost_load_mw, self.lost_generation_mw)


def split_in_words(net: Network, loss: Loss) -> str:
    if not len(loss.cut_off):
        return ""
    buses = name_buses(net.buses.number[loss.cut_off])
    return f"it cuts off {buses}, with {loss.lost_load_mw:.6g} MW of load"


def without_flow(outage: Outage, loss: Loss, failure: str) -> JudgedOutage:
    return JudgedOutage(outage, *loss, NO_STANDING, failure=failure)


def rejected(outage: Outage, loss: Loss, mismatch_pu: float, fault: str) -> JudgedOutage:
    return JudgedOutage(outage, *loss, NO_STANDING, mismatch_pu, fault, is_rejected=True)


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
    kept = flow.point.voltage_pu if keep_voltage else None
    standing = LimitReader(flow.net).standing(flow.point)
    return JudgedOutage(outage, *loss, standing, mismatch, voltage=kept)
