"""Ipopt's second opinion on some of the extremes that the boundary search found."""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.uncertainty.range_answers import ExtremeOpinion, extreme_tolerance, pack
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.solvers.ipopt_extremum.search import IpoptSearch

STAGE = "Confirming the tightest extremes with Ipopt"
RESTARTED = "from the base case Ipopt stopped short, so it started from the witness"
FURTHER = "Ipopt went further than the search; the bound is Ipopt's"
NO_EXTREME = "Ipopt found no extreme that a power flow confirms"


def confirm_extremes(problem: RangeProblem, targets: Sequence[int]) -> list[ExtremeOpinion]:
    """Ipopt starts from the base case. Where it beats the search, the problem's extremes follow."""
    objectives, extremes = problem.objectives, problem.extremes
    ipopt, opinions = IpoptSearch(objectives, problem.quantities), list[ExtremeOpinion]()

    def report(_: object) -> None:
        problem.batches.progress(STAGE, len(opinions), len(targets))

    for target in targets:
        row, searched, note = np.array([target]), extremes.objective[target], ""
        tolerance = extreme_tolerance(searched, objectives.at_base[target])
        found, is_extreme = ipopt.maximise(objectives.from_base(row), report)
        lead = found.objective[0] - searched
        # A flow beyond the search's extreme refutes it, even if Ipopt had not finished.
        if lead <= tolerance and (not is_extreme or lead < -tolerance):
            at_witness, note = objectives.evaluate(row, extremes.positions(row)), RESTARTED
            found, is_extreme = ipopt.maximise(at_witness, report)
        failure = "" if is_extreme else NO_EXTREME
        if found.objective[0] - searched > tolerance:
            note, failure = FURTHER, ""
            extremes.offer(row, found.objective, pack(found.position))
        opinions.append(ExtremeOpinion(target, found.position[0], found.voltage[0], note, failure))
    return opinions
