"""What is said about optima, and about comparisons of solvers."""

from collections import Counter

from gridbound.api.crosscheck.comparison import CrosscheckResult
from gridbound.report.content import Content, Table, content_of, counted
from gridbound.report.point_findings import point_content
from gridbound.results.optima import ConvexResult, GapResult, OutageResult, RobustResult
from gridbound.results.points import OpfResult, VarResult


@content_of.register
def optimum_content(result: OpfResult) -> Content:
    point, binding = point_content(result), result.to_dict()["binding"]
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


@content_of.register
def _var(result: VarResult) -> Content:
    optimum, rows = optimum_content(result), result._allocation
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


@content_of.register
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
    return Content("Convex optimal power flow", findings, optimum_content(result).tables)


@content_of.register
def _gap(result: GapResult) -> Content:
    optimum, findings = optimum_content(result), []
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


@content_of.register
def _outages(result: OutageResult) -> Content:
    optimum, verdicts = optimum_content(result), Counter(row["verdict"] for row in result._outages)
    findings = [
        f"Security adds {result.premium or 0:,.4f} to the objective. Outages, each by its own "
        "power flow: "
        + ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        + "."
    ]
    tables = [Table("outages", "Outages", result._outages), *optimum.tables]
    return Content("N-1 dispatch", findings + optimum.findings, tables)


@content_of.register
def _robust(result: RobustResult) -> Content:
    optimum, safe = optimum_content(result), sum(row["verdict"] == "safe" for row in result._limits)
    findings = [
        f"Robustness to loads at {result.vary[0]:g}:{result.vary[1]:g} adds "
        f"{result.premium or 0:,.4f} to the objective. "
        f"The search violates no limit, and {safe:,} of {len(result._limits):,} are proven safe."
    ]
    tables = [Table("limits", "Limits over the box", result._limits, 10), *optimum.tables]
    return Content("Robust dispatch", findings + optimum.findings, tables)


@content_of.register
def _crosscheck(result: CrosscheckResult) -> Content:
    verdicts = Counter(row["verdict"] for row in result._runs)
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.items())
    findings = [
        f"The solvers {'agree' if result.agree else 'do not agree'}.",
        f"On each case one answer is the reference for the others. The verdicts are {tally}.",
    ]
    runs = Table("runs", "Runs", result._runs, len(result._runs))
    cases = len({run["case"] for run in result._runs})
    return Content("Cross-check", findings, [runs], f"{cases:,} cases" if cases > 1 else "")
