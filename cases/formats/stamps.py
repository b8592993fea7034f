"""The columns that tell the time, as one index: stamps, or else the steps' own labels."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.written_times import ADVICE, Place, is_written_time, parse_times

if TYPE_CHECKING:
    import pandas as pd

# These may hold any labels. pandas saves its index without a name, and reads that as unnamed:0.
COUNTERS = ("", "unnamed:0", "index", "step", "time_step", "timestep", "t", "snapshot", "period")
PARTS = ("year", "month", "day", "hour", "minute")
_STAMP_COLUMN = re.compile(
    r"(utc_?|local_?)?(time|date|date[_/]?time|time_?stamp)(_?\(?(utc|local)\)?)?"
)
PERIODS_PER_DAY = (24, 48, 96, 144, 288)
EXCEL_EPOCH, EXCEL_DAYS = "1899-12-30", (25_000, 75_000)  # its numbers for 1968 to 2105
UNIX_SECONDS = (5e8, 4e9)  # 1985 to 2096
Stamps = tuple["pd.Index", list[str]]


def is_time_column(label: str) -> bool:
    return label in (*COUNTERS, *PARTS) or _STAMP_COLUMN.fullmatch(label) is not None


def read_stamps(
    columns: Mapping[str, Any], rows: int, timezone: str | None, place: Place
) -> Stamps:
    """In the order of the rows, with what was assumed in reading them."""
    import pandas as pd

    found = {name: _as_index(cells) for name, cells in columns.items()}
    # A count of the rows beside the stamps adds nothing.
    told = {
        name: cells
        for name, cells in found.items()
        if name not in COUNTERS or not _is_numeric(cells) or (name == "period" and len(found) > 1)
    }
    if len(told) > 1:
        index, notes = _joined(told, place)
    elif found:
        name, cells = next(iter(told.items())) if told else list(found.items())[-1]
        index, notes = _single(name, cells, place)
    else:
        index, notes = pd.RangeIndex(1, rows + 1, name="step"), []
    if index.dtype.kind == "M" and index.tz is None and any("utc" in name for name in told):
        index = index.tz_localize("UTC")
    return index if timezone is None else _in_zone(index, timezone, place), notes


def _is_numeric(cells: "pd.Index") -> bool:
    return cells.dtype.kind in "iuf"


def _as_index(column: Any) -> "pd.Index":
    """Text becomes numbers if all of it can."""
    import pandas as pd

    if isinstance(column, pd.MultiIndex):
        raise InputError("the index has several levels; give one time stamp for each row")
    cells = pd.Index(column)
    if isinstance(cells, pd.PeriodIndex):
        return cells.to_timestamp()
    if cells.dtype.kind != "O":
        return cells
    texts = pd.Index(["" if pd.isna(cell) else str(cell) for cell in cells], name=cells.name)
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    return numbers if (numbers.notna() | (texts == "")).all() else texts


def _single(name: str, cells: "pd.Index", place: Place) -> Stamps:
    if cells.hasnans:
        raise InputError(f"{place(int(cells.isna().argmax()))}: the time stamp is missing")
    cells = cells.rename(cells.name or name or None)
    if cells.dtype.kind in "Mm":
        return cells, []
    if _is_numeric(cells):
        return _from_numbers(name, cells, place)
    if name in COUNTERS and not any(map(is_written_time, map(str, cells))):
        return cells, []
    return _from_text([str(cell) for cell in cells], place)


def _from_numbers(name: str, cells: "pd.Index", place: Place) -> Stamps:
    import pandas as pd

    least, most = cells.min(), cells.max()
    if name in (*COUNTERS, *PARTS):
        return cells.rename(name) if name in PARTS else cells, []
    if EXCEL_DAYS[0] < least and most < EXCEL_DAYS[1]:
        index = pd.to_datetime(cells, unit="D", origin=EXCEL_EPOCH).round("s")
        kind = "Excel's dates"
    elif UNIX_SECONDS[0] < least and most < UNIX_SECONDS[1]:
        index, kind = pd.to_datetime(cells, unit="s", utc=True), "Unix times"
    elif all(re.fullmatch(r"(19|20)\d{6}", str(cell)) for cell in cells):
        return _from_text([str(cell) for cell in cells], place)
    else:
        return cells, []
    return index.rename("time"), [f"the stamps are read as {kind}, so {cells[0]} is {index[0]}"]


def _from_text(cells: list[str], place: Place) -> Stamps:
    import pandas as pd

    stamps, notes = parse_times(cells, place)
    if not isinstance(stamps[0], datetime):
        return pd.TimedeltaIndex(stamps, name="time"), notes
    # An index has one zone, so offsets that differ give way to UTC.
    zones = {stamp.tzinfo for stamp in stamps if isinstance(stamp, datetime)}
    index = pd.to_datetime(stamps, utc=len(zones) > 1, errors="coerce")
    if index.hasnans:
        row = int(index.isna().argmax())
        raise InputError(f"{place(row)}: the year of {cells[row]!r} is out of range; {ADVICE}")
    return index.rename("time"), notes


def _joined(columns: dict[str, "pd.Index"], place: Place) -> Stamps:
    """A date in one column or in three, and the time of day in others."""
    import pandas as pd

    left = dict(columns)
    for name, cells in columns.items():
        if cells.hasnans:
            raise InputError(f"{place(int(cells.isna().argmax()))}: the {name} is missing")
    if {"year", "month", "day"} <= left.keys():
        parts = zip(left.pop("year"), left.pop("month"), left.pop("day"), strict=True)
        dates = ["-".join(str(cell).removesuffix(".0") for cell in day) for day in parts]
    else:
        dates = [str(cell).removesuffix(" 00:00:00") for cell in left.pop("date", ())]
    names, notes = set(left), list[str]()
    if not dates or names not in (set(), {"time"}, {"hour"}, {"hour", "minute"}, {"period"}):
        raise InputError(
            f"the columns {', '.join(name or 'without a name' for name in columns)} all tell the "
            "time; keep one stamp, or a date with a time, an hour or a period"
        )
    if not left:
        return _from_text(dates, place)
    if all(map(_is_numeric, left.values())):
        minutes, notes = _minutes_of_day(left)
        clocks = [f"{minute // 60}:{minute % 60:02}" for minute in minutes]
    else:
        clocks = [":".join(map(str, cells)) for cells in zip(*left.values(), strict=True)]
    index, more = _from_text(list(pd.Index(dates) + " " + pd.Index(clocks)), place)
    return index, notes + more


def _minutes_of_day(columns: dict[str, "pd.Index"]) -> tuple[list[int], list[str]]:
    (name, *_), notes = sorted(columns), []
    count, length = columns[name].to_numpy(), 60
    if name == "period" or (count.min() >= 1 and count.max() == 24):
        if count.min() < 1 or count.max() not in PERIODS_PER_DAY:
            raise InputError(
                f"the periods run from {count.min():g} to {count.max():g}, which does not tell "
                "how long one is; give the time of day in a column time"
            )
        length, count = 24 * 60 // int(count.max()), count - 1
        notes.append(f"{name} 1 is read as the {length} minutes that begin at 00:00")
    minutes = count * length + np.asarray(columns.get("minute", 0))
    return minutes.round().astype(int).tolist(), notes


def _in_zone(index: "pd.Index", timezone: str, place: Place) -> "pd.Index":
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"unknown time zone {timezone!r}; write one such as Europe/Berlin or America/Chicago"
        ) from None
    if index.dtype.kind != "M":
        raise InputError("a time zone is given, but the steps have no dates")
    if index.tz is not None:
        return index.tz_convert(zone)
    # Of an hour that comes twice, the first is in summer time.
    placed = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
    if placed.hasnans:
        row = int(placed.isna().argmax())
        raise InputError(
            f"{place(row)}: the clocks of {timezone} skip {index[row]}; if the stamps ignore "
            "summer time, leave the time zone out"
        )
    if placed.is_unique and not index.is_unique and not placed.is_monotonic_increasing:
        row = int(index.duplicated().argmax())
        raise InputError(
            f"{place(row)}: {index[row]} comes twice as the clocks go back, and only the order of "
            "the rows tells which is which; put them in order, or write their UTC offsets"
        )
    return placed
