"""Firm capacity on RTS-GMLC, and the loss of its largest unit: adequacy.py [speed] [replays] [terms] [trip]."""

import runpy
from pathlib import Path

import pandas as pd
from common import command, run_parts

import hvactwin

ONE_SIZE = {"adequacy.sizes": []}
# The largest unit, and the peak of July.
UNIT, TRIP = "121_NUCLEAR_1", pd.Timestamp("2020-07-27T14:20-07:00")


def in_words(summary):
    found = "ELCC {:.1f} MW ({:.1f} to {:.1f})".format(summary["elcc_mw"], *summary["elcc_interval_mw"])
    found += f", {summary['per_home']['firm_kw']:.2f} kW a home, {summary['fleets']}"
    return f"{found}, correlation {summary['weather_correlation']:.2f}, replayed {summary['replayed']}"


def speed(folder):
    summary, seconds, gigabytes = command("adequacy", "rts-year", "--out", folder, "--cores", 2, "--json")
    print(f"{seconds:.0f} s and {gigabytes:.1f} GB: {in_words(summary)}")
    print(*(summary[part] for part in ("without_fleets", "with_fleets", "at_elcc", "per_home")), sep="\n")
    print(pd.read_csv(folder / "elcc.csv").round(2).to_string())


def replays(folder):
    """Nothing was tuned on these seeds."""
    for seed in (101, 102, 103):
        keys = ONE_SIZE | {"seed": seed, "fleets.homes.seed": 0, "adequacy.replayed_days": 50}
        print(f"Seed {seed}: {in_words(hvactwin.adequacy('rts-year', folder / str(seed), keys).summary)}")


def terms(folder):
    for name, keys in {
        "The weather's days in their own order": {"adequacy.pair_weather": False},
        "10 events a year of 4 hours": {"adequacy.events_per_year": 10, "adequacy.hours_per_event": 4},
        "2 hours an event": {"adequacy.hours_per_event": 2},
    }.items():
        summary = hvactwin.adequacy("rts-year", folder / name, ONE_SIZE | {"adequacy.replayed_days": 0} | keys).summary
        print(f"{name}: {in_words(summary)}")


def trip(folder):
    """A time limit would make the runs differ by chance, so they get none to speak of."""
    tests = runpy.run_path(str(Path(__file__).parents[1] / "tests/end_to_end/test_outages.py"))
    keys = {"time.start": TRIP.date(), "dispatch.recommit_time_limit_s": 300}
    calm = hvactwin.run("rts-gmlc", folder / "calm", keys)
    outage = {"generator": UNIT, "start": str(TRIP), "hours": 8}
    tripped = hvactwin.run("rts-gmlc", folder / "tripped", keys | {"grid.outages": [outage]})
    tests["assert_no_foresight"](tripped, calm, TRIP, UNIT)
    demand_mw = calm.system.set_index("time").eval("load_mw + hvac_mw")
    print(f"Audited and not foreseen. Demand at the trip: {demand_mw[TRIP]:.0f} of {demand_mw.max():.0f} MW.")
    rows = {}
    for name, run in (("calm", calm), ("tripped", tripped)):
        for case, one in (("with", run), ("without", hvactwin.open_run(run.folder / "without-fleets"))):
            system = one.system.set_index("time")[TRIP : TRIP + pd.Timedelta(minutes=119)]
            called_mw = one.table("fleets").groupby("time")["called_mw"].sum()[system.index]
            rows[name, case] = {
                "production, USD": one.summary["production_cost_usd"]["total"],
                "unserved, MWh": one.summary["energy_mwh"]["shed"],
                "in the first step, MW": system.eval("shed_mw - imbalance_mw").iloc[0],
                "reserve short, MWh": one.summary["operating_reserve_mwh"]["up_short"],
                "largest cut in 2 h, MW": -called_mw.min(),
                "cut in 2 h, MWh": -called_mw.clip(upper=0).mean() * 2,
                "starts, USD": one.summary["production_cost_usd"]["start_stop"],
            }
    print(pd.DataFrame(rows).round(1).to_string(), *tripped.summary["warnings"], sep="\n")


if __name__ == "__main__":
    run_parts(speed, replays, terms, trip)
