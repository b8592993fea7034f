"""The N-1 secure dispatch."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from gridbound.api.optimum.hedged import hedge_figures, hedged_optimum
from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.api.optimum.outage_judge import OutageJudge, verdicts_of
from gridbound.cases.errors import require_choice, some_of
from gridbound.cases.formats.outage_lists import OwnOutages, Rows, outage_list
from gridbound.cases.network.bridges import buses_beyond_bridges
from gridbound.cases.network.dispatch import cost_curves
from gridbound.cases.network.network import Network, require_network
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.cases.network.outages import NORMAL, Outage, OutageLimits
from gridbound.cases.network.regulation import LIMITED, REGULATIONS
from gridbound.models.scenarios import require_redispatch
from gridbound.results.n_minus_1 import OutageResult, outage_record
from gridbound.results.points import OpfResult, optimum_result
from gridbound.results.result import Interrupted, Stopwatch, extended
from gridbound.solvers.outages.descent import Trial
from gridbound.solvers.outages.problem import (
    Dispatch,
    OutageAssessment,
    OutageResponse,
    SecurityProblem,
)
from gridbound.solvers.outages.rounds import LARGEST_MODEL_BUSES, OutageRounds, model_buses
from gridbound.solvers.outages.selection import Selection
from gridbound.solvers.parallel.batches import Batches
from gridbound.solvers.parallel.pools import Workers
from gridbound.solvers.parallel.progress import Progress
from gridbound.verify.objective import objective_value
from gridbound.verify.optimum import verify_optimum
from gridbound.verify.outages import security_fault

CORRECTIONS_PER_BATCH = 8  # enough optima to outweigh sending a batch to a worker
TOO_LARGE = (
    "the last point secures every outage, but is not confirmed as an optimum: a model with each "
    f"outage that binds would have over {LARGEST_MODEL_BUSES:,} buses"
)
NO_OPTIMUM = (
    "the last point secures every outage, but Ipopt found no optimum near it with a whole scenario "
    "for each outage that binds, so a cheaper secure dispatch may be close by"
)


def n_minus_1_dispatch(
    net: Network,
    *,
    branches: Rows = None,
    generators: Rows = None,
    outages: OwnOutages = None,
    ratings: str = NORMAL,
    voltage_band: tuple[float, float] | None = None,
    regulation: str = LIMITED,
    redispatch_mw: float | None = None,
    objective: str = "cost",
    workers: Workers = None,
    progress: Progress | None = None,
) -> OutageResult:
    """The best dispatch that keeps every limit after any one of the outages.

    Args:
        net: The network.
        branches: The rows, from 1, that are lost in turn. By default all in service, unless
            particular generators or outages are named. One whose loss splits the network is only
            listed.
        generators: The rows that are lost in turn, or True for all in service.
        outages: Your own, each of any elements, as `outage_analysis` takes them.
        ratings: Those that hold after an outage: "normal", "short-term" or "emergency".
        voltage_band: The low and high voltage in pu to which limits widen after an outage.
        regulation: "limited" for units that stop at their limits after an outage, or "ideal" for
            units that hold their voltages and must stay within those limits as they do.
        redispatch_mw: How far each unit may move after the outage, in MW. By default the
            dispatch is preventive: the units keep their set points.
        objective: "cost", per hour, or "losses", in MW.
        workers: A number of workers, or a Dask client, to check the outages.
        progress: Called with a stage's name, the steps done, and their total or None.

    Returns:
        The dispatch, its `premium`, and the verdict of a power flow on each of its `outages`. If
        some are not secured, it is not solved, and `last_point` secures as many as were found.
    """
    require_network(net)
    require_redispatch(redispatch_mw)
    require_choice("regulation", regulation, REGULATIONS)
    response = OutageResponse(OutageLimits(ratings, voltage_band), regulation, redispatch_mw)
    chosen = outage_list(net, branches, generators, outages)
    watch, flows = Stopwatch(), Batches.of_flows(len(net.buses), workers, progress)
    ordinary = optimal_power_flow(net, objective=objective, progress=progress)
    if ordinary.solved and objective == "cost":
        cost_curves(net)  # it refuses a cost that would need discrete variables
    with Batches.of(CORRECTIONS_PER_BATCH, workers, progress).in_processes() as corrections:
        judge = OutageJudge(response, flows, corrections)
        search = _SecureSearch(ordinary, chosen, response, judge, watch)
        return search.result(objective, flows.progress)


class _SecureSearch:
    """From the ordinary optimum to the result."""

    def __init__(
        self,
        ordinary: OpfResult,
        chosen: list[Outage],
        response: OutageResponse,
        judge: OutageJudge,
        watch: Stopwatch,
    ) -> None:
        self._ordinary, self._chosen, self._response = ordinary, chosen, response
        self._judge, self._watch, bridges = judge, watch, _plain_bridges(ordinary.network)
        self._left_out = dict.fromkeys(outage for outage in chosen if outage in bridges)

    def result(self, objective: str, report: Progress) -> OutageResult:
        ordinary, problem = self._ordinary, SecurityProblem(objective, self._response, self._judge)
        if ordinary.objective is None:
            return self._listed(ordinary, None)
        judged = [outage for outage in self._chosen if outage not in self._left_out]
        selection = Selection(problem, judged, report)
        first = Dispatch(ordinary.to_network(), ordinary.point, ordinary.objective)
        try:
            best = selection.search(first)
            if fault := security_fault(ordinary.network, verdicts_of(best.assessments)):
                return self._unsolved(best, objective, fault)
            if best.dispatch is first:
                return self._listed(ordinary, best, premium=0.0)
            if model_buses(ordinary.network, best.binding) > LARGEST_MODEL_BUSES:
                return self._unsolved(best, objective, TOO_LARGE)
            return self._exact(problem, best, report)
        except KeyboardInterrupt:
            kept = "the last point is the best dispatch so far"
            found = self._unsolved(selection.best or self._begun(first), objective, kept)
            raise Interrupted(found, kept) from None

    def _begun(self, first: Dispatch) -> Trial:
        """The outages of the first assessment whose verdict is known."""
        is_final = self._response.redispatch_mw is None
        known = {
            outage: OutageAssessment(verdict.excess_pu, evidence=verdict)
            for outage, verdict in self._judge.latest.items()
            if is_final or verdict.excess_pu == 0
        }
        return Trial(first, known)

    def _exact(self, problem: SecurityProblem, near: Trial, report: Progress) -> OutageResult:
        ordinary, rounds = self._ordinary, OutageRounds(problem, near, report)
        if (exact := rounds.solve()) is None:
            return self._unsolved(near, problem.objective, NO_OPTIMUM)
        fault = security_fault(ordinary.network, verdicts_of(exact.assessments))
        optimum = hedged_optimum(ordinary, rounds.hedged, fault, self._watch)
        figures = hedge_figures(ordinary, optimum, rounds.hedged)
        return self._listed(optimum, exact, rounds.modelled, **figures)

    def _unsolved(self, best: Trial, objective: str, failure: str) -> OutageResult:
        ordinary, net = self._ordinary, self._ordinary.network
        answer = OpfAnswer(net, best.dispatch.point, math.nan, failure=failure)
        verified = verify_optimum(net, OpfOptions(), answer)
        last = optimum_result(verified, ordinary.method, ordinary.history_rows, ordinary.seconds)
        figures = {}
        if verified.check.balanced and not verified.check.violations:
            value = objective_value(net, verified.point, objective)
            figures = {"last_objective": value, "last_premium": value - (ordinary.objective or 0)}
        return self._listed(last, best, best.binding, **figures)

    def _listed(
        self,
        optimum: OpfResult,
        at: Trial | None,
        modelled: Collection[Outage] = (),
        **figures: Any,
    ) -> OutageResult:
        net, judge = self._ordinary.network, self._judge
        verdicts = verdicts_of(at.assessments) if at else {}
        rows = (
            outage_record(
                net, outage, verdicts.get(outage), judge.least_pu.get(outage), outage in modelled
            )
            for outage in self._chosen
            if outage in verdicts or outage in self._left_out
        )
        warnings = [
            *self._ordinary.warnings,
            *optimum.warnings,
            *self._response.limits.warnings(net),
        ]
        if left_out := some_of(outage.label(net) for outage in self._left_out):
            warnings.append(f"outages that split the network are left out: {left_out}")
        return extended(
            optimum,
            OutageResult,
            seconds=self._watch.read(),
            warnings=tuple(dict.fromkeys(warnings)),
            regulation=self._response.regulation,
            outage_rows=tuple(rows),
            **figures,
        )


def _plain_bridges(net: Network) -> set[Outage]:
    """The unnamed outages of single branches that split the network."""
    top = net.topology
    references = np.flatnonzero(top.reference)
    roots = references[np.unique(top.island[references], return_index=True)[1]]
    return {Outage(branches=(row,)) for row in buses_beyond_bridges(top, roots)}
