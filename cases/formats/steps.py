"""When the steps of a table are, and how long each lasts.

A step begins at its stamp and lasts the table's usual interval, unless a column gives its `hours`.
"""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.errors import InputError
from gridbound.cases.formats.stamps import Place as Place
from gridbound.cases.formats.stamps import read_stamps

if TYPE_CHECKING:
    import pandas as pd

DURATION = "hours"
SECONDS_PER_HOUR = 3600
_TIME_COLUMN = re.compile(
    r"((utc|local)_?)?(time|date|date_?time|date/time|time_?stamp)(_?\(?(utc|local)\)?)?"
    r"|hour|step|time_?step|period|snapshots?|year|month|day|minute|t|index|unnamed:0|"
)
ZONE_ADVICE = "if the clocks changed, give the time zone, as in --timezone Europe/Berlin"


class Steps(NamedTuple):
    """`order` has the row of each step; it is None if the rows are in order already."""

    index: "pd.Index"
    hours: Floats
    order: Ints | None
    warnings: tuple[str, ...]


def is_time_column(label: str) -> bool:
    return _TIME_COLUMN.fullmatch(label) is not None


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
    order, row_of = None, np.arange(rows)
    if (is_timed or index.name == "hour") and not index.is_monotonic_increasing:
        early = int(np.argmax(index[1:] < index[:-1])) + 1
        notes.append(f"{place(early)} is earlier than the row above; the steps are put in order")
        order = row_of = index.argsort()
        index, hours = index[order], None if hours is None else hours[order]
    if is_timed and rows > 1:
        intervals = (index[1:] - index[:-1]).total_seconds().to_numpy()
    elif index.name == "hour" and rows > 1:
        intervals = np.diff(index) * SECONDS_PER_HOUR
    else:
        if hours is None:
            hours = np.ones(rows)
            notes.append(
                "no time stamps tell how long a step lasts, so each is taken as an hour; a column "
                f"{DURATION!r} can say otherwise"
            )
        return Steps(index, hours, order, tuple(notes))
    hours, gaps = _durations(index, intervals.round(), hours, lambda step: place(row_of[step]))
    return Steps(index, hours, order, (*notes, *gaps))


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


def _durations(
    index: "pd.Index", intervals: Floats, hours: Floats | None, place: Place
) -> tuple[Floats, list[str]]:
    """In hours, with a warning of any time that no step covers. `intervals` are in seconds."""
    if hours is None:
        lengths, counts = np.unique(intervals, return_counts=True)
        usual = lengths[np.argmax(counts)]
        is_uneven = (intervals % usual != 0) if usual else intervals == 0
        if is_uneven.any():
            step = int(np.argmax(is_uneven)) + 1
            raise InputError(
                f"{place(step)}: {index[step]} is {_span(intervals[step - 1])} after the step "
                f"before, but most steps are {_span(usual)} apart; correct the stamp, or give each "
                f"step's length in a column {DURATION!r}"
            )
        hours = np.full(len(index), usual / SECONDS_PER_HOUR)
    uncovered = intervals - hours[:-1] * SECONDS_PER_HOUR
    rounding = np.maximum(intervals / 100, 1)  # 0.167 h stands for ten minutes
    if (uncovered < -rounding).any():
        step = int(np.argmax(uncovered < -rounding))
        raise InputError(
            f"{place(step)}: the step lasts {hours[step]:g} h, but the next begins after "
            f"{_span(intervals[step])}"
        )
    gaps = np.flatnonzero(uncovered > rounding)
    if not len(gaps):
        return hours, []
    where = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps, the first"
    may_be_spring = _is_local(index) and (uncovered[gaps] == SECONDS_PER_HOUR).any()
    return hours, [
        f"rows are missing: there is {where} after {index[gaps[0]]} ({place(gaps[0])}). The hours "
        f"and energies leave out the missing {_span(uncovered[gaps].sum())}".replace(
            f"is {len(gaps)} gaps", f"are {len(gaps)} gaps"
        )
        + (f"; {ZONE_ADVICE}" if may_be_spring else "")
    ]


def _span(seconds: float) -> str:
    if seconds >= SECONDS_PER_HOUR:
        return f"{seconds / SECONDS_PER_HOUR:g} h"
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"
