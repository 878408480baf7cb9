"""Peak events against a real trial, their size in summer, and their speed: events.py [trial] [summer] [speed]."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from common import SHARED, command, run_parts

import hvactwin

TRIAL = SHARED / "peak_events/lcpr_substations_a_c.csv.gz"
QUEBEC = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/hydro_quebec.py")))


def predicted(folder, fitted_on, scored):
    """The replay's log holds no load and no indoor temperature."""
    folder.mkdir()
    fit = hvactwin.calibrate(
        QUEBEC.write(fitted_on, folder / "fit.csv"), folder / "fit", timezone=QUEBEC.ZONE, fleet_mean=True
    )
    log = QUEBEC.write(scored.drop(columns=["home_kw", "indoor_c"]), folder / "replayed.csv")
    return hvactwin.event(fit.folder, replay=log, out=folder / "replay", cores=1).table().set_index("time")


def phases(log):
    event = log["event"].asfreq("h", fill_value=0) > 0
    before, after = (event.shift(way, fill_value=False) | event.shift(2 * way, fill_value=False) for way in (-1, 1))
    found = np.select([event, before, after], ["during", "before", "after"], "")
    return pd.Series(found, event.index).reindex(log.index)


def rmse(misses):
    """With a 95% interval, from drawing whole days anew."""
    by_day = (misses.dropna() ** 2).groupby(lambda time: time.date()).agg(["sum", "size"]).to_numpy()
    sums = by_day[np.random.default_rng(0).integers(len(by_day), size=(2000, len(by_day)))].sum(axis=1)
    low, high = np.sqrt(np.quantile(sums[:, 0] / sums[:, 1], [0.025, 0.975]))
    return f"{np.sqrt((misses**2).mean()):.3f} ({low:.2f} to {high:.2f})"


def other_winter(folder, fitted_on, scored):
    """The effect, in the kW of the scored winter's file."""
    factor, found = QUEBEC.level_factor(fitted_on, scored), predicted(folder, fitted_on, scored)
    earlier_kw, measured_kw = (log["home_kw"] - QUEBEC.usual_kw(log, log) for log in (fitted_on, scored))
    rows = {}
    is_live = scored[["setpoint_c", "indoor_c"]].diff().any(axis=1)
    for name, among in {"before": True, "during": True, "after": True, "during, with a live feed": is_live}.items():
        phase = name.partition(",")[0]
        hours = scored.index[(phases(scored) == phase) & measured_kw.notna() & among]
        predicted_kw = factor * found["change_kw_per_home"][hours]
        rows[name] = {
            "hours": len(hours),
            "predicted": round(predicted_kw.mean(), 2),
            "measured": round(measured_kw[hours].mean(), 2),
            "RMSE": rmse(predicted_kw - measured_kw[hours]),
            "repeating the mean": rmse(factor * earlier_kw[phases(fitted_on) == phase].mean() - measured_kw[hours]),
            "indoor RMSE": rmse(found["air_c"][hours] - scored["indoor_c"][hours]),
        }
    own = rmse(measured_kw[QUEBEC.is_quiet(scored)])
    print(f"The regression that measures the effect misses quiet hours by {own}.")
    print(f"{folder.name}, with a factor of {factor:.3f}\n{pd.DataFrame(rows).T.to_string()}")


def trial(folder):
    first, second = (QUEBEC.winter(QUEBEC.fleet_mean(TRIAL), year) for year in (2022, 2023))
    other_winter(folder / "first to second", first, second)
    other_winter(folder / "second to first", second, first)
    for substation in "AC":
        log = QUEBEC.fleet_mean(TRIAL, [substation])
        later = log["2024-01-16":"2024-03-31"]
        found, hours = (
            predicted(folder / substation, log["2023-12-04":"2024-01-15"], later),
            later.index[later["event"] > 0],
        )
        load, air = (rmse((found[a] - later[b])[hours]) for a, b in (("kw_per_home", "home_kw"), ("air_c", "indoor_c")))
        print(f"Substation {substation}, {len(hours)} hours of later events: load RMSE {load}, indoor {air}")


def summer(folder):
    """From our homes to those of a programme, one difference at a time."""
    steps = {
        "2 K on the hottest day": {},
        "on the 15 hottest days": {"hottest": 15},
        "for 4 hours": {"hours": 4},
        "with 20% unreachable": {"overrides": {"twin.offline": 0.2}},
        "and a rate of overrides of 0.5": {"overrides": {"twin.offline": 0.2, "twin.overrides": 0.5}},
    }
    asked = {"at": "16:00", "hours": 3, "offset_k": 2, "hottest": 1, "overrides": {}}
    for name, change in steps.items():
        asked |= change
        keys = asked["overrides"] | {"programme.baselines": False, "programme.other_overrides": []}
        found = hvactwin.event("peak-season", out=folder / name, **asked | {"overrides": keys})
        hours = found.table("event_hours").query("phase == 'during'")
        load_kw = found.table().set_index("time")["baseline_kw_per_home"][found.table("events")["time"]].mean()
        cut = "{value:.2f} ({low:.2f} to {high:.2f})".format(**found.summary["cut_kw_per_home"])
        by_hour = (-hours["change_kw_per_home"]).round(2).tolist()
        print(
            f"{name}: {cut} kW a home, by the hour {by_hour}, of {load_kw:.2f}; {hours['opted_out_pct'].max():.0f}% out"
        )


def speed(folder):
    one = ("smart-thermostats", "--at", "16:00", "--hours", 3, "--offset-k", 2, "--pre-hours", 2, "--pre-k", 1)
    for name, words in (("One event", one), ("One event again", one), ("15 events with baselines", ["peak-season"])):
        _, seconds, gigabytes = command("event", *words, "--out", folder / name, "--cores", 2)
        print(f"{name}: {seconds:.1f} s and {gigabytes:.1f} GB for 10,000 homes.")


if __name__ == "__main__":
    run_parts(trial, summer, speed)
