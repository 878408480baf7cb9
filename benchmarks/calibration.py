"""How well and how fast homes are calibrated: python benchmarks/calibration.py [real] [simulated] [control] [speed]."""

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
    shown = ["id", "mode", "status", "rmse_k", "persistence_rmse_k", "runtime_cv_pct", "runtime_from"]
    print(fits[shown].round(2).to_string())
    # The ecobee's download repeats a log that is here already, with another of its sensors.
    scored = fits[~fits["id"].str.contains("resaved")].dropna(subset="rmse_k")
    print(f"RMSE {median(scored['rmse_k'], '.2f')} K; persistence {median(scored['persistence_rmse_k'], '.2f')} K")
    print(f"beats persistence in {share(scored['rmse_k'] < scored['persistence_rmse_k'])}")
    print(f"daily runtime, all seasons: {median(scored['runtime_cv_pct'], '.0f')}%")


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
    run_parts(real, simulated, control, speed)
