"""The judgement of a critical clearing time.

Cleared at that time the machines must stay in step, and cleared at most `CLEARING_PRECISION_S`
later they must not. That no earlier time fails is taken on trust.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridbound.cases.dynamics.answers import Clearing, ClearingAnswer
from gridbound.cases.dynamics.problem import (
    CLEARING_PRECISION_S,
    CLEARING_STEP_S,
    LOST_RAD,
    SteadyStates,
    SwingProblem,
)
from gridbound.verify.stability.equations import MachineNetwork
from gridbound.verify.stability.swings import SAME_TIME_S, Refuted, widest_spreads
from gridbound.verify.status import Verdict, verdict


@dataclass(frozen=True)
class VerifiedClearing:
    """`critical_s` is None if the answer was rejected, or if there is none, as a warning says."""

    verdict: Verdict
    critical_s: float | None = None
    warnings: tuple[str, ...] = ()


def verify_clearing(
    problem: SwingProblem, point: SteadyStates, answer: ClearingAnswer
) -> VerifiedClearing:
    """Of the problem's one fault, at a verified power flow."""
    network, stable, lost = MachineNetwork(problem), answer.stable, answer.lost
    try:
        _require_verdict(network, point, stable, "kept")
        _require_verdict(network, point, lost, "lost")
    except Refuted as fault:
        return VerifiedClearing(verdict(str(fault)))

    longest, none = problem.longest_clearing_s, "there is no critical clearing time: the system is"
    if stable and lost and 0 < lost.clear_s - stable.clear_s <= CLEARING_PRECISION_S:
        return VerifiedClearing(verdict(), stable.clear_s)
    if stable and not lost and stable.clear_s >= longest - CLEARING_STEP_S - SAME_TIME_S:
        return VerifiedClearing(verdict(), None, (f"{none} stable up to {longest:g} s",))
    if lost and not stable and lost.clear_s == 0:
        return VerifiedClearing(verdict(), None, (f"{none} unstable even at 0 s",))
    return VerifiedClearing(verdict("the critical clearing time is not pinned from both sides"))


def _require_verdict(
    network: MachineNetwork, point: SteadyStates, clearing: Clearing | None, claimed: str
) -> None:
    if clearing is None:
        return
    event = replace(network.problem.events[0], clear_s=clearing.clear_s)
    with np.errstate(all="ignore"):
        (widest,) = widest_spreads(network, event, replace(clearing.swings, start=point))
    if (found := "kept" if widest < LOST_RAD else "lost") != claimed:
        raise Refuted(
            f"the critical clearing time is wrong: at {clearing.clear_s:.6g} s synchronism is "
            f"{found}, and not {claimed}"
        )
