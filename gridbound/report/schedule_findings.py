"""What is said about the optimal dispatch of a series."""

from collections.abc import Iterator

import numpy as np

from gridbound.report.content import Content, ReportTable, content_of, counted, figure
from gridbound.report.series_findings import BRIEF_ROWS, RowsByStep
from gridbound.results.opf_series import (
    BY_STEP,
    OpfSeriesResult,
    binding_rows,
    column_keys,
    generator_rows,
    ramp_rows,
    step_rows,
)
from gridbound.results.series import with_written_times
from gridbound.verify.physics import Check


@content_of.register
def _schedule(result: OpfSeriesResult) -> Content:
    schedule, check = result.schedule, result.check
    steps = with_written_times(step_rows(schedule))
    unsolved = [
        {name: row[name] for name in ("time", "status", "fails_alone", "message")}
        for row in sorted(steps, key=lambda row: not row["fails_alone"])
        if row["message"]
    ]
    tables = [ReportTable("unsolved", "Steps without a solution", unsolved, BRIEF_ROWS)]
    if check is None:
        return Content("Optimal dispatch series", [], tables)
    for row in steps:
        del row["fails_alone"], row["message"]
    ramps = sorted(with_written_times(ramp_rows(schedule)), key=lambda row: -row["shadow_price"])
    tables += [
        ReportTable("generators", "Energy of each generator", generator_rows(schedule), BRIEF_ROWS),
        ReportTable("binding_ramps", "Binding ramps", ramps, BRIEF_ROWS),
        ReportTable("binding", "Binding limits", binding_rows(schedule), BRIEF_ROWS),
        ReportTable("steps", "Steps", steps, BRIEF_ROWS),
    ]
    findings, files = list(_findings(result, check)), list(_files(result))
    return Content("Optimal dispatch series", findings, tables, files=files, stands_unsolved=True)


def _files(result: OpfSeriesResult) -> Iterator[ReportTable]:
    schedule = result.schedule
    for name, noun in BY_STEP.items():
        if names := [f"{noun} {key}" for key in column_keys(schedule, name)]:
            rows = RowsByStep(schedule.horizon.profiles.index, names, schedule.figures[name])
            yield ReportTable(name, name, rows)


def _findings(result: OpfSeriesResult, check: Check) -> Iterator[str]:
    schedule, horizon = result.schedule, result.schedule.horizon
    figures, is_solved = schedule.figures, schedule.is_solved
    hours = horizon.profiles.hours[is_solved]

    def total(name: str) -> float:
        return float(hours @ figures[name][is_solved])

    steps = counted(len(horizon), "step")
    solved = steps if result.solved else f"{is_solved.sum():,} of {steps}"
    way = {0: "each by itself", 1: "together"}.get(result.windows, f"in {result.windows} windows")
    amount, is_cost = figure(np.nansum(figures["objective"])), horizon.problem.objective == "cost"
    outcome = f"they cost {amount}" if is_cost else f"they lose {amount} MWh"
    yield f"Optimised {solved} {way}. Over their {hours.sum():,.6g} h {outcome}."
    yield f"The loads draw {total('load_mw'):,.3f} MWh, and {total('loss_mw'):,.3f} MWh are lost."
    if horizon.profiles.sets_generator.any():
        yield f"Of what the profiles offer, {total('curtailed_mw'):,.3f} MWh are curtailed."
    if len(horizon.storage):
        power = figures["storage_mw"][is_solved]
        taken, given = (float((hours @ part.clip(min=0)).sum()) for part in (-power, power))
        yield f"Storage takes {taken:,.3f} MWh and gives {given:,.3f} MWh."
    if horizon.ramps.is_limited.any():
        yield f"A ramp binds in {counted(len({p.step for p in schedule.ramp_prices}), 'step')}."
    if is_cost:
        low, high = np.nanmin(figures["lmp"]), np.nanmax(figures["lmp"])
        yield f"Prices range from {round(low, 2) + 0.0:,.2f} to {high:,.2f} per MWh."
    yield (
        f"Checks passed: the largest mismatch is {check.max_mismatch_pu:.1e} pu, and stationarity "
        f"holds to {check.max_stationarity or 0:.1e}."
    )
