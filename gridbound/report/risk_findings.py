"""What is said about a chance-constrained dispatch."""

from gridbound.report.content import Content, ReportTable, content_of, counted
from gridbound.report.optimum_findings import optimum_content
from gridbound.results.result import Record
from gridbound.results.risk import RiskResult
from gridbound.verify.risk import INTERVAL_LEVEL, SIGNIFICANCE


@content_of.register
def _risk(result: RiskResult) -> Content:
    optimum, rows = optimum_content(result), result.limit_rows
    findings = _findings(result) if result.solved else []
    title = "Limits in fresh samples" + ("" if result.solved else ", at the last point")
    diagnosis, *others = optimum.tables
    tables = [diagnosis, ReportTable("limits", title, rows, 10), *others]
    return Content("Chance-constrained dispatch", findings + optimum.findings, tables)


def _findings(result: RiskResult) -> list[str]:
    rows, (low, high) = result.limit_rows, result.joint_interval or (0, 0)
    broken, level = [row for row in rows if row["rate"]], f"{INTERVAL_LEVEL:.0%} interval"
    findings = [
        f"A risk of {100 * result.risk:g}% for each limit adds {result.premium or 0:,.4f} to the "
        f"objective. {result.samples:,} fresh samples break {len(broken):,} of {len(rows):,} "
        "limits at all."
    ]
    if broken:
        worst = broken[0]
        findings += [
            f"The worst, {side_label(worst)}, is broken in {worst['rate']:.2%} of them ({level} "
            f"{worst['rate_low']:.2%} to {worst['rate_high']:.2%}). It would take "
            f"{result.refuting_rate:.2%} to refute the risk, at a significance of "
            f"{SIGNIFICANCE:.0%} for all limits together.",
            f"Some limit is broken in {result.joint_rate:.2%} of them ({low:.2%} to {high:.2%}).",
        ]
    if result.unsolved_samples:
        findings.append(
            f"No power flow was found for {counted(result.unsolved_samples, 'sample')}; each "
            "counts as breaking every limit."
        )
    return findings


def side_label(row: Record) -> str:
    unit = f" (generator {row['generator']})" if row["generator"] else ""
    return f"{row['side']} of {row['quantity']}{unit}"
