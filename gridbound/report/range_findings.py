"""What is said about ranges and distributions."""

from collections import Counter

from gridbound.api.study.result import StudyResult
from gridbound.report.content import Content, Table, content_of, counted
from gridbound.report.optimum_findings import optimum_content
from gridbound.results.bounds import BoundsResult, VariationResult
from gridbound.results.ellipsoids import EllipsoidResult
from gridbound.results.fuzzy import FuzzyResult
from gridbound.results.probabilistic import ProbabilisticResult

KINDS = {
    "attained": "A real power flow attains each bound; the true range may be wider.",
    "approximate": "These bounds are approximate: the true range may be wider or narrower.",
    "certified": "These bounds are proven to enclose a solution for every injection in the box.",
}


@content_of.register
def _bounds(result: BoundsResult) -> Content:
    rows = result._rows
    findings = []
    if result.solved:
        findings = [
            f"Bounded {counted(len(rows), 'quantity', 'quantities')} by the method "
            f"{result.method}. " + KINDS[rows[0]["kind"]]
        ]
    if result.max_mismatch_pu is not None:
        findings.append(
            "Physics check passed: the largest mismatch of a witness is "
            f"{result.max_mismatch_pu:.1e} pu."
        )
    return Content("Bounds", findings, [Table("bounds", "Bounds", rows)])


@content_of.register
def _study(result: StudyResult) -> Content:
    optimum, findings = optimum_content(result.opf), []
    if result.solved:
        findings = [
            *optimum.findings[:1],
            *_variation_findings(result),
            _agreement(result),
            *(f"{choice}." for choice in result.choices),
            *optimum.findings[1:],
        ]
    tables = [
        Table("limits", "Operating limits, the tightest first", result._limits, 8),
        Table("crosscheck", "Cross-check", result._runs),
        Table("bounds", "Attained bounds", result._rows, 0),
        Table("certified", "Certified bounds", result._certified, 0),
        Table("approximate", "Approximate bounds", result._approximate, 0),
        *(
            Table(table.name, f"{table.title} at the optimum", table.rows, 0)
            for table in optimum.tables
        ),
    ]
    return Content("Study", findings, tables)


def _variation_findings(result: StudyResult) -> list[str]:
    low, high = result.vary
    findings = [
        f"Each load's P and Q varied between {low:g}% and {high:g}%. The generators held their "
        "voltages and shared the imbalance."
    ]
    proven = {row["quantity"]: row for row in result._certified}
    subject = "The voltages that were searched" if result._approximate else "Voltages"
    if vm := [row for row in result._rows if row["quantity"].startswith("vm:")]:
        lowest, highest = min(vm, key=lambda row: row["min"]), max(vm, key=lambda row: row["max"])
        findings.append(
            f"{subject} reach from {lowest['min']:.4f} pu ({lowest['quantity']}) to "
            f"{highest['max']:.4f} pu ({highest['quantity']})."
        )
        if proven:
            ends = [proven[row["quantity"]][side] for row in vm for side in ("min", "max")]
            findings[-1] += (
                f" They are proven to stay between {min(ends):.4f} and {max(ends):.4f} pu."
            )
    if flows := [row for row in result._rows if row["quantity"].startswith("p:")]:
        widest = max(flows, key=lambda row: row["max"] - row["min"])
        findings.append(
            f"The widest active flow is {widest['quantity']}, from {widest['min']:.5g} to "
            f"{widest['max']:.5g} MW."
        )
    if result._limits:
        verdicts = Counter(row["verdict"] for row in result._limits)
        findings.append(
            f"Of {counted(len(result._limits), 'operating limit')}: {verdicts['safe']:,} proven "
            f"safe, {verdicts['violated']:,} violated by some injection in the box, "
            f"{verdicts['undecided']:,} undecided."
        )
        doubted = [r for r in result._limits if r["attained"] is None and r["margin_percent"] < 0]
        if doubted:
            findings[-1] += f" The linearised flow exceeds {len(doubted):,} of the undecided."
    return findings


def _agreement(result: StudyResult) -> str:
    agreeing = sum(run["agree"] for run in result._runs)
    verdict = "passed" if result.agree else "FAILED"
    return (
        f"Cross-check {verdict}: a second solver agrees on {agreeing} of "
        f"{counted(len(result._runs), 'answer')}."
    )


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
        [*support.tables, Table("cuts", "Alpha-cuts", result._cut_records())],
    )


@content_of.register
def _ellipsoid(result: EllipsoidResult) -> Content:
    ranges = _bounds(result)
    violated = sum(row["verdict"] == "violated" for row in result._limits)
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
    limits = Table("limits", "Operating limits, the tightest first", result._limits, 8)
    return Content("Ellipsoidal bounds", findings, [*ranges.tables, limits])


@content_of.register
def _probabilistic(result: ProbabilisticResult) -> Content:
    which = {"all": "all", "sample": "a sample of", "points": "a point estimate from"}.get(
        result.sampling
    )
    possible, findings = [row for row in result._limits if row["probability"] > 1e-9], []
    if result.solved:
        findings = [
            f"Solved {which} {counted(result.iterations, 'scenario')}. "
            f"{counted(len(possible), 'operating limit')} can be violated.",
            f"Physics check passed: the largest mismatch is {result.max_mismatch_pu:.1e} pu.",
        ]
    tables = [
        Table(
            "limits", "Probability of violating each limit", result._limits, min(len(possible), 10)
        ),
        Table("statistics", "Statistics", result._statistics),
    ]
    return Content("Probabilistic power flow", findings, tables)
