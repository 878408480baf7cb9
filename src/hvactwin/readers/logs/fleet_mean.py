"""A log of the means of a whole fleet, by the hour or finer."""

from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.resampling import LONGEST_FILLED_GAP_S, Window
from hvactwin.readers.series.source import Source, open_source
from hvactwin.readers.tabular.times import HOUR_S

DRIVING, MEASURED = ("outdoor_c", "setpoint_c", "event"), ("indoor_c", "home_kw")
MOST_DAYS = 1100
_CELSIUS = "Convert it to Celsius"
_RANGES = {
    "outdoor_c": (-70, 60, _CELSIUS),
    "setpoint_c": (0, 40, _CELSIUS),
    "indoor_c": (-10, 45, _CELSIUS),
    "home_kw": (-100, 100, "Give the mean kW of one home"),
    "ghi_w_per_m2": (-50, 1600, "Give W/m²"),
    "event": (0, 1, "Write 1 in an event, and else 0"),
}
_SWITCH_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
# No event or snap-back comes near this multiple of the day's median load.
_IMPOSSIBLE_LOAD = 6
_FROZEN_HOURS = 3


def read_fleet_mean(
    path: Path, timezone: str, described: Description, findings: Findings, required: tuple[str, ...] = DRIVING
) -> pd.DataFrame:
    """Read the log as hourly means over whole days. Gaps in the weather and the set point are interpolated.

    ``is_logged`` is false in the hours that had to be filled, and the measurements are NaN there.
    """

    def read(described: Description) -> dict[str, "pd.Series[float]"]:
        window = Window([Day(date(1902, 1, 1), timezone, 1, 1)], described.filled(stamps="start"))
        source = open_source(path, tuple(_RANGES), window, findings)
        source.check_one_curve()
        for column in (one for one in required if one not in source.table):
            source.table.require(column)
        source.table.check()
        if not source.times.timeline.is_dated:
            raise InputError(f"{path}: its times have no dates. Write them like 2024-01-18T06:00.")
        given = [one for one in _RANGES if one in required or any(source.table.cells(one))]
        columns = {column: _hourly(source, column, ZoneInfo(timezone)) for column in given}
        source.table.check()
        return columns

    logged = pd.DataFrame(described.asking(read)).dropna(subset=list(DRIVING))
    if logged.empty or (logged.index[-1] - logged.index[0]).days >= MOST_DAYS:
        raise InputError(f"{path}: must hold from an hour to {MOST_DAYS:,} days of {', '.join(DRIVING)}. Cut it so.")
    first, last = (Day(logged.index[end].date(), timezone) for end in (0, -1))
    hours = pd.date_range(first.start, last.end, freq="h", inclusive="left").tz_convert(timezone)
    log = logged.reindex(hours).assign(is_logged=hours.isin(logged.index))
    if (longest_s := HOUR_S * (np.diff(np.flatnonzero(log["is_logged"])).max(initial=1) - 1)) > LONGEST_FILLED_GAP_S:
        findings.warn(
            "gap",
            f"{path}: has gaps of up to {longest_s / HOUR_S:,.0f} hours. The weather and the set point run straight "
            "through them, so the hours that follow one are less certain.",
        )
    smooth = log.columns.intersection(["outdoor_c", "setpoint_c", "ghi_w_per_m2"])
    log[smooth] = log[smooth].interpolate(limit_direction="both").fillna(0)
    log = _without_impossible_loads(log.assign(event=log["event"] >= 0.5), path, findings)
    return _without_frozen_hours(log, path, findings)


def _without_frozen_hours(log: pd.DataFrame, path: Path, findings: Findings) -> pd.DataFrame:
    """Blank the hours of a frozen data feed, in which set point and air repeat exactly while the load changes."""
    if not set(MEASURED) <= set(log):
        return log
    same = (log[["setpoint_c", "indoor_c"]].diff() == 0).all(axis=1) & (log["home_kw"].diff() != 0)
    is_frozen = same & (same.groupby((~same).cumsum()).transform("sum") >= _FROZEN_HOURS)
    if is_frozen.any():
        findings.warn(
            "outlier",
            f"{path}: in {is_frozen.sum():,} hours, the first at {is_frozen.idxmax():%Y-%m-%d %H:%M}, the set point "
            "and the indoor temperature repeat exactly while the load moves. They are neither fitted nor scored.",
        )
    return log.assign(**{column: log[column].mask(is_frozen) for column in MEASURED})


def _hourly(source: Source, column: str, zone: ZoneInfo) -> "pd.Series[float]":
    table, (least, most, cure) = source.table, _RANGES[column]
    if column == "event":
        words = [_SWITCH_WORDS.get(cell.casefold(), cell) for cell in table.cells(column)]
        values = table.renamed({column: ""}).with_columns({column: words}).numbers(column, np.nan)
    else:
        values = source.numbers(column)
    values = source.plausible(values, (values < least) | (values > most), column, f"is not {least} to {most}. {cure}")
    series = source.series(column, values)
    if series.step_s > HOUR_S:
        raise InputError(f"{table.path}, column {column}: needs a value for every hour, or more often. Add the rows.")
    midnight_s = Day(datetime.fromtimestamp(series.seconds[0], zone).date(), str(zone)).start.timestamp()
    hours = pd.to_datetime(series.seconds - (series.seconds - midnight_s) % HOUR_S, unit="s", utc=True)
    return pd.Series(series.values).groupby(hours.tz_convert(zone)).mean()


def _without_impossible_loads(log: pd.DataFrame, path: Path, findings: Findings) -> pd.DataFrame:
    if "home_kw" not in log:
        return log
    usual_kw = log["home_kw"].rolling(25, center=True, min_periods=1).median().clip(lower=log["home_kw"].median())
    impossible = log["home_kw"] > _IMPOSSIBLE_LOAD * usual_kw.clip(lower=1)
    if impossible.any():
        findings.warn(
            "outlier",
            f"{path}, column home_kw: {impossible.sum()} hour(s) are over {_IMPOSSIBLE_LOAD} times the load around "
            f"them, the first at {impossible.idxmax():%Y-%m-%d %H:%M}. They were read as gaps.",
        )
    return log.assign(home_kw=log["home_kw"].mask(impossible))
