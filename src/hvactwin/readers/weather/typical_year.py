"""The calendars of EPW and TMY3 files, laid over the simulated years.

A calendar has a row for each of the table's: year, month, day, and the row's end in seconds after that day's
midnight in UTC.
"""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np

from hvactwin.core.arrays import Floats, Ints
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.resampling import Series, Window
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.stamps import day_numbers, parse_stamps
from hvactwin.readers.tabular.table import Table, key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, standard_time
from hvactwin.readers.weather.location import Location

EPW_COLUMNS = ("year", "month", "day", "hour", "minute", "", "dry bulb", *[""] * 6, "global horizontal")
TMY3_COLUMNS = ("Date (MM/DD/YYYY)", "Time (HH:MM)", "Dry-bulb (C)", "GHI (W/m^2)")
LEAP_YEAR = 2000
# Of the four numbers that place a station: latitude, longitude, zone and elevation in EPW; the zone first in TMY3.
EPW_ZONE_FIELD, TMY3_ZONE_FIELD = 2, 0


def is_epw(sheet: Sheet) -> bool:
    return {"location", "dataperiods"} <= {key(cells[0]) for _, cells in sheet.rows[:HEAD_ROWS]}


def epw_hours(sheet: Sheet, findings: Findings) -> tuple[Table, Floats, Location]:
    keywords = [key(cells[0]) for _, cells in sheet.rows[:HEAD_ROWS]]
    last = keywords.index("dataperiods")
    table = Table(sheet, sheet.rows[last][0], list(EPW_COLUMNS), sheet.rows[last + 1 :], [], findings)
    if not len(table):
        raise InputError(f"{sheet.path}: no rows after DATA PERIODS. Fetch the file again.")
    year, month, day, hour, minute = (table.whole_numbers(column) for column in EPW_COLUMNS[:5])
    table.refuse((hour < 1) | (hour > 24), "hour", "is not an hour from 1 to 24. Correct it")
    # Hourly files put 0 or 60 in the minute; finer ones count the minutes into the hour.
    if len(np.unique(minute % 60)) == 1:
        minute = np.zeros_like(minute)
    end_s = (hour - 1) * HOUR_S + np.where(minute % 60, minute % 60, 60) * 60
    offset_s, location = _station(table, keywords.index("location"), EPW_ZONE_FIELD)
    return table, np.column_stack([year, month, day, end_s - offset_s]), location


def tmy3_hours(table: Table) -> tuple[Floats, Location]:
    date_column, time_column = TMY3_COLUMNS[:2]
    year_first = [re.sub(r"^(\d+/\d+)/(\d{4})$", r"\2/\1", cell) for cell in table.cells(date_column)]
    days_s, *_ = parse_stamps(table, date_column, year_first)
    # A spreadsheet turns 24:00 into 00:00, or 24:00:00, and leaves the date.
    end_s, *_ = parse_stamps(table, time_column, [f"1970-01-01 {cell}" for cell in table.cells(time_column)])
    head = enumerate(table.sheet.rows[:HEAD_ROWS])
    above = [index for index, (row, cells) in head if row < table.header_row and cells[0].isdigit()]
    if not above:
        raise InputError(f"{table.path}: the station line, which gives the time zone, is missing. Restore it.")
    table.check()
    offset_s, location = _station(table, above[-1], TMY3_ZONE_FIELD)
    return _calendar(days_s, np.where(end_s == 0, DAY_S, end_s) - offset_s), location


def _calendar(days_s: Floats, end_s: Floats) -> Floats:
    dates = days_s.astype(np.int64).astype("datetime64[s]").tolist()
    return np.column_stack([[(day.year, day.month, day.day) for day in dates], end_s])


