"""The dispatch that best serves a set of outages, by successive cuts with move limits.

1. Find how the outages fare at the dispatch, each by an exact power flow.
2. Linearise the limits that they break, or that held the last step back.
3. Solve the optimal power flow under those cuts, and go to its dispatch.
4. Halve the move limit of each set point that turned back. Repeat until nothing changes.

An outage's excess t has the price W·objective/(t + ε), the slope of W·objective·ln(t + ε). That
counts outages rather than megawatts, so one that is beyond help cannot buy its relief from others.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.network import Network
from gridbound.cases.network.outages import Outage
from gridbound.solvers.outages.correction import corrective_cuts
from gridbound.solvers.outages.cuts import Cut, set_points, stacked
from gridbound.solvers.outages.master import Master
from gridbound.solvers.outages.preventive import preventive_cuts
from gridbound.solvers.outages.problem import Assessments, Dispatch, SecurityProblem
from gridbound.solvers.parallel.progress import Progress

# W: an outage that can be secured is worth more than the whole objective of a region of this size.
# Prices in proportion to a far larger network would swamp its costs, and the solvers would stall.
WORTH, REGION_BUSES = 3.0, 100
NEAR_ZERO_PU = 0.01  # ε: the size of a slight violation
MOST_ROUNDS = 30  # most descents settle within fifteen
FIRST_POWER_MOVE, FIRST_VOLTAGE_MOVE_PU = 0.5, 0.03  # of a unit's range; about what stays linear
SHRINK, GROW = 0.5, 1.5  # a move limit that swings and goes on by turns still shrinks
NOTABLE_STEP, FULL_STEP = 0.1, 0.98  # of its move limit: a step that can swing, and one held back
# Cuts keep this far inside, so that the curvature which they lack does not carry a step outside.
LEAST_MARGIN_PU, MOST_MARGIN_PU, MARGIN_KEPT = 1e-5, 1e-3, 0.25
ROOM_FOR_CUTS = 150  # each is a dense row, so the factorisation grows with their square
MOST_IDLE = 3  # rounds; a cut that is forgotten at once lets the next step swing back
SETTLED_EXCESS, SAME_OBJECTIVE = 0.02, 1e-5  # relative changes in a round that count as none
PATIENCE = 6  # rounds without gain; at a kink of the units' response the cuts can swing for ever
NO_FLOW_PU = 100.0  # stands for the excess of an outage without any flow, in that gain


class Trial(NamedTuple):
    dispatch: Dispatch
    assessments: Assessments
    cuts: tuple[Cut, ...] = ()

    @property
    def secured(self) -> list[Outage]:
        return [outage for outage, assessment in self.assessments.items() if assessment.is_secured]

    @property
    def unsecured(self) -> list[Outage]:
        """The worst first."""
        rest = (
            outage for outage, assessment in self.assessments.items() if not assessment.is_secured
        )
        return sorted(rest, key=lambda outage: -self.assessments[outage].excess_pu)

    @property
    def binding(self) -> list[Outage]:
        return list(dict.fromkeys(cut.outage for cut in self.cuts if cut.idle == 0))

    @property
    def rank(self) -> tuple[int, float]:
        """The lower the better."""
        return -len(self.secured), self.dispatch.objective

    def of(self, outages: Collection[Outage]) -> "Trial":
        """With these of its outages alone."""
        assessments = {outage: self.assessments[outage] for outage in outages}
        return Trial(
            self.dispatch, assessments, tuple(c for c in self.cuts if c.outage in assessments)
        )


class Descent:
    def __init__(self, problem: SecurityProblem, first: Dispatch, report: Progress) -> None:
        self._problem, self._report, self._count = problem, report, 0
        self._master = Master(first.net, problem.objective)
        is_preventive = problem.response.redispatch_mw is None
        self._linearise = preventive_cuts if is_preventive else corrective_cuts
        region = min(REGION_BUSES / len(first.net.buses), 1)
        self._worth = WORTH * region * (abs(first.objective) or 1.0)
        self._first_move = _first_move(first.net, self._master.high - self._master.low)

    def trial(
        self, dispatch: Dispatch, outages: Collection[Outage], cuts: tuple[Cut, ...] = ()
    ) -> Trial:
        return Trial(dispatch, self._problem.judge.assess(dispatch.net, outages), cuts)

    def secure(self, start: Trial, outages: Collection[Outage]) -> Trial:
        """The trial that secures most of these outages."""
        trials = [start.of(outages)]
        if trials[0].unsecured:
            for trial, is_settled in self._rounds(trials[0]):
                trials.append(trial)
                if is_settled or not trial.unsecured or _has_stalled(trials):
                    break
        return min(trials, key=lambda trial: trial.rank)

    def economise(self, start: Trial) -> Trial:
        """The cheapest trial that still secures what `start` does."""
        best = last = start.of(start.secured)
        for trial, is_settled in self._rounds(best):
            best = min(best, trial, key=lambda trial: trial.rank)
            objective = trial.dispatch.objective
            if is_settled and math.isclose(
                objective, last.dispatch.objective, rel_tol=SAME_OBJECTIVE
            ):
                break
            last = trial
        return best

    def _rounds(self, now: Trial) -> Iterator[tuple[Trial, bool]]:
        """Each further trial, and whether its excesses have settled."""
        move, step = self._first_move, np.zeros(len(self._first_move))
        foreseen, margin = dict[Outage, float](), LEAST_MARGIN_PU
        for _ in range(MOST_ROUNDS):
            net, at = now.dispatch.net, set_points(now.dispatch.net)
            old = _most_needed(now.cuts, at)
            cuts = _most_needed(
                self._linearise(self._problem, net, now.assessments, old, foreseen), at
            )
            before = _excesses(cuts, at)
            prices = {outage: self._worth / (t + NEAR_ZERO_PU) for outage, t in before.items()}
            tightened = [replace(cut, constant=cut.constant + margin) for cut in cuts]
            if (solved := self._master.solve(net, move, tightened, prices)) is None:
                return
            dispatch, binds = solved
            self._count += 1
            self._report("Rounds of cuts", self._count, None)
            reached = set_points(dispatch.net)
            move, step = self._adapted(move, step, reached - at), reached - at
            foreseen = _excesses(cuts, reached)
            now = self.trial(dispatch, now.assessments, _aged(cuts, binds))
            yield now, margin == LEAST_MARGIN_PU and _has_settled(now.assessments, before, foreseen)
            margin = _next_margin(margin, now.assessments, foreseen)

    def _adapted(self, move: Floats, before: Floats, step: Floats) -> Floats:
        has_turned = (before * step < 0) & (abs(step) > NOTABLE_STEP * move)
        factor = np.select([has_turned, abs(step) > FULL_STEP * move], [SHRINK, GROW], 1.0)
        return np.minimum(factor * move, self._first_move)


def _first_move(net: Network, span: Floats) -> Floats:
    units, buses, lines = (np.zeros(len(t)) for t in (net.generators, net.buses, net.dc_lines))
    is_voltage = stacked(units, units, buses + 1, lines) > 0
    powers = FIRST_POWER_MOVE * np.where(np.isfinite(span), span, abs(set_points(net)) + 1)
    return np.where(is_voltage, FIRST_VOLTAGE_MOVE_PU, powers)


def _excesses(cuts: list[Cut], at: Floats) -> dict[Outage, float]:
    """What the cuts foresee for each outage that has any."""
    excess: dict[Outage, float] = {}
    for cut in cuts:
        excess[cut.outage] = max(excess.get(cut.outage, 0.0), cut.excess(at))
    return excess


def _most_needed(cuts: Iterable[Cut], at: Floats) -> list[Cut]:
    """Those that bind or are new, and of the rest as many as there is room for."""
    ranked = sorted(cuts, key=lambda cut: (cut.idle, -cut.excess(at)))
    return [cut for place, cut in enumerate(ranked) if cut.idle == 0 or place < ROOM_FOR_CUTS]


def _aged(cuts: list[Cut], binds: Bools) -> tuple[Cut, ...]:
    pairs = zip(cuts, binds.tolist(), strict=True)
    aged = (replace(cut, idle=0 if is_binding else cut.idle + 1) for cut, is_binding in pairs)
    return tuple(cut for cut in aged if cut.idle <= MOST_IDLE)


def _next_margin(
    margin: float, assessments: Assessments, foreseen: Mapping[Outage, float]
) -> float:
    """As wide as the last step's worst surprise, among outages that the cuts took for secured."""
    surprises = (each.excess_pu for outage, each in assessments.items() if not foreseen.get(outage))
    surprise = max((excess for excess in surprises if excess < np.inf), default=0.0)
    return float(np.clip(max(surprise, MARGIN_KEPT * margin), LEAST_MARGIN_PU, MOST_MARGIN_PU))


def _has_settled(
    assessments: Assessments, before: Mapping[Outage, float], foreseen: Mapping[Outage, float]
) -> bool:
    """Whether each outage is secured, or is as bad as it was and as the cuts say it must be."""

    def is_stuck(outage: Outage, excess: float) -> bool:
        others = before.get(outage, 0), foreseen.get(outage, 0)
        return all(abs(excess - other) <= SETTLED_EXCESS * excess for other in others)

    return all(
        assessment.is_secured or is_stuck(outage, assessment.excess_pu)
        for outage, assessment in assessments.items()
    )


def _has_stalled(trials: list[Trial]) -> bool:
    """Whether the last few rounds have neither secured more, nor lowered Σ ln(t + ε)."""

    def gain(trial: Trial) -> float:
        excesses = np.minimum([each.excess_pu for each in trial.assessments.values()], NO_FLOW_PU)
        return len(trial.secured) - float(np.log(excesses + NEAR_ZERO_PU).sum())

    earlier, latest = trials[:-PATIENCE], trials[-PATIENCE:]
    return bool(earlier) and max(map(gain, latest)) < max(map(gain, earlier)) + SETTLED_EXCESS
