"""When the steps of a table are, and how long each lasts.

A step begins at its stamp and lasts the table's usual interval, unless a column gives its `hours`.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.formats.stamps import read_stamps
from gridbound.cases.formats.written_times import Place

if TYPE_CHECKING:
    import pandas as pd

DURATION = "hours"
SECONDS_PER_HOUR = 3600
HOURS_IN = {"day": 24.0, "hour": 1.0, "minute": 1 / 60}  # for a column that counts these
LEEWAY = 0.01  # of a step: 0.167 h stands for ten minutes, and a logger's clock may be a little off
ZONE_ADVICE = "if the clocks changed, give the time zone, as in --timezone Europe/Berlin"


class Steps(NamedTuple):
    """`order` has the row of each step; it is None if the rows are in order already."""

    index: "pd.Index"
    hours: Floats
    order: Ints | None
    warnings: tuple[str, ...]


def find_steps(
    stamps: Mapping[str, Any], rows: int, hours: Floats | None, timezone: str | None, place: Place
) -> Steps:
    """`stamps` has the columns that tell the time, as they were written."""
    import pandas as pd

    index, notes = read_stamps(stamps, rows, timezone, place)
    _refuse_repeats(index, place)
    if hours is not None and (hours <= 0).any():
        raise InputError(f"{place(int(np.argmax(hours <= 0)))}: {DURATION} must be positive")
    is_timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    is_counted = index.name in HOURS_IN and index.dtype.kind in "iuf"
    order, row_of = None, np.arange(rows)
    if (is_timed or is_counted) and not index.is_monotonic_increasing:
        early = int(np.argmax(index[1:] < index[:-1])) + 1
        notes.append(f"{place(early)} is earlier than the row above; the steps are put in order")
        order = row_of = index.argsort()
        index, hours = index[order], None if hours is None else hours[order]
    if rows > 1 and (is_timed or is_counted):
        if is_timed:
            intervals = (index[1:] - index[:-1]).total_seconds().to_numpy() / SECONDS_PER_HOUR
        else:
            intervals = np.diff(index) * HOURS_IN[index.name]

        def place_of(step: int) -> str:
            return place(row_of[step])

        hours = _usual_hours(index, intervals, place_of) if hours is None else hours
        notes += _gaps(index, intervals, hours, place_of)
    elif hours is None:
        hours = np.ones(rows)
        notes.append(
            "no time stamps tell how long a step lasts, so each is taken as an hour; a column "
            f"{DURATION!r} can say otherwise"
        )
    return Steps(index, hours, order, tuple(notes))


def _is_local(index: "pd.Index") -> bool:
    return index.dtype.kind == "M" and index.tz is None


def _refuse_repeats(index: "pd.Index", place: Place) -> None:
    if index.is_unique:
        return
    again = int(np.argmax(index.duplicated()))
    first = int(np.argmax(index.isin([index[again]])))
    advice = f", or {ZONE_ADVICE}" if _is_local(index) else ""
    raise InputError(
        f"{place(again)}: the stamp {index[again]} repeats that of {place(first)}; delete one of "
        f"the rows{advice}"
    )


def _usual_hours(index: "pd.Index", intervals: Floats, place: Place) -> Floats:
    """The most common interval, of which every other must be a multiple."""
    lengths, counts = np.unique(intervals, return_counts=True)
    usual = float(lengths[np.argmax(counts)])
    multiple = intervals / usual
    is_uneven = abs(multiple - multiple.round().clip(min=1)) > LEEWAY
    if is_uneven.any():
        step = int(np.argmax(is_uneven)) + 1
        raise InputError(
            f"{place(step)}: {index[step]} is {_span(intervals[step - 1])} after the step before, "
            f"but most steps are {_span(usual)} apart; correct the stamp, or give each step's "
            f"length in a column {DURATION!r}"
        )
    return np.full(len(index), usual)


def _gaps(index: "pd.Index", intervals: Floats, hours: Floats, place: Place) -> list[str]:
    """A warning of any time that no step covers. Steps that overlap are refused."""
    uncovered, leeway = intervals - hours[:-1], LEEWAY * hours[:-1]
    if (uncovered < -leeway).any():
        step = int(np.argmax(uncovered < -leeway))
        raise InputError(
            f"{place(step)}: the step lasts {_span(hours[step])}, but the next begins after "
            f"{_span(intervals[step])}"
        )
    if not len(gaps := np.flatnonzero(uncovered > leeway)):
        return []
    where = "is a gap" if len(gaps) == 1 else f"are {len(gaps):,} gaps, the first"
    warning = (
        f"rows are missing: there {where} after {index[gaps[0]]} ({place(gaps[0])}). Hours and "
        f"energies leave out the missing {_span(uncovered[gaps].sum())}; if steps differ in "
        f"length, give them a column {DURATION!r}"
    )
    may_be_spring = _is_local(index) and np.isclose(uncovered[gaps], 1).any()
    return [f"{warning}, and {ZONE_ADVICE}" if may_be_spring else warning]


def _span(hours: float) -> str:
    if hours >= 1:
        return f"{hours:g} h"
    return f"{60 * hours:g} min" if 60 * hours >= 1 else f"{SECONDS_PER_HOUR * hours:g} s"
