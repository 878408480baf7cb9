"""What the fleets save over whole months, and how much load goes unserved with and without them.

python benchmarks/saving.py [FOLDER] keeps the runs in FOLDER, and continues any that are there.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import july

import hvactwin
from hvactwin.results.saving import interval_over_seeds_usd
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.settings import BUNDLED

# The largest of RTS-GMLC's other farms, at the same 110 MW. No default was tuned on it.
OTHER_FARM = {
    "wind.file": BUNDLED / "data/wind-1600mw-july.csv.gz",
    "wind.columns": ["farm_303"],
    "wind.scale": 110 / (847.0 * 1600 / 2507.9),
}
JULY = july(1) | {"time.days": 31}
CASES = {
    "houses, July as one run": [("houses", JULY)],
    "houses, July with farm 303": [("houses", JULY | OTHER_FARM)],
    "heat-pumps, February as one run": [("heat-pumps", {"time.start": "2020-02-01", "time.days": 29})],
    "houses, July as single days": [("houses", july(day)) for day in range(1, 32)],
}


def both_runs(scenario, keys, folder):
    run = hvactwin.run(scenario, folder, keys, resume=True, cores=1)
    return run.indicators, hvactwin.open_run(run.folder / "without-fleets").indicators, run.summary["saving"]


def show(title, results):
    ours, without = (sum(result[side].fillna(0) for result in results) for side in (0, 1))
    print(f"\n{title}")
    for label, sums in (("without the fleet", without), ("with it", ours)):
        fuel_usd = sums["production_cost_usd.fuel"] + sums["production_cost_usd.start_stop"]
        unserved = (
            f"{sums['energy_mwh.shed']:.1f} MWh unserved ({sums['energy_mwh.shed'] / sums['energy_mwh.load']:.4%})"
        )
        print(f"  {label}: {fuel_usd:,.0f} USD of fuel and starts, {unserved}, in {sums['timings_s.total']:.0f} s")
    savings = [result[2] for result in results]
    for name in ("production", "net"):
        each_usd = np.array([one[f"{name}_usd"] for one in savings])
        low, high = savings[0][f"{name}_interval_usd"] or interval_over_seeds_usd(each_usd, None)
        print(f"  {name} saving: {each_usd.sum():,.0f} USD ({low:,.0f} to {high:,.0f})")
    print("  parts:", {part: round(sum(one["parts_usd"][part] for one in savings)) for part in savings[0]["parts_usd"]})
    print(f"  solver's gap: {sum(one['solver_gap_usd'] for one in savings):,.0f} USD")
    shown = ("reserve.sold_mwh", "reserve.available_mwh", "reserve.called_mwh", "reserve.delivered_mwh")
    print(" ", ours[[*shown, "per_home.earnings_usd", "per_home.extra_kwh"]].round(2).to_dict(), flush=True)


def main(folder):
    jobs = [
        (*run, folder / f"{number}-{day}") for number, runs in enumerate(CASES.values()) for day, run in enumerate(runs)
    ]
    results = Workers().map(both_runs, jobs)
    for title, runs in CASES.items():
        show(title, [next(results) for _ in runs])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
