"""What is said and drawn about a chance-constrained dispatch."""

from typing import Any

import numpy as np

from gridbound.report.canvas import BLUE, GREY, MOST_BARS, RED, Plot, label_positions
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
            f"The worst, {_label(worst)}, is broken in {worst['rate']:.2%} of them ({level} "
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


def _label(row: Record) -> str:
    unit = f" (generator {row['generator']})" if row["generator"] else ""
    return f"{row['side']} of {row['quantity']}{unit}"


def rates_plot(result: RiskResult) -> Plot | None:
    rows = [row for row in result.limit_rows[:MOST_BARS] if row["rate"]][::-1]
    if not rows:
        return None
    rate, low, high = (
        100 * np.array([row[name] for row in rows]) for name in ("rate", "rate_low", "rate_high")
    )

    def draw(axes: Any) -> None:
        spans = rate - low, high - rate
        axes.errorbar(rate, range(len(rows)), xerr=spans, fmt="o", color=BLUE, ms=4)
        axes.axvline(100 * result.risk, color=GREY, lw=1, label="the risk")
        refuting = 100 * (result.refuting_rate or 0)
        axes.axvline(refuting, color=RED, lw=1, ls="--", label="refutes it")
        label_positions(axes.yaxis, [_label(row) for row in rows])
        axes.set(xlabel="fresh samples that break the limit (%)", ylim=(-0.7, len(rows) - 0.3))
        axes.set_xlim(left=0)

    caption = f"Each rate with its {INTERVAL_LEVEL:.0%} confidence interval."
    return Plot("The limits most often broken", caption, draw, 1.3 + 0.2 * len(rows))
