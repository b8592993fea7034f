"""The figure of a chance-constrained dispatch."""

from typing import Any

import numpy as np

from gridbound.report.canvas import BLUE, GREY, MOST_BARS, RED, Plot, label_positions
from gridbound.report.risk_findings import side_label
from gridbound.results.risk import RiskResult
from gridbound.verify.risk import INTERVAL_LEVEL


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
        label_positions(axes.yaxis, [side_label(row) for row in rows])
        axes.set(xlabel="fresh samples that break the limit (%)", ylim=(-0.7, len(rows) - 0.3))
        axes.set_xlim(left=0)

    caption = f"Each rate with its {INTERVAL_LEVEL:.0%} confidence interval."
    if not result.solved:
        caption += " They are those of the last point, which is no solution."
    return Plot("The limits most often broken", caption, draw, 1.3 + 0.2 * len(rows))
