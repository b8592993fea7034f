"""The exact, verified flows by which the search for an N-1 dispatch goes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridbound.api.flow import power_flow
from gridbound.api.outages.screening import judge_outages
from gridbound.cases.arrays import Complexes, Ints
from gridbound.cases.network.limits import LIMITS, SIDES
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage, after_outage
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.cases.network.regulation import IDEAL, LIMITED
from gridbound.cases.network.tolerance import TOLERANCE_PU
from gridbound.solvers.outages.correction import corrected_point, nearest_correction
from gridbound.solvers.outages.cuts import Breach
from gridbound.solvers.outages.problem import Assessments, OutageAssessment, OutageResponse
from gridbound.solvers.parallel.batches import Batches
from gridbound.verify.contingencies import JudgedOutage
from gridbound.verify.outages import OutageVerdict, redispatch_excess

MOST_BREACHES = 16  # of one outage in a round; the search takes up only the worst few
NOTHING_KNOWN: Mapping[Outage, OperatingPoint] = {}


class Redispatch(NamedTuple):
    """The verifier's `excess_pu` after the best redispatch found, and the search's view of it."""

    excess_pu: float
    assessment: OutageAssessment


class OutageJudge:
    """`latest` fills as an assessment goes on. `least_pu` has each outage's least excess yet."""

    def __init__(self, response: OutageResponse, flows: Batches, redispatches: Batches) -> None:
        self._response, self._flows, self._redispatches = response, flows, redispatches
        self._side_names = [f"{limit}_{side}" for limit in LIMITS for side in SIDES]
        self.latest: dict[Outage, OutageVerdict] = {}
        self.least_pu: dict[Outage, float] = {}
        # Outages whose least excess does not depend on the dispatch need no second optimum.
        self._beyond_help: dict[Outage, OutageAssessment] = {}

    def assess(
        self,
        net: Network,
        outages: Iterable[Outage],
        known: Mapping[Outage, OperatingPoint] = NOTHING_KNOWN,
    ) -> dict[Outage, OutageAssessment]:
        verdicts = self._verdicts(net, outages)
        assessments = {outage: self._assessment(each) for outage, each in verdicts.items()}
        if self._response.redispatch_mw is not None:
            violated = [outage for outage, each in assessments.items() if not each.is_secured]
            for outage, found in self._redispatched(net, violated, known):
                verdicts[outage] = replace(verdicts[outage], after_redispatch_pu=found.excess_pu)
                assessments[outage] = found.assessment
        for outage, each in verdicts.items():
            self.least_pu[outage] = min(each.excess_pu, self.least_pu.get(outage, np.inf))
        return {each: replace(assessments[each], evidence=verdicts[each]) for each in verdicts}

    def voltages(
        self, net: Network, outages: Iterable[Outage], regulation: str
    ) -> dict[Outage, Complexes]:
        flows = self._judged(net, outages, regulation, keep_voltages=True)
        return {flow.outage: flow.voltage for flow in flows if flow.voltage is not None}

    def _verdicts(self, net: Network, outages: Iterable[Outage]) -> dict[Outage, OutageVerdict]:
        regulation = self._response.regulation
        verdicts = self.latest = {}
        for flow in self._judged(net, outages, regulation):
            verdicts[flow.outage] = OutageVerdict(flow)
        if regulation == LIMITED:
            unsolved = [outage for outage, each in verdicts.items() if each.flow.failure]
            for flow in self._judged(net, unsolved, IDEAL):
                if not flow.failure:
                    verdicts[flow.outage] = OutageVerdict(flow, is_stand_in=True)
        return verdicts

    def _judged(
        self, net: Network, outages: Iterable[Outage], regulation: str, keep_voltages: bool = False
    ) -> Iterator[JudgedOutage]:
        if listed := list(outages):
            limits, batches = self._response.limits, self._flows
            yield from judge_outages(
                net, listed, limits, regulation, batches, keep_voltages=keep_voltages
            )

    def _assessment(self, verdict: OutageVerdict) -> OutageAssessment:
        worst = verdict.flow.breaches[:MOST_BREACHES][["side", "row", "excess_pu"]].tolist()
        breaches = {Breach(self._side_names[side], row): excess for side, row, excess in worst}
        regulation = IDEAL if verdict.is_stand_in else self._response.regulation
        return OutageAssessment(verdict.excess_pu, breaches, regulation)

    def _redispatched(
        self, net: Network, outages: list[Outage], known: Mapping[Outage, OperatingPoint]
    ) -> Iterator[tuple[Outage, Redispatch]]:
        for outage in filter(self._beyond_help.__contains__, outages):
            yield outage, Redispatch(np.inf, self._beyond_help[outage])
        rest = [outage for outage in outages if outage not in self._beyond_help]
        work, points = partial(_redispatches, net, self._response), [*map(known.get, rest)]
        stage = "Seeking corrections"
        for numbers, batch in self._redispatches.map(stage, work, range(len(rest)), rest, points):
            for number, found in zip(numbers.tolist(), batch, strict=True):
                if found.assessment.slope is not None and not found.assessment.slope.any():
                    self._beyond_help[rest[number]] = found.assessment
                yield rest[number], found


def verdicts_of(assessments: Assessments) -> dict[Outage, OutageVerdict]:
    return {outage: assessment.evidence for outage, assessment in assessments.items()}


def _redispatches(
    net: Network,
    response: OutageResponse,
    _numbers: Ints,
    outages: list[Outage],
    known: list[OperatingPoint | None],
) -> list[Redispatch]:
    return [
        _redispatch(after_outage(response.limits.on(net), outage).net, response, point)
        for outage, point in zip(outages, known, strict=True)
    ]


def _redispatch(
    after: Network | None, response: OutageResponse, known: OperatingPoint | None
) -> Redispatch:
    """Whoever proposes the new set points, an ordinary power flow at them decides."""
    most_mw, none = response.redispatch_mw, Redispatch(np.inf, OutageAssessment(np.inf))
    if after is None or most_mw is None:
        return none

    def excess_at(point: OperatingPoint) -> float:
        moved = with_set_points(after, point)
        flow = power_flow(moved, distributed_slack=True, regulation=response.regulation)
        return redispatch_excess(after, flow.point, flow.check, most_mw) if flow.solved else np.inf

    point = known or corrected_point(after, most_mw)
    if point and excess_at(point) == 0:
        return Redispatch(0.0, OutageAssessment(0.0, correction=point))
    if (nearest := nearest_correction(after, most_mw)) is None:
        return none
    if (excess := excess_at(nearest.point)) == 0:
        return Redispatch(0.0, OutageAssessment(0.0, correction=nearest.point))
    return Redispatch(
        excess, OutageAssessment(max(nearest.excess, TOLERANCE_PU), slope=nearest.slope)
    )
