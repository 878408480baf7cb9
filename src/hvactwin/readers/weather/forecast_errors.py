"""A history of temperature forecasts and their outcomes."""

from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.weather import HOURS
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.outliers import in_temperature_errors, without_outliers
from hvactwin.readers.series.resampling import Series, Window
from hvactwin.readers.series.source import open_source
from hvactwin.readers.tabular.times import HOUR_S, local_text
from hvactwin.readers.weather.columns import celsius

FORECAST_COLUMNS = ("forecast_c", "forecast_f", "outdoor_c")
OUTCOME_COLUMNS = (
    "actual_c",
    "analysis_c",
    "outcome_c",
    "observed_c",
    "actual_f",
    "analysis_f",
    "observed_f",
)
LARGEST_ERROR_K = 40


def read_forecast_errors(path: str | Path, timezone: str) -> Floats:
    """Forecast errors in K, as actual less forecast, with a row for each whole local day and columns for ``HOURS``."""
    return whole_days_k(read_error_history(Path(path), timezone, Findings()), timezone)


def read_error_history(path: Path, timezone: str, findings: Findings, keep_outliers: bool = False) -> Series:
    # A placeholder window, since no day of the history is simulated.
    window = Window([Day(date(1970, 1, 1), timezone)])
    source = open_source(path, (*FORECAST_COLUMNS, *OUTCOME_COLUMNS, "error_k"), window, findings, of_means=False)
    table = source.table
    if "error_k" in table:
        outcome, errors_k = "error_k", source.numbers("error_k")
    else:
        forecast = table.first_of(FORECAST_COLUMNS) or "forecast_c"
        outcome = table.first_of(OUTCOME_COLUMNS) or "actual_c"
        for column in (forecast, outcome):
            if column not in table:
                table.require(column)
        errors_k = celsius(source, outcome, outcome[-1].upper()) - celsius(source, forecast, forecast[-1].upper())
    table.refuse(np.abs(errors_k) > LARGEST_ERROR_K, outcome, "is too far from the forecast. Check both units")
    series = source.series(outcome, errors_k, at_stamps=True)
    table.check()
    return series if keep_outliers else without_outliers(series, in_temperature_errors, window, findings)


def whole_days_k(history: Series, timezone: str, fewest: int = 1) -> Floats:
    """The errors at ``HOURS`` of each local day without a long gap. If the next day is missing, the last one holds."""
    zone = ZoneInfo(timezone)
    hours_s = np.unique(history.seconds // HOUR_S * HOUR_S)
    days_k = []
    for day in sorted({date.fromisoformat(local_text(hour_s, zone)[:10]) for hour_s in hours_s}):
        start_s, end_s = (datetime.combine(day + timedelta(days=later), time(), zone).timestamp() for later in (0, 1))
        if history.covers(start_s, end_s):
            days_k.append(history.at(start_s + HOURS * HOUR_S))
    if len(days_k) < fewest:
        raise InputError(f"{history.path}: holds {len(days_k)} whole day(s) in {timezone}. Give at least {fewest}.")
    return np.array(days_k)
