"""What is said about each kind of result, whatever the medium."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

from gridbound.api.bounds_result import BoundsResult, VariationResult
from gridbound.api.comparison import CrosscheckResult
from gridbound.api.ellipsoid_result import EllipsoidResult
from gridbound.api.estimate_result import EstimateResult
from gridbound.api.fuzzy_result import FuzzyResult
from gridbound.api.optimum_results import ConvexResult, GapResult, OutageResult, RobustResult
from gridbound.api.point_result import OpfResult, PowerFlowResult, VarResult
from gridbound.api.probabilistic_result import ProbabilisticResult
from gridbound.api.result import Record, Result
from gridbound.api.stability_result import MarginResult, SecureResult, SimulationResult
from gridbound.api.study_result import StudyResult

KINDS = {
    "attained": "A real power flow attains each bound; the true range may be wider.",
    "approximate": "These bounds are approximate: the true range may be wider or narrower.",
    "certified": "These bounds are proven to enclose a solution for every injection in the box.",
}


@dataclass(frozen=True)
class Table:
    """`name` names its CSV file. The terminal shows the first `brief` rows."""

    name: str
    title: str
    rows: Sequence[Record]
    brief: int = 60


@dataclass(frozen=True)
class Content:
    title: str
    findings: list[str]
    tables: list[Table]


def describe(result: Result) -> Content:
    content = _content(result)
    findings = content.findings
    if not result.solved:
        findings = [f"No solution ({result.status}): {result.message}."]
    tables = [table for table in content.tables if table.rows]
    return Content(f"{content.title} of {result.network.name}", findings, tables)


def cell_text(column: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if not isinstance(value, float):
        return str(value)
    if column in (
        "difference_pu",
        "tolerance_pu",
        "linearisation_error",
        "objective_difference",
        "kkt_residual",
    ):
        return f"{value:.1e}"
    digits = 1 if column.endswith("percent") else 3 if column.endswith(("_mw", "_mvar")) else 4
    return f"{round(value, digits) + 0.0:.{digits}f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@singledispatch
def _content(result: Result) -> Content:
    raise TypeError(f"there is no report for a {type(result).__name__}")


@_content.register
def _power_flow(result: PowerFlowResult) -> Content:
    data, findings = result.to_dict(), []
    if result.solved:
        vm = [bus["vm_pu"] for bus in data["buses"] if bus["in_service"]]
        findings = [
            f"Solved by {result.method} in {counted(result.iterations, 'iteration')}. Losses are "
            f"{result.loss_mw:,.3f} MW; voltages lie between {min(vm):.4f} and {max(vm):.4f} pu.",
            f"Physics check passed: the largest mismatch is {result.check.max_mismatch_pu:.1e} pu, "
            f"and the largest excess over a limit {result.check.max_violation_pu:.1e} pu.",
        ]
    titles = {
        "buses": "Buses",
        "generators": "Generators",
        "branches": "Branches",
        "dc_lines": "DC lines",
    }
    return Content(
        "Power flow", findings, [Table(name, title, data[name]) for name, title in titles.items()]
    )


@_content.register
def _optimum(result: OpfResult) -> Content:
    point, binding = _power_flow(result), result.to_dict()["binding"]
    findings = []
    if result.solved:
        headline = f"The objective is {result.objective:,.4f} at a local optimum, where "
        findings = [
            headline + counted(len(binding), "limit binds.", "limits bind."),
            *point.findings,
        ]
    tables = [
        Table("diagnosis", "Limits that must give", result._diagnosis),
        Table("binding", "Binding limits", binding, 20),
        *point.tables,
    ]
    tables += [Table("history", "Iterations", result._history, 0)] if result.solved else []
    return Content("Optimal power flow", findings, tables)


@_content.register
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


@_content.register
def _study(result: StudyResult) -> Content:
    optimum, findings = _optimum(result.opf), []
    if result.solved:
        findings = [
            *optimum.findings[:1],
            *_variation_findings(result),
            _agreement(result),
            *optimum.findings[1:],
        ]
    tables = [
        Table("limits", "Operating limits, the tightest first", result._limits, 8),
        Table("crosscheck", "Cross-check", result._runs),
        Table("bounds", "Attained bounds", result._rows, 0),
        Table("certified", "Certified bounds", result._certified, 0),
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
    if vm := [row for row in result._rows if row["quantity"].startswith("vm:")]:
        lowest, highest = min(vm, key=lambda row: row["min"]), max(vm, key=lambda row: row["max"])
        findings.append(
            f"Voltages reach from {lowest['min']:.4f} pu ({lowest['quantity']}) to "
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
    return findings


def _agreement(result: StudyResult) -> str:
    agreeing = sum(run["agree"] for run in result._runs)
    verdict = "passed" if result.agree else "FAILED"
    return (
        f"Cross-check {verdict}: a second solver agrees on {agreeing} of "
        f"{counted(len(result._runs), 'answer')}."
    )


@_content.register
def _variation(result: VariationResult) -> Content:
    ranges = _bounds(result)
    headline = (
        f"Solutions were found throughout {result.scale} times the box; the bounds are for that "
        "size."
    )
    return Content("Largest variation", [headline, *ranges.findings], ranges.tables)


@_content.register
def _fuzzy(result: FuzzyResult) -> Content:
    support = _bounds(result)
    return Content(
        "Fuzzy bounds",
        support.findings,
        [*support.tables, Table("cuts", "Alpha-cuts", result._cut_records())],
    )


@_content.register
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


@_content.register
def _estimate(result: EstimateResult) -> Content:
    point, rows = _power_flow(result), result._measurements
    statuses, findings = Counter(row["status"] for row in rows), []
    if result.solved:
        findings = [
            f"Of {counted(len(rows), 'measurement')}, {statuses['bad']} removed as bad and "
            f"{statuses['critical']} critical. Chi-square is {result.chi_square:,.1f}, against a "
            f"limit of {result.chi_square_limit:,.1f}.",
            *point.findings,
        ]
    by_residual = sorted(rows, key=lambda row: -(row["normalised_residual"] or 0))
    return Content(
        "State estimate",
        findings,
        [
            Table("measurements", "Measurements, the most suspect first", by_residual, 8),
            *point.tables,
        ],
    )


@_content.register
def _probabilistic(result: ProbabilisticResult) -> Content:
    which = {"all": "all", "sample": "a sample of", "points": "a point estimate from"}.get(
        result.scenarios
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


@_content.register
def _var(result: VarResult) -> Content:
    optimum, rows = _optimum(result), result._allocation
    total = sum(abs(row["q_mvar"]) for row in rows)
    headline = (
        f"Add {total:,.2f} MVAr at {counted(len(rows), 'bus', 'buses')}, for "
        f"{sum(row['cost'] for row in rows):,.2f} an hour."
    )
    return Content(
        "Var allocation",
        [headline, *optimum.findings],
        [Table("allocation", "Reactive support", rows), *optimum.tables],
    )


@_content.register
def _stability(result: MarginResult) -> Content:
    point, title, findings = _power_flow(result), "Stability margins", []
    if result.solved:
        findings = [
            f"Synchronism is {'kept' if result.stable else 'lost'}. The margin is "
            f"{result.margin_mw:,.1f} MW by bisection on whole simulations; the energy functions "
            f"estimate {result.estimated_margin_mw:,.1f} MW.",
            *point.findings[1:],
        ]
    if isinstance(result, SimulationResult) and result.solved:
        title, critical = "Simulation", result.critical_clearing_s
        findings.insert(0, f"Simulated: {result._curves[0][0]}, cleared at {result.clear_s:.4g} s.")
        if critical is not None:
            findings.insert(0, f"The critical clearing time is {critical:.4f} s.")
    if isinstance(result, SecureResult):
        title = "Secure dispatch"
        if result.objective is not None:
            findings.insert(0, f"The cost is {result.objective:,.4f} at a local optimum.")
    tables = [
        Table("margins", "Margins", result._margins),
        *(
            replace(table, brief=table.brief * (table.name == "generators"))
            for table in point.tables
        ),
        Table("curves", "Swing curves", result._curve_records(), 0),
    ]
    return Content(title, findings, tables)


@_content.register
def _convex(result: ConvexResult) -> Content:
    findings = []
    if result.solved:
        rank = {
            None: "",
            True: " Its matrix has rank one, so the bound is exact.",
            False: " Its matrix has a rank above one.",
        }
        findings = [
            f"The {result.formulation} model's optimum is "
            f"{result.objective:,.4f}.{rank[result.rank_one]}"
        ]
    return Content("Convex optimal power flow", findings, _optimum(result).tables)


@_content.register
def _gap(result: GapResult) -> Content:
    optimum, findings = _optimum(result), []
    if result.gap_percent is not None:
        findings = [
            f"No dispatch does better than {result.lower_bound:,.4f}: a gap of "
            f"{result.gap_percent:.4f}%."
        ]
        findings += ["The relaxation has rank one, so that bound is attained."] * bool(
            result.rank_one
        )
    tables = [Table("optima", "Local optima", result._optima), *optimum.tables]
    return Content("Optimality gap", findings + optimum.findings, tables)


@_content.register
def _outages(result: OutageResult) -> Content:
    optimum, verdicts = _optimum(result), Counter(row["verdict"] for row in result._outages)
    findings = [
        f"Security adds {result.premium or 0:,.4f} to the objective. Outages, each by its own "
        "power flow: "
        + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        + "."
    ]
    tables = [Table("outages", "Outages", result._outages), *optimum.tables]
    return Content("N-1 dispatch", findings + optimum.findings, tables)


@_content.register
def _robust(result: RobustResult) -> Content:
    optimum, safe = _optimum(result), sum(row["verdict"] == "safe" for row in result._limits)
    findings = [
        f"Robustness to loads at {result.vary[0]:g}:{result.vary[1]:g} adds "
        f"{result.premium or 0:,.4f} to the objective. "
        f"The search violates no limit, and {safe:,} of {len(result._limits):,} are proven safe."
    ]
    tables = [Table("limits", "Limits over the box", result._limits, 10), *optimum.tables]
    return Content("Robust dispatch", findings + optimum.findings, tables)


@_content.register
def _crosscheck(result: CrosscheckResult) -> Content:
    verdicts = Counter(row["verdict"] for row in result._runs)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    findings = [f"The solvers {'agree' if result.agree else 'do not agree'}: {tally}."]
    return Content(
        "Cross-check", findings, [Table("runs", "Runs", result._runs, len(result._runs))]
    )
