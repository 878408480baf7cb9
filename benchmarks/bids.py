"""Whether bids hold, on days and seeds that nothing was tuned on; their speed; and the virtual battery.

python benchmarks/bids.py [speed] [houses] [heat-pumps] [smart-thermostats] [smart-heat-pumps] [--keep FOLDER]

--keep takes up the results that are there. Each of the last two takes one core for one to two hours.
"""

import argparse
import json
import runpy
import tempfile
from pathlib import Path

import pandas as pd
from common import command
from homes import FEBRUARY

import hvactwin
from hvactwin.runtime.workers import Workers

# Bids were tuned with seed 0, on 10 and 15 July and on 2 February.
SUMMER_DAYS = [f"2020-07-{day:02}" for day in (3, 8, 13, 21, 28)]
WINTER_DAYS = [f"2020-02-{day:02}" for day in (5, 11, 17, 22, 27)]
FIRST_SEED, LARGER_SAMPLES = 101, 10
SAMPLES = {"smart-heat-pumps": 40}  # and else 100
# A test of 10,000 cycling homes takes three times as long. Fewer are harder to keep on a call.
CYCLING = {"fleets.homes.count": 10}
FLEETS = {
    "houses": ("houses", {}, SUMMER_DAYS),
    "heat-pumps": ("heat-pumps", {}, WINTER_DAYS),
    "smart-thermostats": ("smart-thermostats", CYCLING, SUMMER_DAYS),
    "smart-heat-pumps": ("smart-thermostats", FEBRUARY | CYCLING | {"time.days": 1}, WINTER_DAYS),
}
EXAMPLE = Path(__file__).parents[1] / "examples/virtual_battery.py"


def one_day(folder, scenario, keys, samples):
    def answer(name, **options):
        if (folder / name / "report.html").exists():
            return hvactwin.Bids(folder / name, json.loads((folder / name / "summary.json").read_text()))
        return hvactwin.bid(scenario, None, folder / name, keys, overwrite=True, cores=1, **options)

    bids = answer("bids")
    table, curves = bids.table(), bids.table("bid_curves")
    table.eval("lower_mw = 1.3 * lower_mw\nraise_mw = 1.3 * raise_mw").to_csv(folder / "larger.csv", index=False)
    ours = answer("tested-bids", test=bids.folder / "bids.csv", samples=samples).summary
    larger = answer("tested-larger", test=folder / "larger.csv", samples=LARGER_SAMPLES).summary
    rises_mw = [
        curves.query(fixed).sort_values(varied).groupby("time")[["lower_mw", "raise_mw"]].diff().max(axis=None)
        for fixed, varied in (("confidence == 0.95", "minutes"), ("minutes == 60", "confidence"))
    ]
    with tempfile.TemporaryDirectory() as scratch:
        replay = runpy.run_path(str(EXAMPLE))["replayed"](scenario, bids.table("battery"), Path(scratch), keys)
    return {
        "peak kW a home": bids.summary["peak"]["lower_kw_per_home"],
        "bids above 0": ours["bids"],
        **{f"met, {name}": value for name, value in ours["met_share"].items()},
        "worst": ours["worst"]["met_share"],
        "1.3 times, by MW": larger["met_share_by_mw"]["value"],
        "rise, MW": max(*rises_mw, (curves.lower_mw - curves.baseline_mw).max()),
        "battery delivered": replay["reserve"]["delivered_share"],
        "battery worse": replay["comfort"]["excess_rate"],
    }


def holds(folder, name):
    scenario, keys, days = FLEETS[name]
    jobs = [
        (folder / f"{name}-{day}", scenario, keys | {"time.start": day, "seed": seed}, SAMPLES.get(name, 100))
        for seed, day in enumerate(days, FIRST_SEED)
    ]
    table = pd.DataFrame(Workers().map(one_day, jobs), days)
    print(f"{name}\n{pd.concat([table, table.agg(['mean', 'min', 'max'])]).round(3).to_string()}")


def speed(folder):
    _, seconds, gigabytes = command("bid", "smart-thermostats", "--out", folder / "speed", "--overwrite", "--cores", 2)
    print(f"A day's bids for 10,000 cycling homes take {seconds:.0f} s and {gigabytes:.1f} GB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).resolve()
        for name in given.parts or ("speed", *FLEETS):
            speed(folder) if name == "speed" else holds(folder, name)
