"""What fleets deliver when they are called both ways every day: python benchmarks/delivery.py

The homes, the seed and the week are others than those that the tracker was tuned on.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hvactwin.controllers.trial import trial_calls
from hvactwin.extend import Call
from hvactwin.results.destination import Destination
from hvactwin.results.intervals import half_width
from hvactwin.runtime.progress import SILENT
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.workflows.called import CalledDay, CalledDays

UNSEEN = {"time.start": "2020-07-20", "seed": 11, "fleets.homes.seed": 11, "record.buildings": 1}
EQUIPMENT = ("single-stage", "two-stage", "modulating")
# Of the forecast load. The true one may be higher, and no call is to be under a quarter of that.
CALL_SHARE, CALL_H = 0.45, 2.0
LONG_CALL_MW, LONG_CALL_FROM_H, LONG_CALL_UNTIL_H = -7.0, 14, 17


def both_ways(day):
    aggregation, random = day.aggregation(Workers(1)), np.random.default_rng(day.day.date.toordinal())
    return CalledDay(aggregation, trial_calls(day.day, aggregation.baseline_mw, random, CALL_SHARE, CALL_H))


def long_call(call_mw, day):
    hours = day.day.instants_h[:-1]
    calls = [Call(call_mw * (LONG_CALL_FROM_H <= hour < LONG_CALL_UNTIL_H)) for hour in hours]
    return CalledDay(day.aggregation(Workers(1)), calls)


def called(keys, caller):
    """The summary, ``fleets.csv``, and the recorded homes' mean air by step."""
    with tempfile.TemporaryDirectory() as scratch:
        destination = Destination.claim(Path(scratch), overwrite=False)
        summary = CalledDays(load_fleet_case("smart-thermostats", keys), caller, destination, SILENT).run("trial")
        air_c = pd.read_parquet(destination.work / "buildings.parquet").groupby("time")["air_c"].mean()
        return summary, pd.read_csv(destination.work / "fleets.csv"), air_c.to_numpy()


def with_interval(above, below):
    """The ratio of two sums over days."""
    value = above.sum() / below.sum()
    return f"{100 * value:.1f} ± {100 * half_width(np.asarray(above - value * below)) / below.mean():.1f}%"


def week(keys):
    summary, fleets, _ = called(keys, both_ways)
    calls = fleets[fleets["called_mw"] != 0]
    sign, size = np.sign(calls["called_mw"]), calls["called_mw"].abs()
    parts = {
        "delivered": (sign * calls["delivered_mw"]).clip(0, size),
        "error": (calls["delivered_mw"] - calls["called_mw"]).abs(),
        "true effect": sign * (calls["power_mw"] - calls["baseline_mw"]),
    }
    days = pd.DataFrame(parts | {"called": size}).groupby(calls["time"].str[:10]).sum()
    reserve, each_call = summary["reserve"], calls.groupby([calls["time"].str[:10], sign])
    return (
        ", ".join(f"{name} {with_interval(days[name], days['called'])}" for name in parts)
        + f"; the smallest call {(each_call['called_mw'].sum().abs() / each_call['baseline_mw'].sum()).min():.0%} of"
        f" the load; baseline off by {reserve['baseline_error']:.1%}, on average {reserve['baseline_bias']:+.1%};"
        f" building-days worse {summary['comfort']['excess_rate']:.3%};"
        f" snap-back {reserve['rebound_peak_kw_per_home']:.2f} kW a home"
    )


def sample(keys, homes):
    summary, fleets, _ = called(keys | {"twin.most_homes": homes}, both_ways)
    return f"{fleets['power_mw'].mean() * 24:.1f} MWh, delivered {summary['reserve']['delivered_share']:.1%}"


def return_after_a_call(keys):
    keys = keys | {"record.buildings": 2000, "twin.most_homes": 2000}
    (summary, fleets, air_c), (_, _, alone_c) = (called(keys, partial(long_call, mw)) for mw in (LONG_CALL_MW, 0.0))
    reserve, steps_per_h = summary["reserve"], len(fleets) // 24
    offsets = [f"{(air_c - alone_c)[(LONG_CALL_UNTIL_H + hours) * steps_per_h]:+.2f} K" for hours in (0, 2, 6)]
    back_mwh = (fleets["power_mw"] - fleets["baseline_mw"])[LONG_CALL_UNTIL_H * steps_per_h :].sum() / steps_per_h
    return (
        f"delivered {reserve['delivered_mwh']:.1f} MWh, of which {back_mwh:.1f} came back by midnight, at up to "
        f"{reserve['rebound_peak_mw']:.1f} MW; the air at the end and 2 and 6 hours later: {', '.join(offsets)}"
    )


if __name__ == "__main__":
    workers = Workers()
    jobs = [(UNSEEN | {"time.days": 7, "fleets.homes.equipment": kind},) for kind in EQUIPMENT]
    for kind, found in zip(EQUIPMENT, workers.map(week, jobs), strict=True):
        print(f"A week of {kind} units: {found}", flush=True)
    sizes = (1600, 2000, 2400, 10_000)
    for homes, found in zip(sizes, workers.map(sample, [(UNSEEN, homes) for homes in sizes]), strict=True):
        print(f"One day of {homes:,} simulated homes: {found}", flush=True)
    dates = [f"2020-07-{day}" for day in range(20, 27)]
    jobs = [(UNSEEN | {"time.start": date},) for date in dates]
    for date, found in zip(dates, workers.map(return_after_a_call, jobs), strict=True):
        print(f"{-LONG_CALL_MW:.0f} MW less for three hours on {date}: {found}", flush=True)
