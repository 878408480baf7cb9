"""Predicts a real fleet from the weather and the set points of its log. Its measurements only score the result."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.core import files
from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.core.mean_setpoints import HourlySetpoints
from hvactwin.core.sun import estimated_ghi_w_per_m2
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.fleet_mean import MEASURED
from hvactwin.readers.weather.location import Location
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.fleet_day.samples import Walk
from hvactwin.scenarios.inputs.case import FleetCase, WeatherInputs
from hvactwin.scenarios.schema import ThermostatKeys, TimeKeys, TwinKeys
from hvactwin.workflows.answering import Answer
from hvactwin.workflows.event import walks
from hvactwin.workflows.event.answer import impact_table
from hvactwin.workflows.event.samples import usual_other_kw
from hvactwin.workflows.event.timetable import AFTER_H

# An event is taken to have moved the set points from so many hours before it until ``AFTER_H`` after it.
_BEFORE_H = 4
# So many hours on each side of an event are reported apart.
_BESIDE_H = 2
# A log is hourly, so shorter steps would add nothing.
STEP_MINUTES = 15
_PREDICTED = {"home_kw": "kw_per_home", "indoor_c": "air_c"}


def with_estimated_sun(log: pd.DataFrame, path: Path, place: Location, findings: Findings) -> pd.DataFrame:
    findings.warn(
        "sun",
        f"{path}: has no irradiance, so the sun was estimated from each day's range of temperature, at latitude "
        f"{place.latitude_deg:.2f} and longitude {place.longitude_deg:.2f}. Add a column ghi_w_per_m2 if you have one.",
    )
    times = pd.DatetimeIndex(log.index)
    days = log["outdoor_c"].groupby(times.date)
    sun = [estimated_ghi_w_per_m2(Day(date, str(times.tz), 60), own.to_numpy(), *place) for date, own in days]  # type: ignore[arg-type]
    return log.assign(ghi_w_per_m2=np.concatenate(sun))


def weather_of_log(log: pd.DataFrame, keys: TimeKeys) -> tuple[WeatherInputs, ...]:
    """The log's weather, by day. As in a weather file, temperatures are instantaneous and irradiance is hourly."""
    times, days = pd.DatetimeIndex(log.index), []
    sun_w_per_m2 = np.maximum(np.asarray(log.get("ghi_w_per_m2", np.zeros(len(log)))), 0)
    for date in pd.unique(times.date):
        day = Day(date, keys.timezone, keys.step_minutes)
        hours = (day.start.timestamp() - times[0].timestamp()) / 3600 + day.instants_h
        outdoor_c = np.interp(hours, np.arange(len(log)), log["outdoor_c"])
        days.append(WeatherInputs(day, outdoor_c, outdoor_c, sun_w_per_m2[(hours[:-1] + 1e-6).astype(int)]))
    return tuple(days)


def _near(event: "pd.Series[bool]", before_h: int, after_h: int) -> "pd.Series[bool]":
    return pd.concat([event.shift(hours, fill_value=False) for hours in range(-before_h, after_h + 1)], axis=1).any(
        axis=1
    )


def usual_setpoints_c(log: pd.DataFrame) -> Floats:
    """The set points had there been no events: near one, the quiet days' profile, shifted to meet the hours around."""
    times = pd.DatetimeIndex(log.index)
    quiet_c = log["setpoint_c"].mask(_near(log["event"], _BEFORE_H, AFTER_H))
    if quiet_c.isna().all():
        raise InputError(
            f"--replay: every hour is within {_BEFORE_H} hours before an event or {AFTER_H} after it, so the usual "
            "set point is unknown. Add days without events."
        )
    shape_c = quiet_c.groupby([times.day_of_week >= 5, times.hour]).transform("mean")
    shape_c = shape_c.fillna(quiet_c.groupby(times.hour).transform("mean")).interpolate(limit_direction="both")
    return np.asarray(shape_c + (quiet_c - shape_c).interpolate(limit_direction="both"))


