"""Dates and times as people write them: 2025-03-01T14:00Z, 1.3.2025 14:00 or Mar 1, 2025 2 PM."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta, timezone
from itertools import pairwise
from typing import NamedTuple

from gridbound.cases.errors import InputError

Place = Callable[[int], str]  # what messages call a row
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
FIRST_SHORT_YEAR = 1969  # 69 is that year and 68 is 2068, as in POSIX
ADVICE = "write it as 2025-03-01 14:00"
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_CLOCK = (
    r"(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:\.\d+)?))?)?\s*(?P<half>[ap]m)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>[01]?\d)(?::?(?P<zone_minute>[0-5]\d))?)?"
)
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.]?)(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)[-./ ]*(?P<month>{_MONTH})[-./, ]*(?P<year>\d{{4}}|\d\d)",
    rf"(?P<month>{_MONTH})[-./ ]*(?P<day>\d\d?)[-/, ]+(?P<year>\d{{4}}|\d\d)",
)
_STAMPS = [re.compile(rf"{day}(?:[t_, ]+{_CLOCK})?", re.ASCII) for day in _DATES]
_TIME_OF_DAY = re.compile(rf"(?=\d\d?:){_CLOCK}", re.ASCII)
Fields = dict[str, str | None]


class _Reading(NamedTuple):
    """The stamps up to the first that is no date, if the day or the month stands first."""

    order: str
    stamps: list[datetime]


def is_written_time(cell: str) -> bool:
    return _fields(cell) is not None


def parse_times(cells: Sequence[str], place: Place) -> tuple[list[datetime | timedelta], list[str]]:
    """The stamps, or times of day if none has a date; and what was assumed in reading them."""
    rows = []
    for row, cell in enumerate(cells):
        if (fields := _fields(cell)) is None:
            cause = f"{cell!r} is no time stamp" if cell else "the time stamp is missing"
            raise InputError(f"{place(row)}: {cause}; {ADVICE}")
        rows.append(fields)
        for part, has in (("date", _has_date), ("UTC offset", _has_offset)):
            if has(fields) != has(rows[0]):
                raise InputError(
                    f"{place(row)}: of {cell!r} and {cells[0]!r} only one has a {part}; give one "
                    "to all stamps, or to none"
                )
    clocks = [_clock(fields, cells[row], place(row)) for row, fields in enumerate(rows)]
    if not _has_date(rows[0]):
        return [*clocks], []
    stamps, notes = _in_their_order(rows, clocks, cells, place)
    if len(rows[0]["year"] or "") == 2:
        notes.append(f"the year has two digits, so {cells[0]!r} is read as {stamps[0]}")
    return [*stamps], notes


def _fields(cell: str) -> Fields | None:
    start = cell.lower().partition(" - ")[0].strip()  # an interval goes by its start
    for pattern in (*_STAMPS, _TIME_OF_DAY):
        if match := pattern.fullmatch(start):
            return match.groupdict()
    return None


def _has_date(fields: Fields) -> bool:
    return "year" in fields


def _has_offset(fields: Fields) -> bool:
    return bool(fields["utc"] or fields["sign"])


def _clock(fields: Fields, cell: str, place: str) -> timedelta:
    """24:00 is the end of the day."""
    hour, minute, second = (float(fields[name] or 0) for name in ("hour", "minute", "second"))
    is_valid = minute < 60 and second < 60 and (hour, minute, second) <= (24, 0, 0)
    if fields["half"]:
        is_valid = is_valid and 1 <= hour <= 12
        hour = hour % 12 + (12 if fields["half"] == "pm" else 0)
    if not is_valid:
        raise InputError(f"{place}: {cell!r} has no valid time of day; {ADVICE}")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _in_their_order(
    rows: list[Fields], clocks: list[timedelta], cells: Sequence[str], place: Place
) -> tuple[list[datetime], list[str]]:
    """Whether 03/04 is in March or April must follow from the whole column."""
    readings = [_reading(rows, clocks, "day")]
    # With points, the day always stands first.
    if any("first" in fields and fields["mark"] != "." for fields in rows):
        readings.append(_reading(rows, clocks, "month"))
    valid = [reading for reading in readings if len(reading.stamps) == len(rows)]
    if not valid:
        order, stamps = max(readings, key=lambda reading: len(reading.stamps))
        row = len(stamps)
        how = f" if the {order} stands first, as it does above" if len(readings) > 1 and row else ""
        raise InputError(f"{place(row)}: {cells[row]!r} is no date{how}; {ADVICE}")
    if valid[0].stamps == valid[-1].stamps:
        return valid[0].stamps, []
    # The wrong order leaps by a month at each midnight.
    unbroken = [reading for reading in valid if _longest_interval(reading) < timedelta(days=1)]
    if len(unbroken) == 1:
        order, stamps = unbroken[0]
        return stamps, [
            f"the dates are read with the {order} first, since only then does each day follow the "
            f"last: from {stamps[0]} to {stamps[-1]}"
        ]
    by_day, by_month = (reading.stamps for reading in valid)
    row = next(row for row in range(len(rows)) if by_day[row] != by_month[row])
    raise InputError(
        f"{place(row)}: {cells[row]!r} may be {by_day[row].date()} or {by_month[row].date()}, and "
        f"no other row settles it; {ADVICE}"
    )


def _longest_interval(reading: _Reading) -> timedelta:
    intervals = (later - stamp for stamp, later in pairwise(sorted(reading.stamps)))
    return max(intervals, default=timedelta.max)


def _reading(rows: list[Fields], clocks: list[timedelta], order: str) -> _Reading:
    stamps = []
    for fields, clock in zip(rows, clocks, strict=True):
        try:
            day = _date(fields, order)
            stamps.append(datetime(day.year, day.month, day.day, tzinfo=_zone(fields)) + clock)
        except (ValueError, OverflowError):
            break
    return _Reading(order, stamps)


def _date(fields: Fields, order: str) -> date:
    names = ("day", "month")
    if "first" in fields:
        names = ("first", "other") if order == "day" else ("other", "first")
    day, month, year = (str(fields[name]) for name in (*names, "year"))
    full_year = int(year)
    if len(year) == 2:
        full_year = FIRST_SHORT_YEAR + (full_year - FIRST_SHORT_YEAR) % 100
    return date(full_year, int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1, int(day))


def _zone(fields: Fields) -> timezone | None:
    if not _has_offset(fields):
        return None
    offset = timedelta(hours=int(fields["zone_hour"] or 0), minutes=int(fields["zone_minute"] or 0))
    return timezone(-offset if fields["sign"] == "-" else offset)
