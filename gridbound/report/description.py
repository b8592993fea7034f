"""What is said about a result, whatever the medium. The findings register themselves on import."""

from gridbound.report import optimum_findings, point_findings, range_findings, study_findings  # noqa: F401
from gridbound.report.content import Content, content_of
from gridbound.results.result import Result


def describe(result: Result) -> Content:
    content = content_of(result)
    findings = content.findings
    if result.partial:
        findings = [f"Partial: {result.message}."]
    elif not result.solved:
        findings = [f"No solution ({result.status}): {result.message}."]
    tables = [table for table in content.tables if table.rows]
    return Content(f"{content.title} of {content.subject or result.network.name}", findings, tables)
