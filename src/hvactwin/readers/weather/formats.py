"""Weather files: EPW, TMY3, NOAA LCD, Open-Meteo and plain tables."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from itertools import pairwise
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.resampling import MISSING_CODES, Series, Window, check_covers, make_series, measurements
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet, read_sheet
from hvactwin.readers.tabular.table import Table, find_table, header_score, key
from hvactwin.readers.tabular.times import (
    DAY_S,
    HOUR_S,
    STAMP_COLUMNS,
    TIME_COLUMNS,
    counts_hour_ends,
    read_times,
    standard_time,
)
from hvactwin.readers.weather.typical_year import (
    EPW_COLUMNS,
    TMY3_COLUMNS,
    epw_hours,
    is_epw,
    repeat_years,
    tmy3_hours,
)

OUTDOOR_NAMES = ("outdoor", "temperature_2m", "temperature", "temp", "dry_bulb", "forecast")
OUTDOOR_COLUMNS = (*(f"{name}_{unit}" for name in OUTDOOR_NAMES for unit in "cf"), "temp_air")
ACTUAL_COLUMNS = ("actual_c", "actual_f")
GHI_COLUMNS = ("ghi_w_per_m2", "ghi")
OPEN_METEO_GHI = "shortwave_radiation_w_per_m2"
LCD_TEMPERATURE = "HourlyDryBulbTemperature"
PLAIN_COLUMNS = ("time", *OUTDOOR_COLUMNS, *GHI_COLUMNS, *ACTUAL_COLUMNS, *TIME_COLUMNS)
COLDEST_C, HOTTEST_C = -80, 58
BRIGHTEST_W_PER_M2 = 1600


@dataclass(frozen=True)
class WeatherFile:
    """Temperatures are readings at an instant; irradiance is a mean that holds until the next row."""

    layout: str
    forecast_c: Series
    ghi_w_per_m2: Series | None = None
    actual_c: Series | None = None

    def on(self, day: Day, window: Window) -> tuple[Floats, Floats | None, Floats]:
        """Forecast and actual temperature at the step boundaries, and irradiance over the steps."""
        edges_s = window.edges_s(day)
        actual_c = self.actual_c.at(edges_s) if self.actual_c else None
        ghi = self.ghi_w_per_m2.means(edges_s) if self.ghi_w_per_m2 else np.zeros(day.steps)
        return self.forecast_c.at(edges_s), actual_c, ghi


def read_all_weather(path: Path, window: Window, findings: Findings) -> tuple[WeatherFile, list[str]]:
    """What the file holds, with any gaps, and the faults in its rows. The layout is told from the content."""
    known = (*PLAIN_COLUMNS, *TMY3_COLUMNS, LCD_TEMPERATURE, "location")
    sheet = _main_block(read_sheet(path, header_score(known), findings))
    if is_epw(sheet):
        table, calendar = epw_hours(sheet, findings)
        weather = _typical("EPW", table, calendar, EPW_COLUMNS[6], EPW_COLUMNS[13], window)
    elif (table := find_table(sheet, known[:-1], findings)).first_of(TMY3_COLUMNS[2:3]):
        weather = _typical("TMY3", table, tmy3_hours(table), *TMY3_COLUMNS[2:], window)
    elif LCD_TEMPERATURE in table:
        weather = _lcd(table, window)
    else:
        weather = _plain(table, window)
    return weather, table.problems


def read_weather(path: Path, window: Window, findings: Findings) -> WeatherFile:
    """It must cover the window."""
    weather, problems = read_all_weather(path, window, findings)
    columns = filter(None, (weather.forecast_c, weather.ghi_w_per_m2, weather.actual_c))
    Findings(problems).attempt(check_covers, columns, window, findings)
    if problems:
        raise Findings(problems).error()
    if weather.actual_c:
        return replace(weather, actual_c=_filled_from_the_past(weather.actual_c, weather.forecast_c, window))
    return weather


def celsius(table: Table, column: str, fahrenheit: bool = False) -> Floats:
    codes = (*MISSING_CODES, -99.9, -99, -9900, 999, 999.9, 9999, *([] if fahrenheit else [99.9]))
    values = measurements(table, column, codes)
    if fahrenheit:
        values = (values - 32) / 1.8
    table.refuse(
        (values < COLDEST_C) | (values > HOTTEST_C),
        column,
        f"is no outdoor temperature in °{'F' if fahrenheit else 'C'}. "
        "Check the unit: a heading that ends in _c is Celsius, in _f Fahrenheit",
    )
    return values


def _irradiance(table: Table, column: str) -> Floats:
    values = measurements(table, column, (*MISSING_CODES, -9900, 9999))
    table.refuse((values < -50) | (values > BRIGHTEST_W_PER_M2), column, "is no sunshine in W/m². Check the unit")
    # Sensors read a little below zero at night.
    return np.maximum(values, 0)


def _typical(layout: str, table: Table, calendar: Floats, dry_bulb: str, ghi: str, window: Window) -> WeatherFile:
    """Rows are stamped at their end: the temperature is that instant's, the irradiance the interval's."""
    outdoor_c, ghi_w_per_m2 = celsius(table, dry_bulb), _irradiance(table, ghi)
    table.check()
    indices, seconds = repeat_years(table, calendar, window)
    table = table.take(indices)
    forecast = make_series(table, dry_bulb, seconds, outdoor_c[indices])
    if np.isnan(ghi_w_per_m2).all():
        return WeatherFile(layout, forecast)
    return WeatherFile(layout, forecast, make_series(table, ghi, seconds - forecast.step_s, ghi_w_per_m2[indices]))


def _lcd(table: Table, window: Window) -> WeatherFile:
    """Irregular reports in local standard time."""
    if len(stations := set(table.cells("station"))) > 1:
        raise InputError(f"{table.path}, column STATION: holds {len(stations)} stations. Keep one.")
    fahrenheit = _lcd_is_fahrenheit(table)
    # Summary rows have no reading; a trailing s marks a suspect one.
    readings = [
        (number, [stamp, reading.rstrip("V")])
        for (number, _), stamp, reading in zip(
            table.rows, table.cells("date"), table.cells(LCD_TEMPERATURE), strict=True
        )
        if reading and not re.fullmatch(r"[-\d.,]+s", reading)
    ]
    if not readings:
        raise InputError(f"{table.path}, column {LCD_TEMPERATURE}: holds no values. Order hourly data.")
    table = replace(table, headings=["DATE", LCD_TEMPERATURE], rows=readings)
    zone = window.file_zone if window.file_timezone else standard_time(window.zone, window.days[0].date.year)
    seconds, outdoor_c = read_times(table, zone), celsius(table, LCD_TEMPERATURE, fahrenheit)
    # Reports of different kinds may share a minute and differ by rounding.
    first = np.zeros(len(table), dtype=bool)
    first[np.unique(np.where(np.isnan(outdoor_c), np.nan, seconds), return_index=True)[1]] = True
    series = make_series(table, LCD_TEMPERATURE, np.where(first, seconds, np.nan), outdoor_c)
    layout = f"NOAA LCD in °{'F' if fahrenheit else 'C'}, {zone}"
    return WeatherFile(layout, replace(series, step_s=HOUR_S))


def _lcd_is_fahrenheit(table: Table) -> bool:
    """No unit is stated. Version 1 has whole °F, inches of mercury and numbered stations; 2 is metric."""
    if any(re.search(r"[.,]0*[1-9]", cell) for cell in table.cells(LCD_TEMPERATURE)):
        return False
    for cell in table.cells("HourlyStationPressure"):
        if whole := re.match(r"\d{2,4}", cell):
            return int(whole[0]) < 40
    if station := table.cells("station")[0]:
        return station[0].isdigit()
    raise InputError(f"{table.path}: no STATION, which tells °F from °C in NOAA's files. Keep that column.")


def _plain(table: Table, window: Window) -> WeatherFile:
    offset = _open_meteo_offset(table)
    outdoor = table.first_of(OUTDOOR_COLUMNS)
    seconds = read_times(table, window.file_zone if offset is None or window.file_timezone else offset)
    if outdoor is None:
        table.require("outdoor_c (or outdoor_f)")
        raise InputError(*table.problems)
    actual, ghi = table.first_of(ACTUAL_COLUMNS), table.first_of((*GHI_COLUMNS, OPEN_METEO_GHI))
    if offset is None:
        table.note_unused((outdoor, actual or "actual_c", ghi or "ghi_w_per_m2"), TIME_COLUMNS)
    # A temperature in hour 1 of 24 was read at 01:00, as in EPW.
    numbered = table.first_of(STAMP_COLUMNS) in (None, "date") and counts_hour_ends(table)
    instants_s = seconds + HOUR_S * numbered
    forecast_c, actual_c = (
        make_series(table, column, instants_s, celsius(table, column, column.endswith("f"))) if column else None
        for column in (outdoor, actual)
    )
    assert forecast_c
    sunshine = make_series(table, ghi, seconds, _irradiance(table, ghi)) if ghi else None
    if sunshine and ghi == OPEN_METEO_GHI:  # the mean of the interval before the stamp
        sunshine = sunshine.shifted(-sunshine.step_s)
    return WeatherFile("table" if offset is None else "Open-Meteo", forecast_c, sunshine, actual_c)


def _open_meteo_offset(table: Table) -> timezone | None:
    """The offset that the preamble states for every row, if there is such a preamble."""
    sheet = table.sheet
    for index, (number, cells) in enumerate(sheet.rows[:HEAD_ROWS]):
        if number < table.header_row and key("utc_offset_seconds") in map(key, cells):
            preamble = replace(table, header_row=number, headings=cells, rows=[sheet.rows[index + 1]])
            offset_s = preamble.numbers("utc_offset_seconds")
            preamble.refuse(np.abs(offset_s) >= DAY_S, "utc_offset_seconds", "is a day or more. Correct it")
            preamble.check()
            return timezone(timedelta(seconds=round(offset_s[0])))
    return None


def _main_block(sheet: Sheet) -> Sheet:
    """An Open-Meteo export holds current, hourly and daily values under headers of their own."""
    if not sheet.rows or key("utc_offset_seconds") not in map(key, sheet.rows[0][1]):
        return sheet
    starts = [index for index, (_, cells) in enumerate(sheet.rows) if key(cells[0]) == "time"]
    blocks = [sheet.rows[start:end] for start, end in pairwise([*starts, len(sheet.rows)])]
    score = header_score(OUTDOOR_COLUMNS)
    best = max(blocks, key=lambda rows: (score(rows[0][1]), len(rows)), default=None)
    return replace(sheet, rows=sheet.rows[: starts[0]] + best) if best else sheet


def _filled_from_the_past(actual: Series, forecast: Series, window: Window) -> Series:
    """In a gap the outcome follows the forecast, at the last known error, so no later reading shows early."""
    start_s, end_s = window.span_s
    gaps = actual.gaps_s(start_s, end_s)
    if not len(gaps):
        return actual
    missing_s = np.concatenate([np.arange(first_s, last_s, actual.step_s) for first_s, last_s in gaps])
    place = np.searchsorted(actual.seconds, missing_s)
    errors_k = actual.values - np.interp(actual.seconds, forecast.seconds, forecast.values)
    filled_c = forecast.at(missing_s) + np.r_[0, errors_k][place]
    return replace(
        actual,
        seconds=np.insert(actual.seconds, place, missing_s),
        values=np.insert(actual.values, place, filled_c),
        rows=np.insert(actual.rows, place, 0),
    )
