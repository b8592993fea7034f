"""What is said about optima, and about comparisons of solvers."""

from collections import Counter

from gridbound.report.content import Content, ReportTable, content_of, counted, figure
from gridbound.report.point_findings import point_content
from gridbound.results.crosscheck import CrosscheckResult
from gridbound.results.of_model import ModelResult, all_states
from gridbound.results.optima import ConvexResult, GapResult
from gridbound.results.points import OpfResult, VarResult


@content_of.register
def optimum_content(result: OpfResult) -> Content:
    point, binding = point_content(result), result.to_dict()["binding"]
    findings = []
    if result.solved:
        headline = f"The objective is {figure(result.objective or 0)} at a local optimum, where "
        findings = [
            headline + counted(len(binding), "limit binds.", "limits bind."),
            *point.findings,
        ]
    tables = [
        ReportTable("diagnosis", "Limits that must give", result.diagnosis_rows),
        ReportTable("binding", "Binding limits", binding, 20),
        *point.tables,
    ]
    if result.solved:
        tables.append(ReportTable("history", "Iterations", result.history_rows, 0))
    return Content("Optimal power flow", findings, tables)


@content_of.register
def _model(result: ModelResult) -> Content:
    optimum = optimum_content(result)
    if not (result.solved and result.states):
        return optimum
    rows = [
        {"state": name, "objective": state.objective, "loss_mw": state.loss_mw}
        for name, state in result.states.items()
    ]
    findings = [*optimum.findings, f"The checks cover {counted(len(all_states(result)), 'state')}."]
    return Content(
        optimum.title, findings, [ReportTable("states", "States", rows), *optimum.tables]
    )


@content_of.register
def _var(result: VarResult) -> Content:
    optimum, rows = optimum_content(result), result.allocation_rows
    total = sum(abs(row["q_mvar"]) for row in rows)
    headline = (
        f"Add {total:,.2f} MVAr at {counted(len(rows), 'bus', 'buses')}, for "
        f"{sum(row['cost'] for row in rows):,.2f} an hour."
    )
    return Content(
        "Var allocation",
        [headline, *optimum.findings],
        [ReportTable("allocation", "Reactive support", rows), *optimum.tables],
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
            f"{figure(result.objective or 0)}.{rank[result.rank_one]}"
        ]
    return Content("Convex optimal power flow", findings, optimum_content(result).tables)


@content_of.register
def _gap(result: GapResult) -> Content:
    optimum, findings = optimum_content(result), []
    if result.gap_percent is not None:
        findings = [
            f"No dispatch does better than {figure(result.lower_bound or 0)}: a gap of "
            f"{result.gap_percent:.4f}%, proven from the {result.relaxation.upper()} relaxation."
        ]
        if result.rank_one:
            findings.append("The relaxation has rank one, so that bound is attained.")
    files = []
    if result.target_percent is not None:
        findings.append(_closing(result))
        files = [ReportTable("bound_history", "The bound over time", result.bound_rows)]
    tables = [ReportTable("optima", "Local optima", result.optimum_rows), *optimum.tables]
    return Content("Optimality gap", findings + optimum.findings, tables, files=files)


def _closing(result: GapResult) -> str:
    outcome = "is met" if result.target_met else "is not met"
    relaxations = counted(result.bound_rows[-1]["relaxations"], "further relaxation")
    return (
        f"The target of {result.target_percent:g}% {outcome}, after {relaxations} in "
        f"{counted(result.nodes, 'node')}."
    )


@content_of.register
def _crosscheck(result: CrosscheckResult) -> Content:
    verdicts = Counter(row["verdict"] for row in result.run_rows)
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.items())
    findings = [
        f"The solvers {'agree' if result.agree else 'do not agree'}.",
        f"On each case one answer is the reference for the others. The verdicts are {tally}.",
    ]
    runs = ReportTable("runs", "Runs", result.run_rows, len(result.run_rows))
    cases = len({run["case"] for run in result.run_rows})
    return Content("Cross-check", findings, [runs], f"{cases:,} cases" if cases > 1 else "")