def _station(table: Table, sheet_index: int, field: int) -> tuple[float, Location]:
    """The station's offset from UTC in seconds, and its location.

    A place name may hold commas and shift the fields, so the zone is taken to be the number that suits the longitude.
    """
    number, cells = table.sheet.rows[sheet_index]
    values = replace(table, headings=["field"], rows=[(number, [cell]) for cell in cells]).parsed("field")[0]
    found: list[tuple[bool, int, float, Location]] = []
    for first in range(1 if field == TMY3_ZONE_FIELD else 5, len(values) - 2):
        three = values[first : first + 3].tolist()
        hours, (latitude, longitude) = three.pop(field), three
        if abs(hours) <= 14 and hours * 4 % 1 == 0 and abs(latitude) <= 90 and abs(longitude) <= 180:
            is_unsuited = abs((hours - longitude / 15 + 12) % 24 - 12) > 3.5
            found.append((is_unsuited, first, hours, Location(latitude, longitude)))
    if not found:
        raise InputError(
            f"{table.path}, row {number}: holds no latitude, longitude and time zone, which is an offset from UTC "
            "in hours. Correct it."
        )
    *_, hours, location = min(found)
    return round(hours * HOUR_S), location


def repeat_years(table: Table, calendar: Floats, window: Window) -> tuple[Ints, Floats]:
    """Repeat a typical year over the simulated years: row indices and times. A multi-year file keeps its own dates."""
    year, month, day = calendar[:, :3].astype(np.int64).T
    end_s = calendar[:, 3]
    within_year = day_numbers(LEAP_YEAR, month, day)
    table.refuse(np.isnan(within_year), "day", "makes no date with the row's month. Correct it")
    table.check()
    if len(np.unique(within_year)) < len(np.unique(within_year + 1000 * year)) - 30:
        return np.arange(len(table)), day_numbers(np.clip(year, 1900, 2200), month, day) * DAY_S + end_s
    first = window.file_start or window.days[0].date
    dates = [first + timedelta(days=later) for later in range(len(window.days))]
    indices = np.arange(len(table))
    if not np.any((month == 2) & (day == 29)):
        repeated = np.flatnonzero((month == 2) & (day == 28))
        indices, day = np.r_[indices, repeated], np.r_[day, np.full(len(repeated), 29)]
        if any((date.month, date.day) == (2, 29) for date in dates):
            table.warn("stand-in", "has no 29 February, so its 28 February is used again")
    years = range((first - timedelta(days=2)).year, (dates[-1] + timedelta(days=2)).year + 1)
    seconds = np.concatenate([day_numbers(each, month[indices], day) * DAY_S + end_s[indices] for each in years])
    return np.tile(indices, len(years)), seconds


def on_simulated_years(series: Series, table: Table, window: Window) -> Series:
    """Move a typical year (twelve months from different years) to the simulated years. Other series are unchanged."""
    months = series.seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]")
    present, counts = np.unique(months.astype(np.int64), return_counts=True)
    whole = present[counts > counts.max() / 2]
    if sorted(whole % 12) != list(range(12)) or np.ptp(whole) == 11 or series.covers(*window.span_s):
        return series
    calendar = _calendar(series.seconds, series.seconds % DAY_S)
    # Its months are of one typical year, whichever years they were taken from.
    calendar[:, 0] = LEAP_YEAR
    indices, seconds = repeat_years(replace(table, rows=table.rows[:1] * len(months)), calendar, window)
    known = np.flatnonzero(~np.isnan(seconds))
    seconds, first = np.unique(seconds[known], return_index=True)
    rows = indices[known[first]]
    return replace(series, seconds=seconds, values=series.values[rows], rows=series.rows[rows])


def warn_of_another_zone(table: Table, offset_s: float, window: Window) -> None:
    offset_h = offset_s / HOUR_S
    standard = standard_time(window.zone, window.days[0].date.year).utcoffset(None)
    if standard != timedelta(hours=offset_h):
        table.warn(
            "clock",
            f"its clock is UTC{offset_h:+g}, but time.timezone is {window.zone}, so its noon is not the "
            "simulation's. Set time.timezone to the station's zone if that is not meant",
        )
