"""The verdict on an outage, from verified power flows of the network that it leaves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.point import OperatingPoint
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.verify.physics import Check

SECURE, CORRECTED, VIOLATED, SPLITS = "secure", "corrected", "violated", "splits the network"


class OutageVerdict(NamedTuple):
    verdict: str
    excess_pu: float = 0.0
    cause: str = ""


def outage_verdict(flow: Check | None) -> OutageVerdict:
    """From the check of the solved flow at the dispatch's set points; None if there is none."""
    if flow is None:
        return OutageVerdict(VIOLATED, np.inf, "no power flow was found")
    if flow.violations:
        return OutageVerdict(VIOLATED, flow.max_violation_pu, str(flow.violations[0]))
    return OutageVerdict(SECURE)


def is_correction(net: Network, point: OperatingPoint, flow: Check, redispatch_mw: float) -> bool:
    """Whether this solved flow keeps every limit, with each unit near its set point in `net`."""
    moved = abs(point.generator_mva.real - net.generators.p_mw)[net.topology.generator_on]
    return not flow.violations and bool(
        (moved <= redispatch_mw + TOLERANCE_PU * net.base_mva).all()
    )


def insecure_rows(verdicts: Mapping[int, OutageVerdict]) -> list[int]:
    """The worst first."""
    rows = (row for row in sorted(verdicts) if verdicts[row].verdict == VIOLATED)
    return sorted(rows, key=lambda row: -verdicts[row].excess_pu)


def security_fault(net: Network, verdicts: Mapping[int, OutageVerdict]) -> str:
    """Empty if no outage breaks a limit."""
    causes = some_of(
        f"without {element_name(net, 'branches', row)}, {verdicts[row].cause}"
        for row in insecure_rows(verdicts)
    )
    if not causes:
        return ""
    return (
        "no secure dispatch was found, which does not prove that there is none. At the last one: "
        f"{causes}"
    )
