"""Schedules a fleet as a virtual battery in PyPSA, and replays that schedule on its homes. Needs pypsa.

python examples/virtual_battery.py [SCENARIO]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import hvactwin

# A made-up summer day, hour by hour, with cheap sun at noon and a dear evening.
USD_PER_MWH = [30, 28, 26, 25, 25, 28, 35, 38, 30, 20, 12, 8, 8, 12, 25, 45, 80, 140, 160, 110, 70, 50, 40, 33]


def scheduled_mw(battery, usd_per_mwh):
    """The cheapest change of load by hour. The store holds heat ahead of need, and is negative while it borrows."""
    network = pypsa.Network(snapshots=battery.index)
    network.add("Bus", ["grid", "homes"])
    network.add("Generator", "market", bus="grid", p_nom=1e6, p_min_pu=-1, marginal_cost=usd_per_mwh)
    network.add(
        "Link", "fleet", bus0="grid", bus1="homes", p_nom=1, p_min_pu=-battery.lower_mw, p_max_pu=battery.raise_mw
    )
    loss = 1 - np.exp(-battery.leakage_per_h)
    # PyPSA adds an hour's energy after that hour's loss, where the homes lose some of it within the hour.
    gross = battery.leakage_per_h / loss
    network.add(
        "Store",
        "heat",
        bus="homes",
        e_nom=1,
        e_min_pu=-gross * battery.lower_mwh,
        e_max_pu=gross * battery.raise_mwh,
        standing_loss=loss,
        # What leaks into the walls is not gone. It changes the load later, at about the mean price.
        marginal_cost_storage=-loss * battery.returning_share * usd_per_mwh.mean(),
    )
    network.optimize(log_to_console=False, include_objective_constant=False)
    return network.links_t.p0["fleet"]


def replayed(scenario, battery, folder, overrides=None):
    """The summary of the homes as they follow the schedule of a one-day, one-fleet ``battery``."""
    prices = pd.DataFrame({"time": battery.time, "price_usd_per_mwh": USD_PER_MWH})
    prices.to_csv(folder / "prices.csv", index=False)
    profile = battery[["time", "fleet"]].assign(change_mw=scheduled_mw(battery, prices.price_usd_per_mwh))
    profile.to_csv(folder / "profile.csv", index=False)
    following = hvactwin.schedule(
        scenario, folder / "prices.csv", folder / "replay", overrides, follow=folder / "profile.csv"
    )
    return following.summary


if __name__ == "__main__":
    scenario = sys.argv[1] if len(sys.argv) > 1 else "smart-thermostats"
    with tempfile.TemporaryDirectory() as scratch:
        bids = hvactwin.bid(scenario, out=Path(scratch, "bids"), progress=True)
        summary = replayed(scenario, bids.table("battery"), Path(scratch))
    reserve = summary["reserve"]
    print(f"The homes delivered {reserve['delivered_share']:.1%} of the {reserve['called_mwh']:.1f} MWh scheduled.")
    print(f"{summary['comfort']['excess_rate']:.2%} of them were worse off than on their thermostats.")
    print(f"That saved {summary['saving_usd']:,.0f} USD, with {summary['borrowed_mwh']:.1f} MWh still borrowed.")
