"""Whether July's saving on smart-thermostats can be trusted.

python benchmarks/placebo.py [seeds] [nudges] [nothing] [eleventh] [horizon] [--keep FOLDER]

--keep continues any runs that are there. A July takes one core for about a quarter of an hour.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import july, one_run
from homes import ALONE, JULY

import hvactwin
from hvactwin.extend import LookAheadOperator, Offer, Report, thermostat_kw
from hvactwin.runtime.workers import Workers

# It has the month's strongest winds.
WEEK = JULY | july(10) | {"time.days": 7}
# The interval was tuned on seeds 0 to 4, so it is scored on others.
SEEDS = range(5, 10)


class Nothing:
    """An aggregator that offers nothing and commands nothing."""

    def __init__(self, fleet, outlook):
        self.homes = len(fleet)
        self.offer = Offer.box(outlook.basis, fleet.total_mw(thermostat_kw(fleet, outlook)))

    def report(self, step, measured):
        return Report(baseline_mw=self.offer.baseline_mw[step])

    def command(self, step, call):
        return np.full(self.homes, np.nan)


class EveryStep(LookAheadOperator):
    every_step_h = 26


def runs(folder, keys_by_name, scenario="smart-thermostats"):
    jobs = [(scenario, folder / name, keys) for name, keys in keys_by_name.items()]
    return dict(zip(keys_by_name, Workers().map(one_run, jobs), strict=True))


def edited(folder, name, changes):
    """A copy of the scenario, with some of its tables changed."""
    shutil.rmtree(folder / name, ignore_errors=True)
    home = hvactwin.init(folder / name, "smart-thermostats").parent
    for table, change in changes.items():
        change(pd.read_csv(home / table, dtype=str)).to_csv(home / table, index=False)
    return home


def daily_saving_usd(run):
    ours, theirs = run.system, hvactwin.open_run(run.folder / "without-fleets").system
    return (theirs.production_usd - ours.production_usd).groupby(ours.time.dt.date).sum()


def seeds(folder):
    found = runs(folder, {f"seed-{seed}": JULY | {"seed": seed} for seed in SEEDS})
    table = pd.DataFrame({name: run.summary["saving"] for name, run in found.items()}).T
    mean_usd = table.production_usd.mean()
    table[["low", "high"]] = table.production_interval_usd.tolist()
    table["covers"], table["width"] = (table.low < mean_usd) & (mean_usd < table.high), table.high - table.low
    table["unserved_share"] = [
        run.summary["energy_mwh"]["shed"] / run.summary["energy_mwh"]["load"] for run in found.values()
    ]
    shown = ["production_usd", "low", "high", "width", "covers", "at_prices_usd", "net_usd", "unserved_share"]
    print(f"{table[shown].to_string()}\nThe mean of the five is {mean_usd:,.0f} USD.")


def nudges(folder):
    """Changes that should not matter."""
    backwards = edited(
        folder, "backwards", dict.fromkeys(("fleet.csv", "grid/generators.csv"), lambda rows: rows[::-1])
    )
    jobs = {
        "seed-0": ("smart-thermostats", JULY | {"seed": 0}),
        "more-load": ("smart-thermostats", JULY | {"load.scale": 1.0001}),
        "rows-backwards": (backwards, JULY),
    }
    found = Workers().map(one_run, [(scenario, folder / name, keys) for name, (scenario, keys) in jobs.items()])
    print(pd.DataFrame(dict(zip(jobs, map(daily_saving_usd, found), strict=True))).agg(["sum", "max"]).round())


def nothing(folder):
    (run,) = runs(folder, {"nothing": JULY | {"plugins.aggregator": "placebo:Nothing"}}).values()
    print(f"The largest saving or loss of a day is {daily_saving_usd(run).abs().max()} USD; {run.summary['saving']}")


def eleventh(folder):
    """The grid's three units, and seven or eight of 1 kW."""
    tiny = {"p_min_mw": 0, "p_max_mw": 0.001, "cost_fixed_usd_per_h": 0, "initial_on_h": 2, "initial_p_mw": 0}
    jobs = []
    for count in (10, 11):

        def padded(units, count=count):
            return pd.concat([units, *(units.tail(1).assign(name=f"tiny-{k}", **tiny) for k in range(count - 3))])

        jobs.append(
            (
                edited(folder, f"{count}-units", {"grid/generators.csv": padded}),
                folder / f"week-of-{count}",
                WEEK | ALONE,
            )
        )
    for run in Workers().map(one_run, jobs):
        solve = run.summary["dispatch"]
        print(f"{run.folder.name}: {run.summary['cost_usd']['total']:,.0f} USD; {run.summary['production_cost_usd']}")
        print(f"  the solver's gap is {solve['objective_usd'] - solve['bound_usd']:,.0f} USD")


def horizon(folder):
    """Against a dispatch that has a point at every step until past midnight."""
    for name, run in runs(
        folder, {"week": WEEK, "week-every-step": WEEK | {"plugins.operator": "placebo:EveryStep"}}
    ).items():
        print(f"{name}: {run.summary['production_cost_usd']}, {run.summary['timings_s']}\n  {run.summary['saving']}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (seeds, nudges, nothing, eleventh, horizon)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.parts or parts:
            parts[name]((given.keep or Path(scratch)).resolve())
