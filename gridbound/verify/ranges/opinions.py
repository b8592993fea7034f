"""The verdicts on a study's second opinions. One that contradicts the study is always kept."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes
from gridbound.cases.network.network import Network
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.cases.uncertainty.range_answers import (
    AttainedAnswer,
    ExtremeOpinion,
    RangeQuestion,
    extreme_tolerance,
    name_target,
)
from gridbound.verify import agreement
from gridbound.verify.ranges.bounds import (
    Row,
    VerifiedRanges,
    check_witness_flows,
)
from gridbound.verify.ranges.flows import FlowChecker, Rejection
from gridbound.verify.status import INFEASIBLE, verdict


def on_voltages(of: str, own: Complexes, flow: Complexes, method: str, failure: str = "") -> Row:
    """A verified power flow at the set points of the study's start must come back to it."""
    subject, tolerance = f"voltages of the {of}", agreement.SAME_FLOW_PU
    if failure:
        return _run(subject, method, "pu", tolerance, fault=failure)
    return _run(subject, method, "pu", tolerance, float(abs(flow - own).max()))


def on_objective(own: Mapping[str, Any], other: Mapping[str, Any]) -> Row | None:
    """From the two rows of a cross-check; None if the second method has no opinion.

    It has none if it found no optimum, or another local one that is dearer.
    """
    subject, tolerance = "objective of the optimum", agreement.SAME_OBJECTIVE
    if other["status"] == INFEASIBLE:
        return _run(subject, other["method"], "", tolerance, fault=other["note"])
    if other["verdict"] in (agreement.FAILED, agreement.OTHER_OPTIMUM):
        return None
    difference = abs(other["objective_difference"] - own["objective_difference"])
    run = _run(subject, other["method"], "", tolerance, difference)
    run |= {"value": other["objective"], "reference": own["objective"]}
    for row in (own, other):
        if row["verdict"] == agreement.DIFFERS:
            return run | {"agree": False, "note": row["note"] or "the same point has another cost"}
    if own["verdict"] == agreement.OTHER_OPTIMUM:
        return run | {"agree": False, "note": "it found a cheaper optimum"}
    return run


def on_extremes(
    question: RangeQuestion, searched: AttainedAnswer, opinions: Sequence[ExtremeOpinion]
) -> list[Row]:
    """Ipopt's witnesses are checked and read like any other, and set against the search's."""
    try:
        checker = FlowChecker(question, searched.base_voltage)
    except Rejection as rejection:
        return [_run("the extremes", "ipopt", "pu", TOLERANCE_PU, fault=str(rejection))]
    return [_on_extreme(checker, each, float(searched.values[each.target])) for each in opinions]


def _on_extreme(checker: FlowChecker, opinion: ExtremeOpinion, searched: float) -> Row:
    which, quantities = opinion.target // 2, checker.question.quantities
    subject, scale = name_target(quantities, opinion.target), float(checker.scale[which])
    tolerance = extreme_tolerance(searched, checker.base[which])
    run = partial(_run, subject, "ipopt", quantities[which].unit, tolerance)
    reference = {"reference": searched * scale}
    if opinion.failure:
        return run(fault=opinion.failure) | reference
    try:
        target, voltage = np.array([opinion.target]), opinion.voltage[None]
        flows = check_witness_flows(checker, lambda _: voltage, target, opinion.position[None])
    except Rejection as rejection:
        return run(fault=str(rejection)) | reference
    read = checker.each(target // 2, flows)
    found = {"value": float(read.value[0]) * scale, "note": opinion.note}
    return run(float(abs(read.minus(np.array([searched])))[0])) | reference | found


def on_certificate(net: Network, attained: Sequence[Row], proof: VerifiedRanges) -> Row:
    """What is attained must lie within what is proven, or one of the two is wrong."""
    run = partial(_run, "extremes within the certificate", "certified", "pu", TOLERANCE_PU)
    if not proof.solved:
        return run(fault=proof.verdict["message"])
    return run(agreement.beyond_bounds(net, attained, proof.rows))


def _run(
    subject: str,
    method: str,
    unit: str,
    tolerance: float,
    difference: float | None = None,
    fault: str = "",
) -> Row:
    """With the difference from a second answer, or the fault that left it without one."""
    return {
        "subject": subject,
        "method": method,
        "status": verdict(fault)["status"],
        "value": None,
        "reference": None,
        "unit": unit,
        "difference_pu": difference,
        "tolerance_pu": float(tolerance),
        "agree": bool(difference is not None and difference <= tolerance),
        "note": fault,
    }
