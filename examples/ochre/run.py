"""The same calls on OCHRE's homes and on our own physics, under our aggregator.

OCHRE needs an environment of its own:

    python -m venv ochre-env && ochre-env/bin/pip install ochre-nrel==0.9.2 "pyarrow<21" "numpy<2"
    python examples/ochre/run.py ochre-env/bin/python runs/ochre

Each home's model is fitted to its own logs of the days before. A home without a usable fit keeps a model that is
guessed from its nameplate. The logs are kept in the folder, and used again if they are there. A home takes about 25 s
of a core and 80 MB.
"""

import argparse
import json
import subprocess
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

import hvactwin
from hvactwin.controllers.trial import trial_calls
from hvactwin.extend import Draw, State
from hvactwin.results.destination import Destination
from hvactwin.runtime.progress import Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.called import CalledDay, CalledDays

FIRST_DAY = datetime(2020, 7, 15)
# The scenario's midnight is New York's, which is 21:00 of Denver's standard time. OCHRE's year is 2018.
OCHRE_START = FIRST_DAY.replace(year=2018) - timedelta(hours=3)
KINDS, LOGGED_DAYS, PROCESSES = 3, 9, 2
# Each day the fleet is asked for this share of its load less, and for as much more, for so many hours.
CALL_SHARE, CALL_H = 0.35, 2.0
STREETS = []


class Street:
    """One copy of the homes, shared out among processes."""

    def __init__(self, python, homes, start, days):
        self.taken, self.parts = False, np.array_split(np.arange(len(homes)), PROCESSES)
        self.log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        words, pipes = [python, Path(__file__).with_name("dwellings.py")], subprocess.PIPE
        self.processes = [
            subprocess.Popen(words, stdin=pipes, stdout=pipes, stderr=self.log, text=True) for _ in self.parts
        ]
        self.weather_file, *_ = [self.answer(process) for process in self.processes]
        span = {"start": start.isoformat(), "days": days}
        self.ask([span | {"homes": homes.iloc[part].to_dict("records")} for part in self.parts])

    def answer(self, process):
        if line := process.stdout.readline():
            return json.loads(line)
        self.log.seek(0)
        raise RuntimeError(f"OCHRE stopped:\n{self.log.read()[-2000:]}")

    def ask(self, orders):
        for process, order in zip(self.processes, orders, strict=True):
            print(json.dumps(order), file=process.stdin, flush=True)
        readings = [reading for process in self.processes for reading in self.answer(process)]
        self.last = {name: np.array([reading[name] for reading in readings]) for name in readings[0]}

    def run_minute(self, setpoint_c):
        self.ask([setpoint_c[part].tolist() for part in self.parts])
        return self.last

    def close(self):
        for process in self.processes:
            process.communicate()


class OchreHomes:
    """The plug-in. One is made for the controlled homes and one for their copy; each keeps its street over midnight."""

    def __init__(self, fleet, step_h):
        self.street, self.state = None, State(fleet.initial_air_c, fleet.initial_mass_c)

    def run_minute(self, commands, outdoor_c, ghi_w_per_m2):
        """OCHRE reads the same weather file itself."""
        if self.street is None:
            self.street = next(street for street in STREETS if not street.taken)
            self.street.taken = True
        last = self.street.run_minute(commands.setpoint_c)
        # OCHRE has many masses, and none that is ours. The borrowed heat therefore counts only the air.
        self.state = State(last["air_c"], self.state.mass_c)
        return Draw(last["power_kw"], last["running"])

    def state_at_midnight(self):
        return {"street": STREETS.index(self.street)}

    def resume(self, state):
        self.street = STREETS[int(state["street"])]


def draw_homes(count):
    """The first kind is so cool in Denver that at the others' set points it runs for two hours in nine days."""
    random, kind = np.random.default_rng(0), np.arange(count) % KINDS
    return pd.DataFrame(
        {
            "id": [f"ochre-{number + 1}" for number in range(count)],
            "kind": kind,
            "seed": np.arange(count),
            "setpoint_c": np.where(kind == 0, random.uniform(20, 22, count), random.uniform(22, 25, count)).round(2),
            "band_k": random.uniform(1, 2.5, count).round(2),
            "deadband_k": random.uniform(0.3, 0.5, count).round(2),
        }
    )


