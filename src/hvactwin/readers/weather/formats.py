"""Weather files: EPW, TMY3, NOAA LCD, and tables of any layout."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.download import series_sheet
from hvactwin.readers.series.outliers import in_temperature, in_wind_or_sun, without_outliers
from hvactwin.readers.series.resampling import Series, Window, check_covers, make_series
from hvactwin.readers.series.source import Source, chosen_rows, source_of
from hvactwin.readers.tabular.cells import HEAD_ROWS, Sheet
from hvactwin.readers.tabular.stamps import parse_stamps
from hvactwin.readers.tabular.table import Table, find_table, header_score, key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, localised
from hvactwin.readers.weather import columns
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

LCD_TEMPERATURE = "HourlyDryBulbTemperature"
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
    with window.described.asking():
        known = (*OWN_COLUMNS, *TMY3_COLUMNS, LCD_TEMPERATURE, "location")
        sheet = _main_block(series_sheet(path, known, window.described, findings))
        head = {key(cell) for _, cells in sheet.rows[:HEAD_ROWS] for cell in cells[:200]}
        if is_epw(sheet):
            table, calendar, location = epw_hours(sheet, findings)
            weather = _typical("EPW", table, calendar, location, EPW_COLUMNS[6], EPW_COLUMNS[13], window)
        elif {key(TMY3_COLUMNS[0]), key(TMY3_COLUMNS[2])} <= head:
            table = find_table(sheet, TMY3_COLUMNS, findings)
            weather = _typical("TMY3", table, *tmy3_hours(table), *TMY3_COLUMNS[2:], window)
        elif key(LCD_TEMPERATURE) in head:
            table, _ = chosen_rows(find_table(sheet, (LCD_TEMPERATURE, "date"), findings), window.described)
            weather = _lcd(table, window)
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
    """It must cover the window."""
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
    """Only around the simulated days, since no others are used."""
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


def _readings(table: Table, column: str, missing_codes: Sequence[float]) -> Floats:
    values = table.numbers(column, default=np.nan)
    return np.where(np.isin(values, missing_codes), np.nan, values)


def _celsius(table: Table, column: str, unit: str = "C") -> Floats:
    values_c, faulty, reason = columns.to_celsius(_readings(table, column, columns.temperature_codes(unit)), unit)
    table.refuse(faulty, column, reason)
    return values_c


def _typical(
    layout: str, table: Table, calendar: Floats, location: Location, dry_bulb: str, ghi: str, window: Window
) -> WeatherFile:
    """Rows are stamped at their end: the temperature is that instant's, the irradiance the interval's."""
    outdoor_c, ghi_w_per_m2 = _celsius(table, dry_bulb), _readings(table, ghi, columns.SUNSHINE_CODES)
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


def _lcd(table: Table, window: Window) -> WeatherFile:
    """Irregular reports in local standard time."""
    if len(stations := set(table.cells("station"))) > 1:
        raise InputError(f"{table.path}, column STATION: holds {len(stations)} stations. Choose one with the key rows.")
    fahrenheit, location = _lcd_is_fahrenheit(table), stated_location(table)
    # Summary rows have no reading; a trailing s marks a suspect one.
    cells = table.cells(LCD_TEMPERATURE)
    table = table.renamed({LCD_TEMPERATURE: ""}).with_columns({LCD_TEMPERATURE: [cell.rstrip("V") for cell in cells]})
    table = table.take(index for index, cell in enumerate(cells) if cell and not re.fullmatch(r"[-\d.,]+s", cell))
    if not len(table):
        raise InputError(f"{table.path}, column {LCD_TEMPERATURE}: holds no values. Order hourly data.")
    zone, stamps = window.standard_zone, parse_stamps(table, "DATE", table.cells("DATE"), window.described.day_first)
    table.check()
    seconds = np.where(np.isnan(stamps.offset_s), localised(stamps.clock_s, zone), stamps.clock_s - stamps.offset_s)
    table.refuse(np.isnan(seconds), "DATE", f"is skipped by daylight saving in {zone}. Remove the timezone key")
    outdoor_c = _celsius(table, LCD_TEMPERATURE, "F" if fahrenheit else "C")
    # Reports of different kinds may share a minute and differ by rounding.
    first = np.zeros(len(table), dtype=bool)
    first[np.unique(np.where(np.isnan(outdoor_c), np.nan, seconds), return_index=True)[1]] = True
    series = make_series(table, LCD_TEMPERATURE, np.where(first, seconds, np.nan), outdoor_c)
    layout = f"NOAA LCD in °{'F' if fahrenheit else 'C'}, {zone}"
    return WeatherFile(layout, replace(series, step_s=HOUR_S), location=location)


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
    """An Open-Meteo export holds current, hourly and daily values under headers of their own."""
    if not sheet.rows or key("utc_offset_seconds") not in map(key, sheet.rows[0][1]):
        return sheet
    starts = [index for index, (_, cells) in enumerate(sheet.rows) if key(cells[0]) == "time"]
    blocks = [sheet.rows[start:end] for start, end in pairwise([*starts, len(sheet.rows)])]
    score = header_score(columns.OUTDOOR_COLUMNS)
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
