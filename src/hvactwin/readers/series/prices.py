"""Energy prices."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.resampling import Series, Window, make_series, measurements
from hvactwin.readers.tabular.table import read_table
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, TIME_COLUMNS, local_text, read_times

USD_PER_MWH = {"price_usd_per_mwh": 1, "price_usd_per_kwh": 1000, "lmp_usd_per_mwh": 1, "lmp": 1}
DEAREST_USD_PER_MWH = 100_000


def read_prices(path: str | Path, day: Day, findings: Findings | None = None) -> Floats:
    """USD/MWh on the day's steps. Warnings go to ``findings``, or else to Python's ``warnings``."""
    noted = findings or Findings()
    window = Window([day])
    table = read_table(Path(path), ("time", *USD_PER_MWH, *TIME_COLUMNS), noted)
    column = table.first_of(USD_PER_MWH) or "price_usd_per_mwh"
    if column not in table:
        table.require(column)
    prices = measurements(table, column, missing_codes=()) * USD_PER_MWH[column]
    table.refuse(np.abs(prices) > DEAREST_USD_PER_MWH, column, "is no energy price. Check the unit")
    seconds = read_times(table, window.zone)
    series = make_series(table, column, seconds, prices)
    if _is_tariff(series):
        table.refuse(np.isnan(prices), column, "holds no price. Give one, or remove the row")
        table.check()
        series = _held_for_a_day(series, window)
    table.check()
    series.check_cover(window, noted)
    if findings is None:
        for warning in noted.warnings:
            warnings.warn(warning, stacklevel=2)
    return series.means(window.edges_s(day))


def _is_tariff(series: Series) -> bool:
    """A few rows that mark the changes of price, as against a market's row for every interval."""
    spacings_s = np.diff(series.seconds)
    return len(spacings_s) < 3 or series.step_s > HOUR_S or np.mean(spacings_s == series.step_s) < 0.7


def _held_for_a_day(series: Series, window: Window) -> Series:
    """Any row holds until the next, but the last one not into another day."""
    start_s, end_s = window.span_s
    if series.seconds[-1] < start_s or series.seconds[0] > start_s:
        first, last = (local_text(series.seconds[end], window.zone) for end in (0, -1))
        raise InputError(
            f"{series.path}: its rows run from {first} to {last}. Give a price from {local_text(start_s, window.zone)}."
        )
    return replace(series, step_s=max(end_s - series.seconds[0], DAY_S))
