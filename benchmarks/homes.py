"""Delivery, starts and comfort of homes that cycle, over whole months and under real forecast errors.

python benchmarks/homes.py [FOLDER] keeps the runs in FOLDER, and continues any that are there.
"""

import sys
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from common import HISTORY, SUMMER, WINTER, july, one_run, seasons_of

from hvactwin.readers.weather.forecast_errors import read_forecast_errors
from hvactwin.results.folder import read_day_record
from hvactwin.results.intervals import half_width
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.settings import BUNDLED
from hvactwin.workflows.validate.monte_carlo import replays_by_day

JULY = july(1) | {"time.days": 31, "record.buildings": 50}
ALONE = {"comparison.without_fleets": False}
FEBRUARY = {"time.start": "2020-02-01", "time.days": 29, "fleets.homes.preset": "smart-heat-pumps"} | {
    f"{section}.file": BUNDLED / f"data/{name}-february.csv.gz"
    for section, name in (("weather", "weather"), ("wind", "wind-110mw"), ("load", "load-210mw"))
}
# Each case's keys, and the months of real errors that it is replayed in.
CASES = {
    "July": (JULY, SUMMER),
    "July, the paper's rules": (
        JULY | {"rules": "paper", "aggregation.baseline": "continuous", "dispatch.gap": 0.01},
        None,
    ),
    "February, strip heat": (JULY | ALONE | FEBRUARY, WINTER),
}


def ratio(above, below, style=".1%"):
    """Of two sums over days, with its 95% interval."""
    if not below.sum():
        return "none"
    value = above.sum() / below.sum()
    half = half_width(np.asarray(above - value * below)) / below.mean()
    return f"{value:{style}} ({max(value - half, 0):{style}} to {value + half:{style}})"


def show(days):
    print(f"  delivered {ratio(days.delivered_mwh, days.called_mwh)} of {days.called_mwh.sum():,.0f} MWh")
    print(f"  true effect {ratio(days.effect_mwh, days.called_mwh)}")
    print(f"  tracking error {ratio(days.missed_mwh, days.committed_mwh)}")
    print(f"  error of the declared baseline {ratio(days.misstated_mwh, days.baseline_mwh)}")
    print(f"  starts against thermostats {ratio(days.starts, days.baseline_starts)}")
    print(f"  strip heat against thermostats {ratio(days.backup_mwh, days.baseline_backup_mwh)}")
    print(f"  overrides a home a day {ratio(days.overrides, days.building_days, '.3f')}")
    print(f"  building-days worse than on a thermostat {ratio(days.excess, days.building_days, '.3%')}", flush=True)


def days_of(folder):
    records = [read_day_record(folder, inputs.day.date) for inputs in load_case(folder).days]
    rows = [
        {key.rpartition(".")[2]: value for key, value in one["totals"].items()} | one["fleets"][0] for one in records
    ]
    return pd.DataFrame(rows).rename(columns={"excess_days": "excess"})


def month(keys, folder):
    """The run, and its days."""
    run = one_run("smart-thermostats", folder, keys)
    return run, days_of(folder)


def replayed(folder, index, errors_k):
    case = load_case(folder)
    (replay,) = next(islice(replays_by_day(folder, case, case), index, None))
    days = pd.DataFrame(replay.tally(errors_k, first=1).by_sample).rename(columns=lambda key: key.rpartition(".")[2])
    return days.assign(building_days=replay.setup.fleet.count.sum()).sum()


def main(folder):
    workers, folders = Workers(), [folder / str(number) for number in range(len(CASES))]
    jobs = [(keys, out) for (keys, _), out in zip(CASES.values(), folders, strict=True)]
    for title, (run, days) in zip(CASES, list(workers.map(month, jobs)), strict=True):
        summary = run.summary
        print(f"\n{title}, in {summary['timings_s']['total']:.0f} s")
        print(f"  sold {days.sold_mwh.sum():,.0f} MWh, available {ratio(days.available_mwh, days.sold_mwh)}")
        show(days)
        print(" ", summary["reserve"], summary["comfort"])
        print(f"  unserved {summary['energy_mwh']['shed'] / summary['energy_mwh']['load']:.4%};", summary.get("saving"))
    if not HISTORY.exists():
        print(f"The real errors are skipped: {HISTORY} is missing.")
        return
    for (title, (keys, months)), out in zip(CASES.items(), folders, strict=True):
        if months:
            history = seasons_of(HISTORY, "2025", "2027", months, folder / "errors.csv")
            errors_k, count = read_forecast_errors(history, "America/New_York"), keys["time.days"]
            found = list(workers.map(replayed, [(out, index, errors_k[index::count]) for index in range(count)]))
            print(f"\n{title}: its {count} days, replayed in {len(errors_k)} days of real errors")
            show(pd.DataFrame(found))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
