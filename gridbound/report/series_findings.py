"""What is said about a series of power flows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.report.content import Content, ReportTable, content_of, counted
from gridbound.report.range_findings import regulation_findings
from gridbound.results.result import Record, number
from gridbound.results.series import (
    SeriesResult,
    limit_rows,
    statistic_rows,
    step_rows,
    with_written_times,
    written_time,
)
from gridbound.verify.series.steps import LIMITS_EXCEEDED, LOSS_MW

BRIEF_ROWS = 10  # of each table in the terminal


class RowsByStep(Sequence[Record]):
    """Each row is made as it is read, since a year has millions of cells."""

    def __init__(self, times: Any, names: list[str], values: Floats) -> None:
        self._times, self._names, self._values = times, names, values

    def __len__(self) -> int:
        return len(self._times)

    def __getitem__(self, step: Any) -> Any:
        values = zip(self._names, map(number, self._values[step].tolist()), strict=True)
        return {"time": written_time(self._times[step]), **dict(values)}


@content_of.register
def _series(result: SeriesResult) -> Content:
    steps, limits = with_written_times(step_rows(result)), with_written_times(limit_rows(result))
    exceeded = sum(row["hours"] > 0 for row in limits)
    unsolved = [
        {name: row[name] for name in ("time", "hours", "message")}
        for row in steps
        if row["message"]
    ]
    statistics = with_written_times(statistic_rows(result))
    tables = [
        ReportTable("limits", "Hours beyond each limit", limits, min(exceeded, BRIEF_ROWS)),
        ReportTable("unsolved", "Steps without a solution", unsolved, BRIEF_ROWS),
        ReportTable("statistics", "Each quantity over time", statistics, 2 * BRIEF_ROWS),
        ReportTable("steps", "Steps", steps, 0),
    ]
    findings = _findings(result, exceeded) if result.iterations else []
    rows = RowsByStep(result.found.index, [q.name for q in result.quantities], result.found.values)
    values = ReportTable("values", "Each quantity at each step", rows)
    return Content("Power flow series", findings, tables, files=[values], stands_unsolved=True)


def _findings(result: SeriesResult, exceeded: int) -> list[str]:
    found, lost, served = result.found, result.energy_lost_mwh, result.energy_served_mwh
    hours, steps = found.hours[found.is_solved].sum(), counted(len(found.index), "step")
    solved = steps if result.solved else f"{result.iterations:,} of {steps}"
    beyond = found.hours[found.figures[:, LIMITS_EXCEEDED] > 0].sum()
    limits = "No operating limit is exceeded in these steps."
    if exceeded:
        limits = (
            f"Operating limits are exceeded for {beyond:,.6g} h ({beyond / hours:.1%} of that "
            f"time); {counted(exceeded, 'limit')} in all."
        )
    peak = int(np.nanargmax(found.figures[:, LOSS_MW]))
    share = (
        f", {lost / served:.2%} of the {served:,.3f} MWh that the loads draw" if served > 0 else ""
    )
    return [
        f"Solved {solved}, which last {hours:,.6g} h, between {found.index[0]} and "
        f"{found.index[-1]}.",
        limits,
        f"The branches lose {lost:,.3f} MWh{share}. The loss peaks at "
        f"{found.figures[peak, LOSS_MW]:,.3f} MW, at {found.index[peak]}.",
        f"Physics check passed: the largest mismatch is {result.check.max_mismatch_pu:.1e} pu.",
        *regulation_findings(result),
    ]
