"""``calibrate --fleet-mean``: from a log of a whole fleet's means to a scenario that ``event`` runs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hvactwin.calibration.population import fit_population, in_season
from hvactwin.core import files
from hvactwin.core.errors import InputError
from hvactwin.core.weather import ErrorModel
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.fleet_mean import DRIVING, MEASURED, read_fleet_mean
from hvactwin.readers.series.description import Description
from hvactwin.readers.weather.location import city_of
from hvactwin.runtime.progress import Progress
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.schema import MOST_DAYS, Scenario
from hvactwin.workflows.answering import Answer, Output
from hvactwin.workflows.event.replay import STEP_MINUTES, replayed, weather_of_log, with_estimated_sun

_FEWEST_DAYS = 7
# A mean does not tell how many homes there are. Each row gets this many, for the user to change.
_HOMES_A_ROW = 20.0


def calibrate_fleet_mean(
    path: Path, described: Description, timezone: str | None, season: str | None, output: Output, progress: Progress
) -> tuple[Path, dict[str, Any]]:
    """Fit a population to the log, score it by replaying that log, and return the folder and the summary."""
    findings, zone = Findings(), timezone or "UTC"
    log = read_fleet_mean(path, zone, described, findings, (*DRIVING, *MEASURED))
    if not timezone:
        findings.warn("clock", f"{path}: the scenario's clock is UTC. If that of the homes is not, give --timezone.")
    if "ghi_w_per_m2" not in log and (place := city_of(zone)):
        log = with_estimated_sun(log, path, place, findings)
    telling = log[log["event"]] if log["event"].any() else log
    heating = season == "heat" if season else bool(in_season(log, True)[telling.index].mean() >= 0.5)
    _check_hours(path, log, heating, findings)
    with progress.stage("fitting the population", None) as advance:
        fit = fit_population(log, heating, advance)
    if not fit.converged:
        findings.warn("unproved", "The fit stopped at its limit of iterations. Check its errors in the report.")
    dates = pd.unique(pd.DatetimeIndex(log.index).date)[-MOST_DAYS:]
    weekday_kw, weekend_kw = fit.other_kw.round(4).tolist()
    keys = {
        "name": path.name.partition(".")[0],
        "time": {"start": dates[0], "days": len(dates), "timezone": zone, "step_minutes": STEP_MINUTES},
        "weather": {"file": files.WEATHER, "sigma_k": 0},
        "fleets": {"homes": {"file": files.FLEET}},
        "programme": {"offset_spread": fit.parameters["offset_spread"], "other_overrides": []},
        "other_use": {"weekday_kw": weekday_kw, "weekend_kw": weekend_kw},
        "replay": {"setpoint_c": fit.usual_setpoint_c, "setpoint_lag": fit.parameters["setpoint_lag"]},
    }
    scenario, rows = Scenario.model_validate(keys), replace(fit.rows, count=np.full(len(fit.rows), _HOMES_A_ROW))
    days = tuple(replace(one, outdoor_actual_c=None) for one in weather_of_log(log, scenario.time)[-MOST_DAYS:])
    # No scenario file lies anywhere yet, so the log stands in for its folder.
    case = FleetCase(
        scenario, path, {"homes": rows}, {}, ErrorModel.correlated(0, 0), days, input_hashes=findings.hashes
    )

    def scored() -> Answer:
        found = replayed(case, log, Workers(1), progress)
        return found._replace(summary=found.summary | {"mode": "heat" if heating else "cool", "fit": fit.parameters})

    return output.write(case, "calibrate-fleet-mean", findings.notices, scored)


def _check_hours(path: Path, log: pd.DataFrame, heating: bool, findings: Findings) -> None:
    kind = "heating" if heating else "cooling"
    usable = log[in_season(log, heating)].dropna(subset=list(MEASURED))
    if len(usable) < 24 * _FEWEST_DAYS or not usable["home_kw"].mean() > 0:
        raise InputError(
            f"{path}: has {len(usable):,} hours with a load and an indoor temperature in weather for {kind}, and a fit "
            f"needs {24 * _FEWEST_DAYS} with some load. Give a longer log, or the other --season."
        )
    if not usable["event"].any():
        findings.warn(
            "assumed",
            f"{path}: has no event in weather for {kind}. How fast the homes respond then rests on the daily changes "
            "of their set points, or on our first guess. Give a log with events.",
        )
