"""The case's limits, judged over a box that has been searched."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridbound.api.ranges.methods import RangeOutcome, attained, by_certificate
from gridbound.cases.network.quantity_limits import LinearLimit, case_limits
from gridbound.results.result import Record
from gridbound.solvers.boundary.problem import RangeProblem
from gridbound.verify.ranges.limits import (
    is_proven_safe,
    judge_limits,
    unranged_warnings,
    violated_sides,
)
from gridbound.verify.status import Verdict


@dataclass(frozen=True)
class LimitJudgement:
    """`verdict` is on the ranges, not the limits; without verified ranges there are no `rows`."""

    verdict: Verdict
    rows: tuple[Record, ...] = ()
    warnings: tuple[str, ...] = ()
    proven_safe: bool = False

    @property
    def violated(self) -> list[str]:
        return violated_sides(self.rows)


def judge_case_limits(
    problem: RangeProblem, limits: Sequence[LinearLimit] | None = None, *, certify: bool = True
) -> LimitJudgement:
    """Verify the extremes, which may raise CollapseError, and perhaps seek a certificate.

    The `limits` are by default the case's own.
    """
    net, inner = problem.net, attained(problem)
    if not inner.solved:
        return LimitJudgement(inner.verdict)
    regulation = problem.equations.regulation
    limits = case_limits(net) if limits is None else limits
    warnings = unranged_warnings(net, regulation)
    known = len(problem.warnings)
    proof = seek_certificate(problem, inner.rows, warnings) if certify else None
    if proof and proof.is_rejected:
        return LimitJudgement(proof.ranges.verdict)
    warnings += problem.warnings[known:]
    rows = judge_limits(limits, inner.rows, proof.ranges.rows if proof else ())
    return LimitJudgement(
        inner.verdict, rows, tuple(warnings), is_proven_safe(net, limits, rows, regulation)
    )


def seek_certificate(
    problem: RangeProblem, attained_rows: Sequence[Record], warnings: list[str]
) -> RangeOutcome:
    """Finding no certificate adds a warning."""
    proof = by_certificate(problem, attained_rows)
    if not (proof.ranges.solved or proof.is_rejected):
        warnings.append(proof.ranges.verdict["message"])
    return proof
