"""The course of an optimal dispatch in time: outputs, prices and storage."""

from collections.abc import Iterator

import numpy as np

from gridbound.cases.arrays import Floats
from gridbound.report.canvas import Plot
from gridbound.report.series_plots import MOST_LINES, Lines, Timeline, course
from gridbound.results.opf_series import OpfSeriesResult


def schedule_plots(result: OpfSeriesResult) -> Iterator[Plot]:
    schedule, horizon = result.schedule, result.schedule.horizon
    if result.check is None:
        return
    figures, profiles = schedule.figures, horizon.profiles
    steps = Timeline(profiles.index, profiles.hours, schedule.is_solved)
    totals = {"load": figures["load_mw"], "generation": figures["p_mw"].sum(axis=1)}
    if profiles.sets_generator.any():
        totals["curtailed"] = figures["curtailed_mw"]
    yield course(steps, "Load and generation", "MW", totals, "")
    yield course(steps, "Outputs", "MW", *_largest("generator", figures["p_mw"]))
    prices = figures["lmp"][:, result.network.topology.bus_on]
    extremes = {"highest": prices.max(axis=1), "lowest": prices.min(axis=1)}
    yield course(steps, "Prices", "per MWh", extremes, "The extremes among the buses. ")
    if len(horizon.storage):
        lines, note = _largest("storage", figures["storage_mw"])
        yield course(steps, "Storage power", "MW", lines, f"{note}Negative while charging. ")
        lines, note = _largest("storage", figures["storage_mwh"])
        note += "Each step shows the energy at its end. "
        yield course(steps, "Stored energy", "MWh", lines, note)


def _largest(noun: str, values: Floats) -> tuple[Lines, str]:
    """A line for each of the units that do most, and a note if there are others."""
    units = np.sort(np.argsort(-np.nansum(abs(values), axis=0), kind="stable")[:MOST_LINES])
    lines = {f"{noun} {unit + 1}": values[:, unit] for unit in units}
    count = values.shape[1]
    return lines, f"The {MOST_LINES} largest of {count:,} units. " if count > MOST_LINES else ""
