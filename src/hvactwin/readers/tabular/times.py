"""Time columns, in their usual spellings, as seconds since 1970 in UTC."""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import quoted
from hvactwin.readers.tabular.table import Table, key

HOUR_S = 3600
DAY_S = 24 * HOUR_S
EPOCH = datetime(1970, 1, 1)
FIRST_YEAR, LAST_YEAR = 1900, 2200
UTC_COLUMNS = ("time_utc", "timestamp_utc", "datetime_utc", "utc_timestamp", "datetime_beginning_utc")
STAMP_COLUMNS = (
    "time",
    "timestamp",
    "datetime",
    "date/time",
    "local_time",
    "time_local",
    "interval_start",
    *UTC_COLUMNS,
    "date",
)
HOUR_COLUMNS = ("hour", "hour_ending", "period")
TIME_COLUMNS = (*STAMP_COLUMNS, *HOUR_COLUMNS, "year", "month", "day", "minute")
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4, "cdt": -5}
ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
OFFSET = r"(?P<sign>[-+])(?P<offset_h>[01]?\d)(:?(?P<offset_min>[0-5]\d))?"
CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(:(?P<minute>[0-5]\d)(:(?P<second>[0-5]\d([.,]\d+)?))?|(?=\s*[ap]\.?m))"
    rf"\s*((?P<half>[ap])\.?m\.?)?\s*(?P<zone>{'|'.join(ZONE_HOURS)})?\s*({OFFSET})?$"
)
# Spreadsheets count days from 30 December 1899.
SPREADSHEET_EPOCH_DAYS = 25569


