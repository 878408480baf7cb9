"""Reads weather files: EPW, TMY3, NOAA's LCD and ISD, and tables of any layout."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.day import Day
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.download import series_sheet
from hvactwin.readers.series.outliers import in_temperature, in_wind_or_sun, without_outliers
from hvactwin.readers.series.resampling import Series, Window, check_covers, make_series
from hvactwin.readers.series.source import Source, chosen_rows, source_of
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.table import Table, find_table, header_score, key
from hvactwin.readers.tabular.times import DAY_S
from hvactwin.readers.weather import columns, noaa
from hvactwin.readers.weather.clock_check import doubt_assumed_clock
from hvactwin.readers.weather.location import Location, stated_location, stated_zone, zone_of_offset
from hvactwin.readers.weather.typical_year import (
    EPW_COLUMNS,
    TMY3_COLUMNS,
    epw_hours,
    is_epw,
    on_simulated_years,
    repeat_years,
    tmy3_hours,
    warn_of_another_zone,
)

OWN_COLUMNS = (*columns.OUTDOOR_COLUMNS, *columns.GHI_COLUMNS, *columns.ACTUAL_COLUMNS)


@dataclass(frozen=True)
class WeatherFile:
    """Temperatures are readings at an instant; irradiance is a mean that holds until the next row."""

    layout: str
    forecast_c: Series
    ghi_w_per_m2: Series | None = None
    actual_c: Series | None = None
    location: Location | None = None
    site_zone: str | None = None  # to be believed only if the file was read for days in UTC

    def on(self, day: Day, window: Window) -> tuple[Floats, Floats | None, Floats]:
        """Forecast and actual temperature at the step boundaries, and irradiance over the steps."""
        edges_s = window.edges_s(day)
        actual_c = self.actual_c.at(edges_s) if self.actual_c else None
        ghi = self.ghi_w_per_m2.means(edges_s) if self.ghi_w_per_m2 else np.zeros(day.steps)
        return self.forecast_c.at(edges_s), actual_c, ghi


def read_all_weather(path: Path, window: Window, findings: Findings) -> tuple[WeatherFile, list[str]]:
    """What the file holds, with any gaps, and the faults in its rows. The layout is told from the content."""
    return window.described.asking(
        lambda described: _of_any_layout(path, replace(window, described=described), findings)
    )


def _of_any_layout(path: Path, window: Window, findings: Findings) -> tuple[WeatherFile, list[str]]:
    known = (*OWN_COLUMNS, *TMY3_COLUMNS, noaa.LCD_TEMPERATURE, "location")
    sheet = _main_block(series_sheet(path, known, window.described, findings))
    head = {key(cell) for _, cells in sheet.rows[:HEAD_ROWS] for cell in cells[:200]}
    if is_epw(sheet):
        table, calendar, location = epw_hours(sheet, findings)
        weather = _typical("EPW", table, calendar, location, EPW_COLUMNS[6], EPW_COLUMNS[13], window)
    elif {key(TMY3_COLUMNS[0]), key(TMY3_COLUMNS[2])} <= head:
        table = find_table(sheet, TMY3_COLUMNS, findings)
        weather = _typical("TMY3", table, *tmy3_hours(table), *TMY3_COLUMNS[2:], window)
    elif (is_lcd := key(noaa.LCD_TEMPERATURE) in head) or set(noaa.GLOBAL_HOURLY) <= head:
        table = find_table(sheet, (noaa.LCD_TEMPERATURE, *noaa.GLOBAL_HOURLY), findings)
        table = noaa.one_station(chosen_rows(table, window.described)[0])
        layout, outdoor_c = (noaa.local_climatological if is_lcd else noaa.global_hourly)(table, window)
        weather = WeatherFile(layout, outdoor_c, location=stated_location(table))
    else:
        source = source_of(sheet, OWN_COLUMNS, window, findings, of_means=False)
        return _table(source), source.table.problems
    findings.series[window.described.section] = {
        "file": str(path),
        "provider": weather.layout,
        "keys": {},
        "left_out": [],
    }
    return weather, table.problems


def read_weather(path: Path, window: Window, findings: Findings, keep_outliers: bool = False) -> WeatherFile:
    """Read a weather file, drop its outliers, and check that it covers the simulated days."""
    weather, problems = read_all_weather(path, window, findings)
    if not (keep_outliers or problems):
        weather = _screened(weather, window, findings)
    present = filter(None, (weather.forecast_c, weather.ghi_w_per_m2, weather.actual_c))
    Findings(problems).attempt(check_covers, present, window, findings)
    if problems:
        raise Findings(problems).error()
    if weather.actual_c:
        return replace(weather, actual_c=_filled_from_the_past(weather.actual_c, weather.forecast_c, window))
    return weather


def _screened(weather: WeatherFile, window: Window, findings: Findings) -> WeatherFile:
    """Drop outliers, but only within a day of the simulated days, since no others are used."""
    start_s, end_s = window.span_s

    def screened(series: Series, find: Callable[[Series], Bools]) -> Series:
        near = (series.seconds > start_s - DAY_S) & (series.seconds < end_s + DAY_S)
        return without_outliers(series, lambda whole: find(whole) & near, window, findings)

    return replace(
        weather,
        forecast_c=screened(weather.forecast_c, in_temperature),
        actual_c=weather.actual_c and screened(weather.actual_c, in_temperature),
        ghi_w_per_m2=weather.ghi_w_per_m2 and screened(weather.ghi_w_per_m2, in_wind_or_sun),
    )


def _typical(
    layout: str, table: Table, calendar: Floats, location: Location, dry_bulb: str, ghi: str, window: Window
) -> WeatherFile:
    """Build the weather from EPW or TMY3 rows. Temperature is at the row's end, and irradiance is its mean."""
    outdoor_c, ghi_w_per_m2 = (
        columns.celsius_readings(table, dry_bulb),
        columns.readings(table, ghi, columns.SUNSHINE_CODES),
    )
    table.refuse(columns.is_no_sunshine(ghi_w_per_m2), ghi, columns.NO_SUNSHINE)
    table.check()
    ghi_w_per_m2 = np.maximum(ghi_w_per_m2, 0)
    offset_s = DAY_S - calendar[:, 3].max()
    warn_of_another_zone(table, offset_s, window)
    indices, seconds = repeat_years(table, calendar, window)
    table = table.take(indices)
    forecast = make_series(table, dry_bulb, seconds, outdoor_c[indices])
    has_sun = not np.isnan(ghi_w_per_m2).all()
    sunshine = make_series(table, ghi, seconds - forecast.step_s, ghi_w_per_m2[indices]) if has_sun else None
    return WeatherFile(layout, forecast, sunshine, location=location, site_zone=zone_of_offset(offset_s))


