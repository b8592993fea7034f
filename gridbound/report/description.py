"""What is said about a result, whatever the medium. The findings register themselves on import."""

from dataclasses import replace

from gridbound.cases.network.network import Network
from gridbound.report import (  # noqa: F401
    contingency_findings,
    n_minus_1_findings,
    optimum_findings,
    point_findings,
    range_findings,
    risk_findings,
    robust_findings,
    schedule_findings,
    series_findings,
    study_findings,
)
from gridbound.report.content import Content, ReportTable, content_of
from gridbound.results.result import Result
from gridbound.results.user_labels import has_labels, labelled


def describe(result: Result) -> Content:
    content = content_of(result)
    findings = content.findings
    if result.partial:
        findings = [f"Partial: {result.message}."]
    elif not result.solved:
        findings = [f"No solution ({result.status}): {result.message}."]
    if content.stands_unsolved and not result.solved:
        findings = [f"Incomplete ({result.status}): {result.message}.", *content.findings]
    tables = [_with_labels(result.network, table) for table in content.tables if table.rows]
    title = f"{content.title} of {content.subject or result.network.name}"
    return replace(content, title=title, findings=findings, tables=tables)


def _with_labels(net: Network, table: ReportTable) -> ReportTable:
    """A row about a quantity or an outage also says which of the user's elements that is."""
    columns = table.rows[0].keys()
    if "element" in columns or not columns & {"quantity", "branch"} or not has_labels(net):
        return table
    return replace(table, rows=labelled(net, table.rows))