def _under_setpoints(case: FleetCase, logged_c: Floats) -> pd.DataFrame:
    """Simulate a fleet whose mean set point is ``logged_c`` in the case's last hours, and its first value before."""
    (rows,), shares, keys = case.fleets.values(), walks.shares_of(case), case.scenario.replay
    changes_k = logged_c - (keys.setpoint_c or np.average(rows.setpoint_c, weights=rows.count))
    changes_k = HourlySetpoints.of(changes_k, keys.setpoint_lag).by_step(case.scenario.time.step_minutes)
    steps = sum(one.day.steps for one in case.days)
    changes_k = np.pad(changes_k, (steps - len(changes_k), 0), "edge")
    return walks.walked(Walk(case, None), steps, lambda step: shares * changes_k[step])


def replayed(case: FleetCase, log: pd.DataFrame, workers: Workers, progress: Progress) -> Answer:
    """Predict the log's load and indoor temperature from its weather and set points.

    The logged set points hold all that the occupants did, so no schedule, override or other random draw is added.
    """
    # With no random draws, the homes of a row differ only in their cycles.
    cycles = any(homes.fleet.stages.any() for homes in case.true_homes.values())
    twin = TwinKeys(fit_error=0, most_homes=case.scenario.twin.most_homes if cycles else 1)
    time = case.scenario.time.model_copy(update={"step_minutes": STEP_MINUTES})
    known = case.scenario.model_copy(update={"time": time, "twin": twin, "thermostats": ThermostatKeys()})
    fleets, true_rows = (
        {name: replace(rows, schedule=np.full(len(rows), "", dtype=object)) for name, rows in given.items()}
        for given in (case.fleets, case.true_rows)
    )
    days = weather_of_log(log, known.time)
    case = FleetCase(known, case.folder, fleets, true_rows, case.weather_error, days)
    first = days[0].day.date - timedelta(days=known.programme.warm_up_days)
    cases = [walks.few_of(one, 0) for one in walks.each_fleet(case, first, days[-1].day.date)]
    logged_c = log["setpoint_c"].to_numpy()
    jobs = [(one, setpoints_c) for setpoints_c in (logged_c, usual_setpoints_c(log)) for one in cases]
    records = workers.gather(_under_setpoints, jobs, progress, "replaying the log")
    called, usual = walks.over_fleets(cases, records[: len(cases)]), walks.over_fleets(cases, records[len(cases) :])
    times, homes = walks.step_times(cases[0]), float(sum(rows.count.sum() for rows in fleets.values()))
    other_kw = usual_other_kw(known.other_use, times)
    record = called.assign(
        kw=called["kw"] + other_kw, baseline_kw=usual["kw"] + other_kw, baseline_air_c=usual["air_c"], other_kw=other_kw
    )
    impact = impact_table([record], times, homes, days[0].day.step_h).iloc[-len(log) :].set_axis(log.index)
    impact = impact.assign(setpoint_c=log["setpoint_c"], event=log["event"] * 1)
    measured = log.reindex(columns=list(MEASURED))
    summary = {
        "start": days[0].day.timestamp(0),
        "end": days[-1].day.timestamp(days[-1].day.steps),
        "events": int((log["event"] & ~log["event"].shift(fill_value=False)).sum()),
        "fahrenheit": known.programme.fahrenheit,
        "phases": _by_phase(log, impact, measured),
    }
    tables = {files.IMPACT: impact, files.MEASURED: impact[["time"]].join(measured)}
    return Answer(summary, {name: table[log["is_logged"]] for name, table in tables.items()})


def _by_phase(log: pd.DataFrame, impact: pd.DataFrame, measured: pd.DataFrame) -> dict[str, dict[str, Any]]:
    event, found = log["event"], {}
    is_in = {"during": event, "before": _near(event, _BESIDE_H, 0), "after": _near(event, 0, _BESIDE_H)}
    phases = np.select(list(is_in.values()), list(is_in), "other")
    for phase in ("before", "during", "after", "other"):
        if (hours := (phases == phase) & log["is_logged"]).any():
            figures = {"hours": int(hours.sum()), "change_kw_per_home": impact["change_kw_per_home"][hours].mean()}
            for column, unit in (("home_kw", "kw"), ("indoor_c", "k")):
                if len(misses := (impact[_PREDICTED[column]] - measured[column])[hours].dropna()):
                    figures |= {f"rmse_{unit}": np.sqrt((misses**2).mean()), f"bias_{unit}": misses.mean()}
            found[phase] = figures
    return found
