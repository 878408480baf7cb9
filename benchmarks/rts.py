"""RTS-GMLC against PLEXOS and Prescient, and what its fleets save in July.

python benchmarks/rts.py [plexos] [prescient] [july] [--keep FOLDER] [--prescient FOLDER]

--keep continues any runs that are there. --prescient is where prescient_days.py wrote.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import july
from homes import ratio, show

import hvactwin
from hvactwin.results.folder import read_day_record
from hvactwin.results.intervals import half_width
from hvactwin.scenarios.inputs.loading import load_case

SHARED = Path(__file__).resolve().parents[2] / "shared/data"
# As PLEXOS's solution: by the hour, with the forecasts taken as true.
HOURLY = {"time.step_minutes": 60, "aggregation.basis": "step", "dispatch.metering": "mean"}
CERTAIN = {"twin.exact_forecasts": True, "dispatch.scenarios": 1}
PLEXOS_FUELS = {"Coal": "coal", "NG": "gas", "Oil": "oil", "Nuclear": "nuclear", "Hydro": "hydro"}
PLEXOS_FUELS |= {"Wind": "wind", "Solar": "solar"}


def days_of(run):
    records = [read_day_record(run.folder, inputs.day.date) for inputs in load_case(run.folder).days]
    totals = pd.DataFrame([record["totals"] for record in records])
    return records, totals.assign(usd=totals[["fuel_burnt_usd", "cost_usd.start_stop"]].sum(axis=1))


def plexos(folder, _):
    if not SHARED.exists():
        print(f"Skipped: {SHARED} is missing.")
        return
    keys = july(5) | {"time.days": 14, "fleets": None} | HOURLY | CERTAIN
    run = hvactwin.run("rts-gmlc", folder / "plexos", keys, resume=True, cores=1)
    cost, power, price = (
        pd.read_csv(SHARED / f"rts_gmlc_plexos/{name}.csv", index_col=0) for name in ("cost", "generation", "price")
    )
    ours_usd, theirs_usd = days_of(run)[1].usd, pd.Series(cost.sum(axis=1).to_numpy().reshape(-1, 24).sum(axis=1))
    print(f"{ours_usd.sum():,.0f} USD against {theirs_usd.sum():,.0f}: {ratio(ours_usd, theirs_usd)}")
    print(run.summary["production_cost_usd"], run.summary["operating_reserve_mwh"])
    fuel = pd.read_csv(SHARED / "rts_gmlc/gen.csv", index_col=0)["Fuel"].map(PLEXOS_FUELS)
    energy, ours_mwh = run.summary["energy_mwh"], run.table("fuels").groupby("fuel")["power_mw"].sum().to_dict()
    ours_mwh |= {"wind": energy["wind"] - energy["curtailed"], "solar": energy["solar"], "hydro": energy["hydro"]}
    print(pd.DataFrame({"ours, GWh": ours_mwh, "PLEXOS": power.sum().groupby(fuel).sum()}).div(1000).round(1))
    for name, prices in (("ours", run.table("buses")["price_usd_per_mwh"]), ("PLEXOS", price.to_numpy())):
        print(f"{name}: a mean price of {np.mean(prices):.2f} USD/MWh, and a median of {np.median(prices):.2f}")


def prescient(folder, theirs):
    """Prescient's dispatch knows the step that it is for, as ours does with ``mean``."""
    if theirs is None:
        print("Prescient's side is skipped: run prescient_days.py, and give its folder with --prescient.")
    else:
        daily = pd.read_csv(theirs / "daily_summary.csv")
        # Its generation costs leave out starts, and the fuel at each unit's least output.
        daily["usd"] = daily["Fixed costs"] + daily["Generation costs"]
        print(daily[["Date", "usd", "Load shedding", "Renewables curtailment"]].round(1).to_string())
    for metering in ("start", "mean"):
        keys = july(15) | {"time.days": 3, "fleets": None, "dispatch.metering": metering}
        run = hvactwin.run("rts-gmlc", folder / f"prescient-{metering}", keys, resume=True, cores=1)
        ours = days_of(run)[1][["usd", "energy_mwh.shed", "energy_mwh.curtailed", "energy_mwh.solar_curtailed"]]
        print(f"\nmetering {metering}, in {run.summary['timings_s']['total']:.0f} s\n{ours.round(1)}")
        if theirs is not None:
            print(f"against Prescient: {ratio(ours.usd, daily.usd)}")


def whole_july(folder, _):
    run = hvactwin.run("rts-gmlc", folder / "july", july(1) | {"time.days": 31, "record.buildings": 30}, resume=True)
    summary, (records, totals) = run.summary, days_of(run)
    seconds, gaps = np.array([(one["timings_s"]["day_ahead"], one["dispatch"]["gap"]) for one in records]).T
    print(f"commitment in {np.median(seconds):.0f} s ({seconds.min():.0f} to {seconds.max():.0f})")
    print(f"the widest gap is {gaps.max():.2%}")
    print(f"audit {summary['audit']}; {summary['timings_s']}\n{summary['saving']}")
    without = hvactwin.open_run(run.folder / "without-fleets")
    for name, one in (("with", summary), ("without", without.summary)):
        print(name, {key: one[key] for key in ("production_cost_usd", "co2_t", "peak_mw", "peak_loading_pct")})
    saved_t = (days_of(without)[1].co2_t - totals.co2_t).to_numpy()
    print(f"CO2 saved {saved_t.sum():,.0f} ± {len(saved_t) * half_width(saved_t):,.0f} t; {summary['reserve']}")
    fleets = pd.DataFrame([pd.DataFrame(one["fleets"]).sum() for one in records]).rename(
        columns={"excess_days": "excess"}
    )
    show(totals.filter(regex=r"^(reserve|homes)\.").rename(columns=lambda key: key.partition(".")[2]).join(fleets))


if __name__ == "__main__":
    parts = {"plexos": plexos, "prescient": prescient, "july": whole_july}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--prescient", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.parts or parts:
            parts[name]((given.keep or Path(scratch)).resolve(), given.prescient)
