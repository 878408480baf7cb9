"""Dates and times of day in their usual spellings."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.readers.findings import OpenQuestion, quoted
from hvactwin.readers.tabular.table import Table
from hvactwin.readers.tabular.times import DAY_S, EPOCH, HOUR_S, OFFSET, matched_offset_s

Content: TypeAlias = Literal["stamp", "date", "clock"]

# In days since 1970. A date outside this range is a typing error, or a number that is not a date.
FIRST_DAY, LAST_DAY = ((datetime(year, 1, 1) - EPOCH).days for year in (1900, 2200))
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS: dict[str, float] = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
ZONE_HOURS |= {"eest": 3, "mez": 1, "mesz": 2, "bst": 1, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(:(?P<minute>[0-5]\d)(:(?P<second>[0-5]\d([.,]\d+)?))?|(?=\s*[ap]\.?m))"
    rf"\s*((?P<half>[ap])\.?m\.?)?\s*\(?(?P<zone>{'|'.join(ZONE_HOURS)})?\)?\s*({OFFSET})?( utc)?$"
)
# How operators mark the second pass of the hour that repeats at the end of daylight saving time.
SECOND_PASS = re.compile(r"(?<=\d)\s*(dst|\*|x|b)$")
_RANGE = re.compile(r"\s+(?:[-\u2013]|to)\s+|(?<=\d)[-\u2013](?=\d\d?:\d\d$)(?<=^\d\d:\d\d.)|/(?=\d{4}-\d\d-\d\dt)")
_HOUR_RANGE = re.compile(r"(\d\d?)\s*[-\u2013]\s*\d\d?")
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d)[: _]?([0-2]\d)([0-5]\d)?(?:00)?")
_BARE_HOUR = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{2,4})\s+(\d\d?)")
# Spreadsheets count days from 30 December 1899.
SPREADSHEET_EPOCH_DAYS = 25569
_NO_DATE = "1970-01-01"


class Parsed(NamedTuple):
    clock_s: Floats  # since 1970 on the stamp's own clock; NaN if at fault
    offset_s: Floats  # from UTC, or NaN
    second_pass: Bools
    day_first: bool | None  # None where no date depends on it


def range_start(cell: str) -> str | None:
    """The start of a range such as ``13:00 - 14:00``, ``13-14`` or two timestamps. None for any other cell."""
    if hours := _HOUR_RANGE.fullmatch(cell):
        return f"{hours[1]}:00"
    first, *rest = _RANGE.split(cell[:120].casefold(), maxsplit=1)
    return first if rest and ":" in first and re.search(r"^[^;|\t]*:[^;|\t]*$", rest[0]) else None


@lru_cache(maxsize=2**12)
def content_of(cell: str) -> Content | None:
    """Whether a cell holds a timestamp, a date, a time of day, or none of these.

    A timestamp at midnight counts as a date. A plain number may pass for a spreadsheet's serial date or a Unix time.
    """
    if not 3 < len(cell) < 120:
        return None
    text, seconds, *_ = _split_stamp(cell, ZONE_HOURS)
    if not text:
        return "clock" if ":" in cell or seconds or range_start(cell) else None
    if not any(FIRST_DAY <= _parse_date(text, day_first) < LAST_DAY for day_first in (True, False)):
        return None
    return "stamp" if seconds % DAY_S else "date"


def date_alone(cell: str) -> str:
    """A date as text, from a cell that a spreadsheet may have saved with a time of midnight or as a serial number."""
    if re.fullmatch(r"\d{5}", cell):
        return (EPOCH + timedelta(days=int(cell) - SPREADSHEET_EPOCH_DAYS)).date().isoformat()
    return re.sub(r"[T ](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "", cell)


def parse_stamps(
    table: Table,
    column: str,
    cells: list[str],
    day_first: bool | None = None,
    zone_hours: Mapping[str, float] = ZONE_HOURS,
) -> Parsed:
    """Parse timestamps into clock times and UTC offsets. A range counts as its start. Faults are noted in ``table``."""
    split = {cell: _split_stamp(cell, zone_hours) for cell in dict.fromkeys(cells)}
    parts = np.array([split[cell] for cell in cells], dtype=object)
    dates, (since_s, offset_s, second_pass) = parts[:, 0].tolist(), parts[:, 1:].astype(float).T
    days, day_first = _read_dates(table, column, dates, day_first)
    clock_s = days * DAY_S + since_s
    faulty = ~((clock_s >= FIRST_DAY * DAY_S) & (clock_s < LAST_DAY * DAY_S))
    table.refuse(faulty, column, "is not a date and time. Write it like 2020-07-15T13:00-04:00")
    return Parsed(np.where(faulty, np.nan, np.round(clock_s)), offset_s, second_pass > 0, day_first)


def _split_stamp(cell: str, zone_hours: Mapping[str, float]) -> tuple[str, float, float, bool]:
    """The date's text, seconds since its midnight, the UTC offset, and whether it has the ``SECOND_PASS`` mark."""
    try:
        stamp = datetime.fromisoformat(cell if cell[4:5] == "-" or cell[8:9] == "T" else "")
    except ValueError:
        text, marks = SECOND_PASS.subn("", range_start(cell) or cell[:80].casefold())
        return *_split_spelling(text, zone_hours), bool(marks)
    if (offset := stamp.utcoffset()) is None:
        return _NO_DATE, (stamp - EPOCH).total_seconds(), np.nan, False
    return _NO_DATE, stamp.timestamp() + offset.total_seconds(), offset.total_seconds(), False