def _table(source: Source) -> WeatherFile:
    source.check_one_curve()
    (forecast, actual), ghi = columns.temperature_columns(source), columns.sunshine_column(source)
    if not (source.provider.name or source.described.forecast_column):
        unused = replace(source.table, headings=list(source.other_columns))
        unused.note_unused((forecast, actual or "actual_c", ghi or "ghi_w_per_m2"))
    units = {column: columns.temperature_unit(source, column) for column in (forecast, actual) if column}
    temperatures = {
        column: source.series(
            column, columns.celsius(source, column, unit), at_stamps=True, is_outcome=column == actual
        )
        for column, unit in units.items()
    }
    sunshine = source.series(ghi, columns.sunshine_w_per_m2(source, ghi)) if ghi else None
    doubt_assumed_clock(source, temperatures[forecast], sunshine)
    unit = units[forecast] if len(set(units.values())) == 1 else None
    source.record([forecast, actual, ghi], forecast_column=forecast, actual_column=actual, ghi_column=ghi, unit=unit)
    return WeatherFile(
        source.provider.name or "table",
        on_simulated_years(temperatures[forecast], source.table, source.window),
        sunshine and on_simulated_years(sunshine, source.table, source.window),
        temperatures.get(actual or ""),
        stated_location(source.table, source.notes),
        stated_zone(source),
    )


def _main_block(sheet: Sheet) -> Sheet:
    """The best block of an Open-Meteo export, which has current, hourly and daily values under separate headers."""
    if not sheet.rows or key("utc_offset_seconds") not in map(key, sheet.rows[0][1]):
        return sheet
    starts = [index for index, (_, cells) in enumerate(sheet.rows) if key(cells[0]) == "time"]
    blocks = [sheet.rows[start:end] for start, end in pairwise([*starts, len(sheet.rows)])]
    score = header_score(columns.OUTDOOR_COLUMNS)
    best = max(blocks, key=lambda rows: (score(rows[0][1]), len(rows)), default=None)
    return replace(sheet, rows=sheet.rows[: starts[0]] + best) if best else sheet


def _filled_from_the_past(actual: Series, forecast: Series, window: Window) -> Series:
    """Fill gaps in the actuals with the forecast plus the last known error. Interpolation would leak the future."""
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
