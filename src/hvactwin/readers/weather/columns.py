"""Temperature and sunshine in a table of weather: which columns, and in what unit."""

import re
from collections.abc import Sequence

import numpy as np

from hvactwin.core.arrays import Bools, Floats
from hvactwin.readers.findings import OpenQuestion, listing
from hvactwin.readers.series.download import column_named
from hvactwin.readers.series.headings import parse_heading, terms
from hvactwin.readers.series.resampling import MISSING_CODES
from hvactwin.readers.series.source import Source
from hvactwin.readers.tabular.table import Table, key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S

OUTDOOR_NAMES = ("outdoor", "temperature_2m", "temperature", "temp", "dry_bulb", "forecast")
OUTDOOR_COLUMNS = (*(f"{name}_{unit}" for name in OUTDOOR_NAMES for unit in "cf"), "temp_air")
ACTUAL_COLUMNS = ("actual_c", "actual_f")
GHI_COLUMNS = (
    "ghi_w_per_m2",
    "ghi",
    "shortwave_radiation_w_per_m2",  # Open-Meteo
    "G(h)",  # PVGIS
    "ALLSKY_SFC_SW_DWN",  # NASA POWER
)
COLDEST_C, HOTTEST_C = -80, 58
BRIGHTEST_W_PER_M2 = 1600
# The scale and the shift to °C.
TO_CELSIUS = {"C": (1.0, 0.0), "F": (1 / 1.8, -32 / 1.8), "K": (1.0, -273.15), "0.1 C": (0.1, 0.0)}
SUNSHINE_CODES = (*MISSING_CODES, -9900, 9999)
NO_SUNSHINE = "is no sunshine in W/m². Check the unit"
_SPELLINGS = {"C": "c degc celsius tmpc", "F": "f degf fahrenheit tmpf", "K": "k kelvin"}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_UNIT = r"(?:°|deg(?:rees?)? ?)?(?:celsius|fahrenheit|kelvin|[cfk])"
_TEMPERATURE = re.compile(r"temp(?!o)|drybulb|^(t2m|tt(tu|10)|tmp[cf]|tair|t)([cfk]|deg[cf])?$|^outdoor")
_ANOTHER_TEMPERATURE = re.compile(
    r"dew|wet|soil|apparent|feel|min|max|surface|skin|flag|indoor|sea|water|module|cell|source|quality|ground|chill"
)
# Headings of global horizontal irradiance (GHI), in W/m² or as the Wh/m² of each row.
_SUNSHINE = re.compile(
    r"(global(horizontal)?(solar)?|(total)?solar|shortwave)(radiation|irradiance|irradiation|rad)(wh?(per)?m2)?"
    r"|(ghi|irradiance|solar|globalstrahlung)wh?(per)?m2"
)


def temperature_codes(unit: str) -> tuple[float, ...]:
    """The numbers that stand for a missing temperature."""
    return (*MISSING_CODES, -99.9, -99, -9900, 999, 999.9, 9999, *([99.9] if unit == "C" else []))


def to_celsius(values: Floats, unit: str) -> tuple[Floats, Bools, str]:
    """The temperatures in °C, a mask of the impossible ones, and the message that refuses those."""
    scale, shift = TO_CELSIUS[unit]
    values_c = (values - 32) / 1.8 if unit == "F" else values * scale + shift
    reason = (
        f"is no outdoor temperature in {'°' * (unit in 'CF')}{unit}. "
        "Check the unit: a heading that ends in _c is Celsius, in _f Fahrenheit, or give the key unit"
    )
    return values_c, (values_c < COLDEST_C) | (values_c > HOTTEST_C), reason


def readings(table: Table, column: str, missing_codes: Sequence[float]) -> Floats:
    values = table.numbers(column, default=np.nan)
    return np.where(np.isin(values, missing_codes), np.nan, values)


def celsius_readings(table: Table, column: str, unit: str = "C") -> Floats:
    values_c, faulty, reason = to_celsius(readings(table, column, temperature_codes(unit)), unit)
    table.refuse(faulty, column, reason)
    return values_c


