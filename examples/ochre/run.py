"""OCHRE's homes in the loop under our aggregator: physics that we did not write.

OCHRE needs an environment of its own:

    python -m venv ochre-env && ochre-env/bin/pip install ochre-nrel==0.9.2 "pyarrow<21" "numpy<2"
    python examples/ochre/run.py ochre-env/bin/python runs/ochre

The aggregator knows each nameplate and thermostat. For the rest it assumes the median of the measured homes; or, with
--calibrate, it fits a month of logs from one home of each kind.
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
from hvactwin.extend import Draw, State

FIRST_DAY = datetime(2020, 7, 15)
# The grid's midnight is New York's, which is 21:00 of Denver's standard time. OCHRE's year is 2018.
OCHRE_START = FIRST_DAY.replace(year=2018) - timedelta(hours=3)
KINDS, LOGGED_DAYS, PROCESSES = 3, 30, 2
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
        # OCHRE has many masses, and none that is ours. The heat owed at the end therefore counts only the air.
        self.state = State(last["air_c"], self.state.mass_c)
        return Draw(last["power_kw"], last["running"])

    def state_at_midnight(self):
        return {"street": STREETS.index(self.street)}

    def resume(self, state):
        self.street = STREETS[int(state["street"])]


def draw_homes(count):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"ochre-{number + 1}" for number in range(count)],
            "kind": np.arange(count) % KINDS,
            "seed": np.arange(count),
            "setpoint_c": random.uniform(22, 25, count).round(2),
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


def from_logs(homes, python, out):
    """The month before, in which the occupants set back by 1.1 K on working days."""
    start, kinds = OCHRE_START - timedelta(days=LOGGED_DAYS), homes.iloc[:KINDS]
    street, rows = Street(python, kinds, start, LOGGED_DAYS), []
    for time in pd.date_range(start, OCHRE_START, freq="5min", inclusive="left"):
        setpoint_c = kinds["setpoint_c"].to_numpy() + 1.1 * (time.weekday() < 5 and 8 <= time.hour < 17)
        row = {
            "id": kinds["id"],
            "time": time,
            "indoor_c": street.last["air_c"].round(1),
            "cool_setpoint_c": setpoint_c,
        }
        minutes = [street.run_minute(setpoint_c) for _ in range(5)]
        row["cool_runtime_s"] = sum(60 * minute["running"] for minute in minutes)
        rows.append(pd.DataFrame(row | {"power_kw": sum(minute["power_kw"] / 5 for minute in minutes)}))
    street.close()
    with tempfile.TemporaryDirectory() as scratch:
        pd.concat(rows).to_csv(log := Path(scratch, "logs.csv"), index=False)
        # Denver's standard time.
        fitted = hvactwin.calibrate(log, out, weather=street.weather_file, timezone="Etc/GMT+7")
    print(fitted.fits[["id", "status", "rmse_k", "persistence_rmse_k", "runtime_cv_pct", "shift_kwh_per_k"]].round(2))
    models = fitted.fleet.set_index("id").reindex(kinds["id"]).iloc[homes["kind"]].reset_index(drop=True)
    print(f"{models['cop'].isna().sum()} of {len(homes)} homes have no usable fit, and keep their nameplate's model.")
    return models.assign(**homes[["id", "setpoint_c", "band_k", "deadband_k"]], schedule="").dropna(subset="cop")


def closed_loop(fleet, out, days):
    """Under the paper's rules, which call on a fleet often enough to judge it by a few days."""
    street = STREETS[0]
    with tempfile.TemporaryDirectory() as scratch:
        fleet.assign(initial_air_c=street.last["air_c"]).to_csv(Path(scratch, "fleet.csv"), index=False)
        overrides = {
            "rules": "paper",
            "aggregation.baseline": "continuous",
            "time.start": FIRST_DAY.date(),
            "time.days": days,
            "weather.file": street.weather_file,
            "weather.sigma_k": 0,
            "fleets.homes.file": Path(scratch, "fleet.csv"),
            # Each dwelling is simulated once, and stands for its share of 10,000 homes.
            "fleets.homes.count": 10_000 / len(fleet),
            "twin.most_homes": len(fleet),
            "twin.parameter_error": 0,
            "twin.fit_error": 0,
            "twin.sun_error": 0,
            "twin.gain_error": 0,
            "plugins.buildings": f"{__name__}:OchreHomes",
        }
        return hvactwin.run("smart-thermostats", out, overrides, progress=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the Python of OCHRE's environment")
    parser.add_argument("out", help="the run folder to write")
    parser.add_argument("--homes", type=int, default=60)
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--calibrate", metavar="FOLDER", help="fit the models to logs, and write the calibration here")
    given = parser.parse_args()
    homes = draw_homes(given.homes)
    fitted = from_logs(homes, given.python, given.calibrate) if given.calibrate else None
    STREETS += [Street(given.python, homes, OCHRE_START, given.days) for _ in ("controlled", "alone")]
    fleet = from_nameplates(homes, STREETS[0].last)
    unfitted = {"count": 1, "mode": "cool"} | {f"{name}_error": 0 for name in ("ua", "hm", "ca", "cm")}
    run = closed_loop(fleet if fitted is None else fitted.combine_first(fleet).fillna(unfitted), given.out, given.days)
    for street in STREETS:
        street.close()
    print(run.indicators.filter(regex="^(reserve|comfort|homes)").round(3).to_string())