def _split_spelling(cell: str, zone_hours: Mapping[str, float]) -> tuple[str, float, float]:
    """Split a timestamp that is not in ISO 8601 into its date's text, seconds since that midnight, and UTC offset.

    dateutil would not do: it refuses 24:00, and takes UTC+02:00 for two hours west.
    """
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        days = float(cell.replace(",", ".")) - SPREADSHEET_EPOCH_DAYS
        return _NO_DATE, round(days * 1440) * 60, np.nan
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3] or '00'}"
    elif re.fullmatch(r"1\d{9}(000|\.0+)?", cell):
        return _NO_DATE, int(cell[:10]), 0
    elif bare := _BARE_HOUR.fullmatch(cell):
        cell = f"{bare[1]} {bare[2]}:00"
    match = CLOCK.search(cell)
    if not match:
        return cell, 0, np.nan
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p") if hour <= 12 else 99
    seconds = hour * HOUR_S + int(match["minute"] or 0) * 60 + float((match["second"] or "0").replace(",", "."))
    offset_s = matched_offset_s(match) if match["sign"] else zone_hours.get(match["zone"], np.nan) * HOUR_S
    return (
        re.sub(r"(?<=\d)t$|\bat$", "", cell[: match.start()].strip()),
        seconds if seconds <= DAY_S else np.nan,
        offset_s,
    )


def _read_dates(table: Table, column: str, dates: list[str], day_first: bool | None) -> tuple[Floats, bool | None]:
    """The dates as days since 1970, and whether the day comes before the month.

    Unless that order is given, it is the one that parses more dates; or else day first, if they have dots; or else the
    only one that makes them consecutive.
    """
    texts = list(dict.fromkeys(dates))
    readings = {first: np.array([_parse_date(text, first) for text in texts]) for first in (True, False)}
    differing = np.flatnonzero(np.nan_to_num(readings[True]) != np.nan_to_num(readings[False]))
    if day_first is None and len(differing):
        # Day 0 stands in for the date of a stamp that is read whole.
        ranks = {
            first: (
                -np.isnan(read).sum(),
                first and "." in texts[differing[0]],
                np.all(np.diff(np.unique(read[np.abs(read) > 0])) == 1),
            )
            for first, read in readings.items()
        }
        if ranks[True] == ranks[False]:
            row = table.rows[dates.index(texts[differing[0]])][0]
            raise OpenQuestion(
                f"{table.path}, row {row}, column {table.heading(column)}: {quoted(texts[differing[0]])} may have "
                "the day or the month first.",
                [{"day_first": True}, {"day_first": False}],
                "Write dates like 2020-07-15.",
            )
        day_first = bool(ranks[True] > ranks[False])
    days = dict(zip(texts, readings[bool(day_first)].tolist(), strict=True))
    return np.array([days[text] for text in dates]), day_first


def _parse_date(text: str, day_first: bool) -> float:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return _day_number(*map(int, compact.groups()))
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    numbers, names = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    if len(numbers) == 2 and len(names) == 1 and names[0][:3] in MONTHS:
        numbers.insert(1, str(MONTHS.index(names[0][:3]) + 1))
        day_first = True
    elif len(numbers) != 3 or names:
        return np.nan
    first, second, last = map(int, numbers)
    if len(numbers[0]) == 4:
        return _day_number(first, second, last)
    year = last if len(numbers[2]) > 2 else last + (2000 if last < 70 else 1900)
    return _day_number(year, second, first) if day_first else _day_number(year, first, second)


def calendar_days(table: Table, columns: tuple[str, ...] = ("year", "month", "day")) -> Floats:
    """Each row's date in days since 1970, from its year, month and day columns."""
    days: Floats = day_numbers(*map(table.whole_numbers, columns))
    table.check()
    days[(days < FIRST_DAY) | (days >= LAST_DAY)] = np.nan
    table.refuse(np.isnan(days), columns[2], "makes no date with the row's year and month. Correct it")
    return days


@lru_cache(maxsize=2**12)
def _day_number(year: int, month: int, day: int) -> float:
    with suppress(ValueError, OverflowError):
        return (date(year, month, day) - EPOCH.date()).days
    return np.nan


# Days since 1970, from arrays of years, months and days. NaN where there is no such date.
day_numbers = np.vectorize(_day_number, otypes=[float])
