"""What is said about ranges and distributions."""

from gridbound.cases.network.regulation import LIMITED
from gridbound.report.content import (
    LEAST_PROBABILITY,
    Content,
    ReportTable,
    content_of,
    counted,
    figure,
)
from gridbound.report.point_findings import point_content
from gridbound.results.bounds import BoundsResult, VariationResult
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.extremum import ExtremumResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.probabilistic import ProbabilisticResult
from gridbound.results.result import Result

MEANING_OF_BOUNDS = {
    "attained": "A real power flow attains each bound; the true range may be wider.",
    "approximate": "These bounds are approximate: the true range may be wider or narrower.",
    "certified": "These bounds are proven to enclose a solution for every injection in the set.",
}
SAMPLINGS = {"all": "all", "sample": "a sample of", "points": "a point estimate from"}


def regulation_findings(result: Result) -> list[str]:
    if result.regulation != LIMITED:
        return []
    return [
        "The units were limited: a bus at its Q limit gave up its voltage, and with a distributed "
        "slack each unit stopped at its P limits."
    ]


@content_of.register
def _bounds(result: BoundsResult) -> Content:
    rows = result.bound_rows
    findings = []
    if result.solved:
        findings = [
            f"Bounded {counted(len(rows), 'quantity', 'quantities')} by the method "
            f"{result.method}. " + MEANING_OF_BOUNDS[rows[0]["kind"]]
        ]
        findings += regulation_findings(result)
    if result.max_mismatch_pu is not None:
        findings.append(
            "Physics check passed: the largest mismatch of a witness is "
            f"{result.max_mismatch_pu:.1e} pu."
        )
    return Content("Bounds", findings, [ReportTable("bounds", "Bounds", rows)])


@content_of.register
def _variation(result: VariationResult) -> Content:
    ranges = _bounds(result)
    headline = (
        f"Solutions were found throughout {result.scale} times the box; the bounds are for that "
        "size."
    )
    return Content("Largest variation", [headline, *ranges.findings], ranges.tables)


@content_of.register
def _fuzzy(result: FuzzyResult) -> Content:
    support = _bounds(result)
    return Content(
        "Fuzzy bounds",
        support.findings,
        [*support.tables, ReportTable("cuts", "Alpha-cuts", result.to_dict()["cuts"])],
    )


@content_of.register
def _ellipsoid(result: EllipsoidResult) -> Content:
    ranges = _bounds(result)
    violated = sum(row["verdict"] == "violated" for row in result.limit_rows)
    verdict = (
        f"can violate {counted(violated, 'operating limit')}"
        if violated
        else "keeps every operating limit"
    )
    findings = [
        f"The linearised flow {verdict}.",
        *ranges.findings,
        "linearisation_error is the worst difference from a true power flow that was measured.",
    ]
    limits = ReportTable("limits", "Operating limits, the tightest first", result.limit_rows, 8)
    return Content("Ellipsoidal bounds", findings, [*ranges.tables, limits])


@content_of.register
def _probabilistic(result: ProbabilisticResult) -> Content:
    possible = [row for row in result.limit_rows if row["probability"] > LEAST_PROBABILITY]
    findings = []
    if result.solved:
        findings = [
            f"Solved {SAMPLINGS[result.sampling]} {counted(result.iterations, 'scenario')}. "
            f"{counted(len(possible), 'operating limit')} can be violated.",
            f"Physics check passed: the largest mismatch is {result.max_mismatch_pu:.1e} pu.",
            *regulation_findings(result),
        ]
    tables = [
        ReportTable(
            "limits",
            "Probability of violating each limit",
            result.limit_rows,
            min(len(possible), 10),
        ),
        ReportTable("statistics", "Statistics", result.statistic_rows),
    ]
    return Content("Probabilistic power flow", findings, tables)


@content_of.register
def _extremum(result: ExtremumResult) -> Content:
    point, data, findings = point_content(result), result.to_dict(), []
    if result.objective is not None:
        value = f"{figure(result.objective)} {result.unit}".rstrip()
        findings = [
            f"The {'least' if result.sense > 0 else 'greatest'} value that was found is {value}. "
            "A real power flow attains it; the true extreme may lie further out.",
            *point.findings,
        ]
    tables = [
        ReportTable("inputs", "Inputs", data["inputs"], 20),
        ReportTable("binding", "Binding limits", data["binding"], 20),
    ]
    return Content("Extremum", findings, tables + point.tables)
