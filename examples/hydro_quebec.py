"""Turns Hydro-Québec's open data on its local critical peak programme into fleet-mean logs, one for each winter.

    python examples/hydro_quebec.py FILE FOLDER [SUBSTATION ...]
    hvactwin calibrate FOLDER/winter-2022.csv --fleet-mean --timezone America/Toronto --out fitted
    hvactwin event fitted --replay FOLDER/winter-2023.csv

The data is not bundled. It is under CC BY-NC 4.0, which also covers these logs: cite Pallage, Scherrer, Naccache,
Bélanger and Lesage-Landry, arXiv:2410.21712. It has these faults:

- Its stamps follow daylight saving, though they are documented as UTC-5. They are read on the local clock.
- Some hours are missing, and a few have an impossible load. Those loads are left blank.
- From 29 November 2023 a home uses little more than half as much in the same weather, at the same temperatures.
  ``level_factor`` measures that on hours far from any event, and the later winter's load is divided by it.
- The indoor temperature lies about 1 K above the set point. The fit finds this itself.
- The flag for the hours beside an event overlaps the event, and is not used.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ZONE = "America/Toronto"
MOST_KW = 25
MEANS = {
    "outdoor_c": "average_outside_temperature",
    "ghi_w_per_m2": "average_solar_radiance",
    "setpoint_c": "average_temperature_setpoint",
    "indoor_c": "average_inside_temperature",
    "event": "challenge_flag",
}


def fleet_mean(path, substations=()):
    """The substations are pooled by their numbers of homes. An hour that one of them lacks is left out."""
    rows = pd.read_csv(path, parse_dates=["timestamp_local"])
    rows = rows[rows["substation"].isin(substations)] if substations else rows
    rows = rows.assign(time=rows["timestamp_local"].dt.tz_localize(ZONE, ambiguous="NaT", nonexistent="NaT"))
    homes, home_kw = rows["connected_clients"], rows["total_energy_consumed"] / rows["connected_clients"]
    values = rows[list(MEANS.values())].set_axis(list(MEANS), axis=1).assign(home_kw=home_kw.where(home_kw < MOST_KW))
    sums = values.mul(homes, axis=0).groupby(rows["time"]).sum(min_count=rows["substation"].nunique())
    log = sums.div(homes.groupby(rows["time"]).sum(), axis=0).dropna(subset="event")
    return log.assign(event=(log["event"] > 0).astype(int))


def winter(log, year):
    return log[f"{year}-12-01" : f"{year + 1}-03-31"]


def is_quiet(log):
    """Outside the six hours before an event and the twelve after it."""
    events = log["event"].asfreq("h", fill_value=0)
    return (events.rolling(19, min_periods=1).max().shift(-6, fill_value=0) == 0).reindex(log.index)


def usual_kw(fitted_on, log):
    """The load of ``log`` without events, by a regression on the quiet hours of ``fitted_on``."""

    def terms(rows):
        hour = np.eye(48)[rows.index.hour + 24 * (rows.index.day_of_week >= 5)]
        recent = [
            rows[name].rolling(span).mean() for name in ("outdoor_c", "ghi_w_per_m2") for span in ("1h", "6h", "24h")
        ]
        return np.column_stack([hour, *recent])

    known = is_quiet(fitted_on) & fitted_on["home_kw"].notna()
    return pd.Series(terms(log) @ np.linalg.lstsq(terms(fitted_on)[known], fitted_on["home_kw"][known])[0], log.index)


def level_factor(earlier, later):
    """The later winter's load in its quiet hours, over what the earlier one would have used in that weather."""
    known = is_quiet(later) & later["home_kw"].notna()
    return later["home_kw"][known].sum() / usual_kw(earlier, later)[known].sum()


def write(log, path):
    log.round(3).set_axis([time.isoformat() for time in log.index]).to_csv(path, index_label="time")
    return path


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    whole, folder = fleet_mean(sys.argv[1], sys.argv[3:]), Path(sys.argv[2])
    first, second = winter(whole, 2022), winter(whole, 2023)
    factor = level_factor(first, second)
    folder.mkdir(parents=True, exist_ok=True)
    write(first, folder / "winter-2022.csv")
    write(second.assign(home_kw=second["home_kw"] / factor), folder / "winter-2023.csv")
    print(f"Wrote two logs to {folder}. The second winter's load was divided by {factor:.3f}.")