def temperature_columns(source: Source) -> tuple[str, str | None]:
    """The columns of the forecast and the actual temperature. A file's only temperature counts as the forecast."""
    table, described, columns = source.table, source.described, source.number_columns
    forecast, actual = (
        column_named(table, given, name, columns) if isinstance(given, str) else None
        for name, given in (("forecast_column", described.forecast_column), ("actual_column", described.actual_column))
    )
    if own := table.first_of(OUTDOOR_COLUMNS):
        forecast = forecast or table.heading(own)
    if own := table.first_of(ACTUAL_COLUMNS):
        actual = actual or table.heading(own)
    if forecast:
        return forecast, actual
    found = [one for one in columns if _TEMPERATURE.search(key(one)) and not _ANOTHER_TEMPERATURE.search(key(one))]
    found = [one for one in found if one != actual]
    forecasts = [one for one in found if parse_heading(one).role == "forecast"]
    if len(found) == 2 and len(forecasts) == 1 and not actual:
        return forecasts[0], next(one for one in found if one not in forecasts)
    if len(found) == 1:
        return found[0], actual
    if described.actual_column and actual and not found:
        return actual, None
    raise OpenQuestion(
        f"{table.path}, row {table.header_row}: no column outdoor_c (or outdoor_f), and which of "
        f"{listing(found or columns or table.headings, 20)} is the outdoor temperature is unclear.",
        [{"forecast_column": one} for one in found or columns],
        "Head that column outdoor_c or outdoor_f.",
    )


def temperature_unit(source: Source, column: str) -> str:
    """The column's unit: from the key ``unit``, its heading or the notes; else kelvin, if only that fits the values."""
    headed = [_UNITS[term] for term in terms(column) if term in _UNITS] or ["C"] * (key(column) == "tempair")
    if glued := re.fullmatch(rf"({'|'.join(map(key, OUTDOOR_NAMES))}|actual)([cf])", key(column)):
        headed = [glued[2].upper()]
    if stated := source.described.unit or (headed[0] if len(set(headed)) == 1 else None):
        return stated
    noted = {one if one in TO_CELSIUS else _UNITS[terms(one)[-1]] for one in source.noted_units(column, _UNIT)}
    if len(noted) == 1 and not headed:
        return noted.pop()
    values = source.numbers(column, temperature_codes(""))
    possible = [unit for unit in "CFK" if to_celsius(values, unit)[1].mean() < 0.01]
    if possible == ["K"]:
        return "K"
    raise OpenQuestion(
        f"{source.table.path}, column {column}: its unit is {'stated twice' if headed else 'not stated'}.",
        [{"unit": unit} for unit in possible or TO_CELSIUS],
        "Head it outdoor_c or outdoor_f.",
    )


def celsius(source: Source, column: str, unit: str) -> Floats:
    values_c, faulty, reason = to_celsius(source.numbers(column, temperature_codes(unit)), unit)
    return source.plausible(values_c, faulty, column, reason)


def sunshine_column(source: Source) -> str | None:
    if given := source.described.ghi_column:
        return column_named(source.table, given, "ghi_column", source.number_columns)
    own = source.table.first_of((*GHI_COLUMNS, "ssrd") if source.provider.name == "ERA5" else GHI_COLUMNS)
    if own:
        return source.table.heading(own)
    found = [one for one in source.number_columns if _SUNSHINE.fullmatch(key(one))]
    if len(found) > 1:
        raise OpenQuestion(
            f"{source.table.path}: which of {listing(found)} is the sunshine is unclear.",
            [{"ghi_column": one} for one in found],
            "Head it ghi_w_per_m2.",
        )
    return next(iter(found), None)


def is_no_sunshine(values: Floats) -> Bools:
    return (values < -50) | (values > BRIGHTEST_W_PER_M2)


def _era5_w_per_m2(source: Source, j_per_m2: Floats) -> Floats:
    """Convert ``ssrd`` to W/m². ERA5 gives the J/m² of the hour before; ERA5-Land accumulates from midnight UTC."""
    order = np.argsort(source.starts_s)
    added = np.empty(len(order))
    added[order] = np.diff(j_per_m2[order], prepend=np.nan)
    added = np.where(source.starts_s % DAY_S == 0, j_per_m2, added)
    # A running sum falls by no more than its rounding.
    return j_per_m2 / HOUR_S if (added < -HOUR_S).any() else added / source.intervals_s()


def sunshine_w_per_m2(source: Source, column: str) -> Floats:
    is_era5 = source.provider.name == "ERA5" and key(column) == "ssrd"
    values = source.numbers(column, () if is_era5 else SUNSHINE_CODES)
    if any(re.match(rf"{re.escape(column)}\b.*\(MJ/", line) for line in source.notes):
        values *= 1e6 / source.intervals_s()
    elif re.search(r"wh(per)?m2$", key(column)):
        values *= HOUR_S / source.intervals_s()
    elif is_era5:
        values = _era5_w_per_m2(source, values)
    # Sensors read a little below zero at night.
    return np.maximum(source.plausible(values, is_no_sunshine(values), column, NO_SUNSHINE), 0)
