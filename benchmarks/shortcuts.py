"""What the operator's two shortcuts give up: the 8-hour dispatch, and our own search when it commits again.

python benchmarks/shortcuts.py [FOLDER] keeps the runs in FOLDER, and continues any that are there.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from homes import JULY, days_of, month, ratio

from hvactwin.results.intervals import half_width
from hvactwin.runtime.workers import Workers

SEEDS = range(3)
SHARES = {
    "delivered": ("delivered_mwh", "called_mwh"),
    "tracking error in steps with a call": ("missed_in_calls_mw", "calls_mw"),
    "building-days worse than on a thermostat": ("excess", "building_days"),
}


def production_usd(days):
    return days.fuel_burnt_usd + days.start_stop + days.shedding


def july_with(shortcuts, seed, folder):
    run, days = month(JULY | {"seed": seed, "dispatch.shortcuts": shortcuts}, folder)
    days["production_usd"] = production_usd(days)
    days["saving_usd"] = production_usd(days_of(folder / "without-fleets")) - days.production_usd
    return days.assign(loop_s=run.summary["timings_s"]["closed_loop"] / len(days))


def with_interval(mean, days, style):
    half = half_width(days.to_numpy())
    return f"{mean:{style}} ({mean - half:{style}} to {mean + half:{style}})"


def difference(quick, slow, above, below):
    """Of two ratios over the same days, with its 95% interval."""
    values = [days[above].sum() / days[below].sum() for days in (quick, slow)]
    quick_part, slow_part = (
        (days[above] - value * days[below]) / days[below].mean()
        for days, value in zip((quick, slow), values, strict=True)
    )
    return with_interval(values[0] - values[1], quick_part - slow_part, ".3%")


def main(folder):
    cases = [(shortcuts, seed) for shortcuts in (False, True) for seed in SEEDS]
    jobs = [(shortcuts, seed, folder / f"{'quick' if shortcuts else 'slow'}-{seed}") for shortcuts, seed in cases]
    days = pd.concat(dict(zip(cases, Workers().map(july_with, jobs), strict=True)), names=["shortcuts", "seed", "day"])
    sums = ["loop_s", "called_mwh", "delivered_mwh", "production_usd", "saving_usd"]
    print(days.groupby(["shortcuts", "seed"])[sums].sum().round(1))
    # The seeds share each day's wind and load, so the day is the unit of evidence.
    quick, slow = (days.xs(shortcuts).groupby("day").mean() for shortcuts in (True, False))
    print("With the shortcuts; without them; the difference")
    for title, (above, below) in SHARES.items():
        shares = (ratio(one[above], one[below], ".2%") for one in (quick, slow))
        print(f"  {title}: {'; '.join(shares)}; {difference(quick, slow, above, below)}")
    for column in ("called_mwh", "saving_usd"):
        months = (one[column] * len(one) for one in (quick, slow, quick - slow))
        print(f"  {column} a month: {'; '.join(with_interval(one.mean(), one, ',.1f') for one in months)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