def from_nameplates(homes, readings):
    """Three quarters of a rating cool the air; the rest dries it."""
    capacity_kw = 0.75 * readings["rated_heat_kw"]
    per_kw = {"ua_kw_per_k": 1 / 33, "hm_kw_per_k": 0.25, "ca_kwh_per_k": 1 / 2.8, "cm_kwh_per_k": 2.5}
    per_kw |= {"internal_gain_kw": 0.09, "solar_aperture_m2": 0.3}
    return homes.drop(columns=["kind", "seed"]).assign(
        **{column: share * capacity_kw for column, share in per_kw.items()},
        p_max_kw=readings["rated_kw"],
        cop=capacity_kw / readings["rated_kw"],
        mass_fraction=0,
        p_min_kw=0,
        equipment="single-stage",
        curves="ochre",
    )


def write_logs(homes, python, path):
    """The days before, in which the occupants set back by 1.1 K on working days."""
    start, rows = OCHRE_START - timedelta(days=LOGGED_DAYS), []
    street = Street(python, homes, start, LOGGED_DAYS)
    for time in pd.date_range(start, OCHRE_START, freq="5min", inclusive="left"):
        setpoint_c = homes["setpoint_c"].to_numpy() + 1.1 * (time.weekday() < 5 and 8 <= time.hour < 17)
        row = {"id": homes["id"], "time": time, "indoor_c": street.last["air_c"].round(1)}
        minutes = [street.run_minute(setpoint_c) for _ in range(5)]
        row |= {"cool_setpoint_c": setpoint_c, "cool_runtime_s": sum(60 * minute["running"] for minute in minutes)}
        rows.append(pd.DataFrame(row | {"power_kw": sum(minute["power_kw"] / 5 for minute in minutes)}))
    street.close()
    pd.concat(rows).to_csv(path, index=False)


def from_logs(homes, logs, weather_file, out):
    # OCHRE keeps Denver's standard time.
    fitted = hvactwin.calibrate(logs, out, weather=weather_file, timezone="Etc/GMT+7", overwrite=True)
    print(fitted.fits.groupby("status")["rmse_k"].describe().round(2))
    models = fitted.fleet.set_index("id").reindex(homes["id"]).reset_index()
    return models.assign(**homes[["setpoint_c", "band_k", "deadband_k"]], schedule="").dropna(subset="cop")


def both_ways(day):
    """The calls follow from the models and the date alone, so both physics get the same."""
    aggregation, random = day.aggregation(Workers(1)), np.random.default_rng(day.day.date.toordinal())
    return CalledDay(aggregation, trial_calls(day.day, aggregation.baseline_mw, random, CALL_SHARE, CALL_H))


def figures(keys):
    with tempfile.TemporaryDirectory() as scratch:
        destination = Destination.claim(Path(scratch), overwrite=False)
        summary = CalledDays(load_fleet_case("smart-thermostats", keys), both_ways, destination, Bars()).run("trial")
    shares = {key: summary["reserve"][key] for key in ("delivered_share", "tracking_error", "effect_share")}
    return shares | {"called_mwh": summary["reserve"]["called_mwh"], "excess_rate": summary["comfort"]["excess_rate"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of OCHRE's environment")
    parser.add_argument("out", type=Path, help="the folder for the logs and the models")
    parser.add_argument("--homes", type=int, default=200)
    parser.add_argument("--days", type=int, default=2)
    given = parser.parse_args()
    homes, logs = draw_homes(given.homes), given.out / f"logs-of-{given.homes}.csv"
    given.out.mkdir(parents=True, exist_ok=True)
    if not logs.exists():
        write_logs(homes, given.python, logs)
    STREETS += [Street(given.python, homes, OCHRE_START, given.days) for _ in ("controlled", "alone")]
    first = STREETS[0]
    fleet = from_logs(homes, logs, first.weather_file, given.out / "calibration")
    unfitted = {"count": 1, "mode": "cool", "backup_heat_kw": 0, "fan_kw": 0}
    unfitted |= {f"{name}_error": 0 for name in ("ua", "hm", "ca", "cm")}
    fleet = fleet.combine_first(from_nameplates(homes, first.last)).fillna(unfitted)
    fleet.assign(initial_air_c=first.last["air_c"]).to_csv(given.out / "fleet.csv", index=False)
    keys = {
        "time.start": FIRST_DAY.date(),
        "time.days": given.days,
        "weather.file": first.weather_file,
        "weather.sigma_k": 0,
        "fleets.homes.file": given.out / "fleet.csv",
        "twin.fit_error": 0,
    }
    # Our physics has the model error of smart-thermostats. OCHRE brings its own.
    exact = {f"twin.{name}_error": 0 for name in ("parameter", "sun", "gain")}
    table = {
        "hvactwin": figures(keys),
        "OCHRE": figures(keys | exact | {"plugins.buildings": f"{__name__}:OchreHomes"}),
    }
    for street in STREETS:
        street.close()
    print(pd.DataFrame(table).round(4))
