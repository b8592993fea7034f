"""The judgement of a gap: a relaxation's proven bound against verified feasible costs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridbound.cases.arrays import Complexes
from gridbound.verify.agreement import SAME_OBJECTIVE
from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.cover import Cover
from gridbound.verify.physics import Check
from gridbound.verify.status import INFEASIBLE, Verdict, proven_infeasible, verdict


@dataclass(frozen=True)
class VerifiedGap:
    """The `objective` is None unless it is solved, and a bound that was rejected is None too."""

    verdict: Verdict
    objective: float | None = None
    lower_bound: float | None = None
    gap_percent: float | None = None
    rank_one: bool | None = None

    def meets(self, target_percent: float) -> bool:
        return self.gap_percent is not None and self.gap_percent <= target_percent


def with_cover(root: VerifiedConvex, cover: Cover) -> VerifiedConvex:
    """The root's bound, raised to that of the regions. If all are empty, there is no point."""
    lower = cover.lower_bound
    if lower in (root.lower_bound, -math.inf):
        return root
    if lower == math.inf:
        proof = proven_infeasible(
            "the relaxation has no solution in any of the regions that cover the operating points"
        )
        return replace(root, optimum=replace(root.optimum, verdict=proof), lower_bound=None)
    return replace(root, lower_bound=lower, formulation="sdp")


def verify_gap(cost: float, check: Check, prices: Complexes, bound: VerifiedConvex) -> VerifiedGap:
    """The `cost`, the `check` and the `prices` are those of the best verified AC optimum."""
    relaxed, lower = bound.optimum, bound.lower_bound
    feasible = f"a feasible point costs {cost:.9g}"
    if relaxed.verdict["status"] == INFEASIBLE:
        return VerifiedGap(verdict(f"{feasible}, yet the relaxation was found to have none"))
    if lower is None:
        return VerifiedGap(verdict(f"{feasible}, but has no bound: {relaxed.verdict['message']}"))
    # The point is feasible only to a tolerance, which at its prices may buy this much.
    leeway_mva = max(check.max_mismatch_pu, check.max_violation_pu) * relaxed.net.base_mva
    if not lower - cost <= bound.accuracy + leeway_mva * np.nansum(abs(prices)):
        return VerifiedGap(verdict(f"{feasible}, so the relaxation's higher optimum is no bound"))
    lower = min(lower, cost)
    return VerifiedGap(
        verdict(), cost, lower, percent_gap(cost, lower, bound.accuracy), bound.rank_one
    )


def percent_gap(cost: float, lower: float, accuracy: float) -> float | None:
    if abs(cost) > accuracy:
        return 100 * (cost - lower) / abs(cost)
    return 0.0 if cost - lower <= accuracy else None  # there is no percentage of nothing


def gap_without_optimum(status: str, message: str, bound: VerifiedConvex) -> VerifiedGap:
    """No AC optimum was found. The relaxation still gives a bound, or shows that there is none."""
    relaxed = bound.optimum
    if relaxed.verdict["status"] == INFEASIBLE and status != INFEASIBLE:
        return VerifiedGap(relaxed.verdict)
    failed = proven_infeasible(message) if status == INFEASIBLE else verdict(message)
    return VerifiedGap(failed, None, bound.lower_bound, None, bound.rank_one)


def distinct_optima(costs: Iterable[float]) -> tuple[dict[str, Any], ...]:
    """Each `objective`, the least first, with the number of `starts` that reached it."""
    optima: list[dict[str, Any]] = []
    for cost in sorted(costs):
        if not optima or not math.isclose(optima[-1]["objective"], cost, rel_tol=SAME_OBJECTIVE):
            optima.append({"objective": cost, "starts": 0})
        optima[-1]["starts"] += 1
    return tuple(optima)