def parse_zone(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as ``UTC-05:00``. Raises ``ValueError``."""
    if match := re.fullmatch(f"(UTC)?{OFFSET}", name):
        return timezone(timedelta(seconds=_offset_s(match)))
    try:
        return ZoneInfo(name)
    except (KeyError, OSError) as error:
        raise ValueError(name) from error


def _offset_s(match: re.Match[str]) -> int:
    size_s = int(match["offset_h"]) * HOUR_S + int(match["offset_min"] or 0) * 60
    return -size_s if match["sign"] == "-" else size_s


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """The zone without its daylight saving."""
    return timezone(min(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def local_text(seconds: float, zone: tzinfo, timespec: str = "minutes") -> str:
    instant = EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(seconds))
    return instant.astimezone(zone).isoformat(timespec=timespec)


def read_clock(table: Table) -> tuple[str, Floats, Floats]:
    """The column that holds the times; each row's clock reading, NaN if at fault; and its offset from UTC, or NaN."""
    if all(column in table for column in ("year", "month", "day")) and not table.first_of(STAMP_COLUMNS):
        column = "day"
        clock_s: Floats = calendar_days(table) * DAY_S + _time_of_day_s(table)
        offset_s: Floats = np.full(len(table), np.nan)
    else:
        # pandas leaves the heading of a saved index empty.
        column = table.first_of(STAMP_COLUMNS) or ("time" if table.headings[0] else "")
        if column not in table:
            table.require(column)
            table.check()
        cells = table.cells(column)
        if column == "time" and "date" in table and not re.search(r"\d{4}|/", cells[0]):
            column = "date"
            days = table.cells("date")
            dates = {cell: _date_alone(cell) for cell in set(days)}
            cells = [f"{dates[day]} {clock}" for day, clock in zip(days, cells, strict=True)]
        clock_s, offset_s = parse_stamps(table, column, cells)
        if any(re.search("[ T]24:00", cell) for cell in cells[:300]) and clock_s[0] % DAY_S:
            table.warn("a time of 24:00 suggests rows stamped at their end, but each is read as starting then")
        if table.first_of(HOUR_COLUMNS) and not np.any(np.nan_to_num(clock_s) % DAY_S):
            clock_s += _time_of_day_s(table)
    return column, clock_s, np.nan_to_num(offset_s) if column in UTC_COLUMNS else offset_s


def _date_alone(cell: str) -> str:
    """A spreadsheet may save a date with its midnight, or as its number."""
    if re.fullmatch(r"\d{5}", cell):
        return (EPOCH + timedelta(days=int(cell) - SPREADSHEET_EPOCH_DAYS)).date().isoformat()
    return cell.removesuffix("T00:00:00")


def read_times(table: Table, zone: tzinfo) -> Floats:
    """NaN where a row's time is at fault. Stamps without an offset are on the clock of ``zone``."""
    column, clock_s, offset_s = read_clock(table)
    naive = np.isnan(offset_s) & ~np.isnan(clock_s)
    seconds: Floats = clock_s - offset_s
    if naive.any():
        seconds[naive] = localised(clock_s[naive], zone)
        table.refuse(
            naive & np.isnan(seconds),
            column,
            f"is skipped by daylight saving in {zone}. Add offsets, or name the file's own clock in the "
            'timezone key beside its file key, such as "UTC-05:00"',
        )
    return seconds


def calendar_days(table: Table) -> Floats:
    """Days since 1970, from columns year, month and day."""
    parts = list(zip(*(table.whole_numbers(name).tolist() for name in ("year", "month", "day")), strict=True))
    table.check()
    known = {part: _day_number(*part) for part in set(parts)}
    days = np.array([known[part] for part in parts])
    table.refuse(np.isnan(days), "day", "makes no date with the row's year and month. Correct it")
    return days


def _day_number(year: int, month: int, day: int) -> float:
    with suppress(ValueError, OverflowError):
        if FIRST_YEAR <= year <= LAST_YEAR:
            return (date(year, month, day) - EPOCH.date()).days
    return np.nan


def _time_of_day_s(table: Table) -> Floats:
    return period_starts_s(table, table.first_of(HOUR_COLUMNS) or "hour")


def counts_hour_ends(table: Table) -> bool:
    """Whether the rows' times are hours 1 to 24."""
    column = table.first_of(HOUR_COLUMNS)
    if column == "hour":
        hours = table.numbers(column, np.nan)
        return bool(np.any(hours >= 24) and not np.any(hours == 0))
    return column == "hour_ending"


def period_starts_s(table: Table, column: str) -> Floats:
    """Hours count from 0, or from 1 to 24 by their end. Periods count from 1 and fill the day."""
    number = table.whole_numbers(column).astype(float)
    if key(column) == "period":
        count = max(number.max(), 1)
        faulty = (number < 1) | ((number == count) & (count not in PERIODS_A_DAY))
        table.refuse(faulty, column, "is neither a period from 1 nor the last of a whole day. Use a time column")
        return np.where(faulty, np.nan, (number - 1) * DAY_S / count)
    first = int(counts_hour_ends(table))
    faulty = (number < first) | (number > first + 23)
    table.refuse(faulty, column, f"is not an hour from {first} to {first + 23}. Use a time column with offsets")
    minute = table.numbers("minute", default=0)
    table.refuse((minute < 0) | (minute > 59), "minute", "is not a minute from 0 to 59. Correct it")
    return np.where(faulty, np.nan, (number - first) * HOUR_S + np.clip(minute, 0, 59) * 60)


def parse_stamps(table: Table, column: str, cells: list[str]) -> tuple[Floats, Floats]:
    """Each stamp's clock reading in seconds since 1970, and its offset from UTC or NaN."""
    clock_s, offset_s = np.full((2, len(cells)), np.nan)
    dates: dict[int, str] = {}
    for index, cell in enumerate(cells):
        try:
            stamp = datetime.fromisoformat(cell if cell[4:5] == "-" or cell[8:9] == "T" else "")
        except ValueError:
            dates[index], clock_s[index], offset_s[index] = _split_stamp(cell[:80].casefold())
            continue
        clock_s[index] = (stamp.replace(tzinfo=None) - EPOCH).total_seconds()
        if (offset := stamp.utcoffset()) is not None:
            offset_s[index] = offset.total_seconds()
    if dates:
        days = _read_dates(table, column, dates)
        clock_s[list(dates)] += np.array([days[text] for text in dates.values()]) * DAY_S
    earliest_s, latest_s = (_day_number(year, 1, 1) * DAY_S for year in (FIRST_YEAR, LAST_YEAR))
    faulty = ~((clock_s >= earliest_s) & (clock_s < latest_s))
    table.refuse(faulty, column, "is not a date and time. Write it like 2020-07-15T13:00-04:00")
    return np.where(faulty, np.nan, np.round(clock_s)), offset_s


def _split_stamp(cell: str) -> tuple[str, float, float]:
    """The date's text, seconds since its midnight, and the offset."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", cell):
        days = float(cell.replace(",", ".")) - SPREADSHEET_EPOCH_DAYS
        return "1970-01-01", round(days * 1440) * 60, np.nan
    if re.fullmatch(r"1\d{9}(000|\.0+)?", cell):
        return "1970-01-01", int(cell[:10]), 0
    match = CLOCK.search(cell)
    if not match:
        return cell, 0, np.nan
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p") if hour <= 12 else 99
    seconds = hour * HOUR_S + int(match["minute"] or 0) * 60 + float((match["second"] or "0").replace(",", "."))
    offset_s = _offset_s(match) if match["sign"] else ZONE_HOURS.get(match["zone"], np.nan) * HOUR_S
    return (
        re.sub(r"(?<=\d)t$|\bat$", "", cell[: match.start()].strip()),
        seconds if seconds <= DAY_S else np.nan,
        offset_s,
    )


def _read_dates(table: Table, column: str, dates: dict[int, str]) -> dict[str, float]:
    """Day first or month first: whichever reads more dates, or else alone makes them consecutive."""
    texts = list(dict.fromkeys(dates.values()))
    readings = [np.array([_parse_date(text, day_first) for text in texts]) for day_first in (True, False)]
    ranks = [(-np.isnan(days).sum(), np.all(np.diff(np.unique(days[days == days])) == 1)) for days in readings]
    if ranks[0] == ranks[1] and not np.array_equal(readings[0], readings[1], equal_nan=True):
        text = texts[np.flatnonzero(np.nan_to_num(readings[0]) != np.nan_to_num(readings[1]))[0]]
        row = next(table.rows[index][0] for index, written in dates.items() if written == text)
        raise InputError(
            *table.problems,
            f"{table.path}, row {row}, column {table.heading(column)}: {quoted(text)} may have the day or "
            "the month first. Write dates like 2020-07-15.",
        )
    return dict(zip(texts, readings[ranks.index(max(ranks))].tolist(), strict=True))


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
    return _day_number(year, second, first) if day_first or "." in text else _day_number(year, first, second)


def offsets_s(seconds: Floats, zone: tzinfo) -> Floats:
    """Of a zone from UTC, at each instant."""
    import pandas as pd

    instants = pd.DatetimeIndex(seconds.astype(np.int64).astype("datetime64[s]"), tz="UTC")
    return np.asarray((instants.tz_convert(zone).tz_localize(None) - instants.tz_localize(None)).total_seconds())


def localised(clock_s: Floats, zone: tzinfo) -> Floats:
    """NaN in the hour that spring skips. In the hour that autumn repeats, the rows' order decides."""
    import pandas as pd  # slow to import, and stamps with offsets do without it

    clock = pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))
    readings = (clock.tz_localize(zone, np.full(len(clock), flag), "NaT") for flag in (True, False))
    instants = np.array([stamps.tz_convert(None).to_numpy() for stamps in readings], dtype="datetime64[s]")
    summer, winter = np.where(np.isnat(instants), np.nan, instants.astype(np.int64))
    seconds: Floats = np.minimum(summer, winter)
    later = np.maximum(summer, winter)
    repeated: Ints = np.flatnonzero(later > seconds)
    seen: Counter[float] = Counter()
    for index in repeated if clock_s[0] <= clock_s[-1] else repeated[::-1]:
        if seen[clock_s[index]]:
            seconds[index] = later[index]
        seen[clock_s[index]] += 1
    return seconds
