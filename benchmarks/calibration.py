"""How well and how fast homes are calibrated: calibration.py [real] [simulated] [daily] [control] [speed]."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import command, july, run_parts
from homes import month, show
from scipy.stats import binomtest, bootstrap

import hvactwin
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.writing import write_fleets

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests/support"))

from logs import real_seasons, shift_kwh_per_k, simulated_logs, write_each  # noqa: E402

THERMOSTATS = ROOT.parent / "shared/data/thermostats"
# No default was chosen on this seed's homes or weather.
SEED = 21


def median(values, style):
    values = np.asarray(values)[~np.isnan(values)]
    low, high = bootstrap([values], np.median, method="percentile", rng=0).confidence_interval
    return f"{np.median(values):{style}} ({low:{style}} to {high:{style}})"


def share(hits):
    low, high = binomtest(int(hits.sum()), len(hits)).proportion_ci()
    return f"{hits.sum()} of {len(hits)}, {hits.mean():.0%} ({low:.0%} to {high:.0%})"


def real(scratch):
    if not THERMOSTATS.exists():
        print(f"Skipped: {THERMOSTATS} is missing.")
        return
    known = []
    for name, table, given in real_seasons(THERMOSTATS / "logs"):
        table.to_csv(scratch / f"{name}.csv", index=False)
        known.append({"id": name} | given)
    pd.DataFrame(known).to_csv(scratch / "homes.csv", index=False)
    logs = [scratch, *(THERMOSTATS / "native").glob("[en][ce]*")]
    fits = hvactwin.calibrate(logs, scratch / "out", scratch / "homes.csv").fits
    shown = ["id", "mode", "status", "rmse_k", "persistence_rmse_k", "runtime_cv_pct", "regression_cv_pct"]
    print(fits[shown].round(2).to_string())
    # The ecobee's download repeats a log that is here already, with another of its sensors.
    scored = fits[~fits["id"].str.contains("resaved")].dropna(subset="rmse_k")
    print(f"RMSE {median(scored['rmse_k'], '.2f')} K; persistence {median(scored['persistence_rmse_k'], '.2f')} K")
    print(f"beats persistence in {share(scored['rmse_k'] < scored['persistence_rmse_k'])}")
    for title, some in (("all seasons", scored), ("EPA's", scored[scored["id"].str.startswith("epa")])):
        ours, line = some[["runtime_cv_pct", "regression_cv_pct"]].dropna().to_numpy().T
        print(f"daily runtime, {title}: {median(ours, '.1f')}%; regression {median(line, '.1f')}%")
        print(f"  ours over the regression's {median(ours / line, '.2f')}; better in {share(ours < line)}")


def fitted(scratch, **keys):
    """A month of 200 homes, of which only the logs and the nameplates are known."""
    truth, table = simulated_logs(200, 30, seed=SEED, **keys)
    known = pd.DataFrame({name: getattr(truth, name) for name in ("id", "p_max_kw", "band_k")})
    known.assign(count=50).to_csv(scratch / "homes.csv", index=False)
    logs = write_each(table, scratch / "logs")
    return truth, hvactwin.calibrate(logs, scratch / "out", scratch / "homes.csv", overwrite=True)


def simulated(scratch):
    truth, found = fitted(scratch)
    fits = found.fits.set_index("id").loc[truth.id]
    true = shift_kwh_per_k(truth)
    print(f"{fits['status'].value_counts().to_dict()}; RMSE {median(fits['rmse_k'], '.2f')} K")
    print(f"the energy to shift is missed by {median(np.abs(fits['shift_kwh_per_k'] / true - 1), '.1%')}")
    held = (fits["shift_kwh_per_k_low"] <= true) & (true <= fits["shift_kwh_per_k_high"])
    print(f"its 90% interval holds it for {share(held)}")
    print(f"equipment is right for {share(fits['equipment'] == truth.equipment)}")
    print(f"the dead band is missed by {median(np.abs(fits['deadband_k'] - truth.deadband_k), '.3f')} K")


def daily(scratch):
    """The same homes, logged as EPA's row for each day: only the temperatures are by the hour."""
    truth, table = simulated_logs(200, 30, seed=SEED)
    (scratch / "logs").mkdir()
    table = table.assign(time=pd.to_datetime(table["time"]).dt.tz_convert("Etc/GMT+5"))
    for name, rows in table.groupby("id"):
        hours = rows.drop(columns="id").set_index("time").resample("h").mean()
        hours.index = pd.MultiIndex.from_arrays([hours.index.date, hours.index.hour], names=["date", "hour"])
        days = {"cool_runtime": hours["cool_runtime_s"].unstack().mean(axis=1) / 300 * 1440}
        for theirs, ours in (("temp_in", "indoor_c"), ("cooling_setpoint", "cool_setpoint_c")):
            by_hour = ((hours[ours] * 1.8 + 32) * 2).round().unstack() / 2
            days |= {f"{theirs}_{hour:02}": by_hour[hour] for hour in range(24)}
        pd.DataFrame(days)[1:-1].to_csv(scratch / f"logs/{name}.csv")
    table[["time", "outdoor_c"]].drop_duplicates("time").to_csv(scratch / "weather.csv", index=False)
    pd.DataFrame({"id": truth.id, "p_max_kw": truth.p_max_kw}).to_csv(scratch / "homes.csv", index=False)
    given = scratch / "homes.csv", scratch / "weather.csv", "America/New_York"
    fits = hvactwin.calibrate(scratch / "logs", scratch / "out", *given).fits.set_index("id").loc[truth.id]
    ratio = fits["shift_kwh_per_k"] / (true := shift_kwh_per_k(truth))
    print(f"{fits['status'].value_counts().to_dict()}; the energy to shift is {median(ratio, '.2f')} of the truth")
    held = (fits["shift_kwh_per_k_low"] <= true) & (true <= fits["shift_kwh_per_k_high"])
    print(f"it is missed by {median(np.abs(ratio - 1), '.1%')}, and its 90% interval holds it for {share(held)}")


def control(scratch):
    """In other weather than that of the logs, and under the paper's rules, which call on a fleet often."""
    truth, found = fitted(scratch)
    write_fleets({"homes": truth.take(np.isin(truth.id, found.fleet["id"]))}, scratch / "truth.csv")
    keys = july(1) | {
        "time.days": 31,
        "rules": "paper",
        "aggregation.baseline": "continuous",
        "aggregation.refine": False,
    }
    keys |= {"dispatch.scenarios": 3, "dispatch.gap": 0.02, "record.buildings": 50, "fleets.homes.count": 50}
    keys |= {"twin.true_file": scratch / "truth.csv", "twin.parameter_error": 0, "twin.most_homes": 2000}
    models = {"exact models": scratch / "truth.csv", "fitted models": found.folder / "fleet.csv"}
    jobs = [({"fleets.homes.file": path} | keys, scratch / title) for title, path in models.items()]
    for title, (_, days) in zip(models, Workers().map(month, jobs), strict=True):
        print(f"{title}: {days.sold_mwh.sum():,.0f} MWh sold")
        show(days)


def speed(scratch):
    table = simulated_logs(1000, 30, seed=SEED)[1]
    write_each(table, scratch / "logs")
    table.to_csv(scratch / "long.csv", index=False)
    del table
    for source in ("logs", "long.csv"):
        _, seconds, gb = command("calibrate", scratch / source, "--out", scratch / "out", "--overwrite")
        print(f"1,000 homes for 30 days, from {source}: {seconds:.0f} s, {gb:.2f} GB", flush=True)


if __name__ == "__main__":
    run_parts(real, simulated, daily, control, speed)
