"""A station's reports as NOAA hands them out: Local Climatological Data (LCD), and the global hourly files (ISD)."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import OpenQuestion
from hvactwin.readers.series.resampling import Series, Window, make_series
from hvactwin.readers.tabular.stamps import parse_stamps
from hvactwin.readers.tabular.table import Table
from hvactwin.readers.tabular.times import HOUR_S, localised, parse_zone
from hvactwin.readers.weather.columns import celsius_readings

LCD_TEMPERATURE = "HourlyDryBulbTemperature"
GLOBAL_HOURLY = ("station", "date", "reporttype", "tmp")
# Tenths of a degree, and a code of quality. A spreadsheet may drop the sign, the zeros and a code of 0.
_CODED = re.compile(r"([-+]?\d{1,4})(?:[,.](\w))?")
_SUSPECT_OR_WRONG = ("2", "3", "6", "7")


def one_station(table: Table) -> Table:
    if len(stations := dict.fromkeys(table.cells("station"))) > 1:
        raise OpenQuestion(
            f"{table.path}, column STATION: holds {len(stations)} stations.",
            [{"rows": {"STATION": station}} for station in stations],
            "Keep the rows of one.",
        )
    return table


def local_climatological(table: Table, window: Window) -> tuple[str, Series]:
    """The layout's name, and the temperature. Reports are in local standard time."""
    unit, zone = "F" if _is_fahrenheit(table) else "C", window.standard_zone
    # A trailing s marks a suspect reading.
    cells = ["" if re.fullmatch(r"[-\d.,]+s", cell) else cell.rstrip("V") for cell in table.cells(LCD_TEMPERATURE)]
    return f"NOAA LCD in °{unit}, {zone}", _reports(table, LCD_TEMPERATURE, cells, unit, zone, window)


def global_hourly(table: Table, window: Window) -> tuple[str, Series]:
    """The layout's name, and the temperature. Reports are in UTC."""

    def tenths(cell: str) -> str:
        coded = _CODED.fullmatch(cell)
        return cell if not coded else "" if coded[2] in _SUSPECT_OR_WRONG else coded[1]

    zone, cells = parse_zone(window.described.timezone or "UTC"), list(map(tenths, table.cells("TMP")))
    return f"NOAA global hourly, {zone}", _reports(table, "TMP", cells, "0.1 C", zone, window)


def _reports(table: Table, column: str, cells: list[str], unit: str, zone: tzinfo, window: Window) -> Series:
    """The temperatures of a station's reports, which come at irregular times among summary rows without readings."""
    table = table.renamed({column: ""}).with_columns({column: cells}).take(np.flatnonzero(list(map(bool, cells))))
    if not len(table):
        raise InputError(f"{table.path}, column {column}: holds no values. Order hourly data.")
    stamps = parse_stamps(table, "DATE", table.cells("DATE"), window.described.day_first)
    table.check()
    seconds = np.where(np.isnan(stamps.offset_s), localised(stamps.clock_s, zone), stamps.clock_s - stamps.offset_s)
    table.refuse(np.isnan(seconds), "DATE", f"is skipped by daylight saving in {zone}. Remove the timezone key")
    outdoor_c = celsius_readings(table, column, unit)
    # Reports of different kinds may share a minute and differ by rounding.
    first = np.zeros(len(table), dtype=bool)
    first[np.unique(np.where(np.isnan(outdoor_c), np.nan, seconds), return_index=True)[1]] = True
    return replace(make_series(table, column, seconds, np.where(first, outdoor_c, np.nan)), step_s=HOUR_S)


def _is_fahrenheit(table: Table) -> bool:
    """Infer LCD's unstated unit. Version 1 has whole °F, inches of mercury and numbered stations; 2 is metric."""
    if any(re.search(r"[.,]0*[1-9]", cell) for cell in table.cells(LCD_TEMPERATURE)):
        return False
    for cell in table.cells("HourlyStationPressure"):
        if whole := re.match(r"\d{2,4}", cell):
            return int(whole[0]) < 40
    if station := table.cells("station")[0]:
        return station[0].isdigit()
    raise InputError(f"{table.path}: no STATION, which tells °F from °C in NOAA's files. Keep that column.")
