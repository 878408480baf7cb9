"""Plug in a controller of your own, and compare it with ours: python examples/own_controller.py"""

import numpy as np
import pandas as pd

import hvactwin
from hvactwin.extend import Offer, Report, thermostat_kw


class FlatShare:
    """Offers a tenth of the fleet's capacity to raise load, shares calls by size, and ignores comfort."""

    def __init__(self, fleet, outlook):
        self.fleet = fleet
        self.baseline_kw = thermostat_kw(fleet, outlook)  # steps by buildings, under the forecast
        self.capacity_mw = fleet.total_mw(fleet.p_max_kw)
        self.offer = Offer.box(outlook.basis, fleet.total_mw(self.baseline_kw), most_mw=0.1 * self.capacity_mw)

    def report(self, step, measured):
        return Report(baseline_mw=self.offer.baseline_mw[step], most_mw=0.1 * self.capacity_mw)

    def command(self, step, call):
        if call.change_mw < 1e-6:
            return np.full(len(self.fleet), np.nan)  # NaN leaves a unit to its thermostat
        return self.baseline_kw[step] + self.fleet.p_max_kw * call.change_mw / self.capacity_mw


if __name__ == "__main__":
    quick = {"fleets.houses.buildings": 20, "fleets.houses.count": 500, "dispatch.scenarios": 3}
    quick["rules"] = "paper"  # the paper's rules penalise curtailment, so raising load is worth something
    controllers = {
        "thermostats": {"aggregation.method": "none"},
        "FlatShare": {"plugins.aggregator": "own_controller:FlatShare"},
        "hvactwin": {},
    }
    table = pd.DataFrame(
        {name: hvactwin.run("houses", overrides=quick | keys).indicators for name, keys in controllers.items()}
    )
    print(
        table.loc[
            ["production_cost_usd.total", "cost_usd.total", "reserve.delivered_mwh", "comfort.discomfort_kh"]
        ].round(2)
    )
