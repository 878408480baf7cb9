"""The 6-bus network with twelve units and one of every other asset, for ten days of made-up hours."""

import shutil

import numpy as np
from scenario_files import FLEET, rows

from hvactwin.scenarios.inputs.settings import BUNDLED

SCENARIO = """
time = { start = 2021-07-09, timezone = "UTC", step_minutes = 30, period_minutes = 120 }
weather.file = "weather.csv"
grid.case = "grid"
wind = { file = "wind.csv", bus = 5 }
solar = { file = "solar.csv", buses = { east = 4, west = 4, south = 6 } }
rooftop = { file = "rooftop.csv", bus = 3 }
hydro = { file = "hydro.csv", bus = 2 }
load = { file = "load.csv", includes_fleets = false }
dispatch = { scenarios = 2, gap = 0.03, recommit_minutes = 120, look_ahead_hours = 6 }
aggregation.refine = false
"""
FLEETS = """
[fleets.main]
bus = 3
file = "fleet.csv"
count = 2000
[fleets.desert]
bus = 6
file = "fleet.csv"
count = 2000
weather.file = "desert.csv"
"""
STORAGE = "name,bus,discharge_mw,energy_mwh,round_trip_efficiency,end_value_usd_per_mwh\nbattery,4,15,40,0.8,20\n"
HOURS = 240


def series(header, values):
    return rows(f"time,{header}", values, "2021-07-01T00:00", HOURS + 1)


def sun(hour):
    return max(np.sin((hour % 24 - 5.5) * np.pi / 13), 0) * (6 <= hour % 24 <= 18)


def write_whole_grid(folder, fleets=False, seed=0):
    random = np.random.default_rng(seed)
    cloud, gust, bustle = random.uniform(0.6, 1.1, (3, HOURS // 6 + 1)).repeat(6, axis=1)
    shutil.copytree(BUNDLED / "grids" / "six-bus", folder / "grid")
    units = [
        f"U{unit},{(1, 2, 6)[unit % 3]},{most * 0.4},{most},{4 * most},{12 + 3 * unit},0.03,{8 * most},{2 * most},"
        f"{4 - unit // 4},2,{('coal', 'gas', 'oil')[unit // 4]},{0.9 - unit / 40},{unit / 4}"
        for unit, most in enumerate(random.integers(15, 45, 12))
    ]
    header = "name,bus,p_min_mw,p_max_mw,cost_fixed_usd_per_h,cost_linear_usd_per_mwh,cost_quadratic_usd_per_mw2h,"
    header += "startup_cost_usd,ramp_mw_per_h,min_up_h,min_down_h,fuel,co2_t_per_mwh,co2_fixed_t_per_h"
    both, plants = "forecast_mw,actual_mw", {"east": 60, "west": 50, "south": 40}
    contents = {
        "scenario.toml": SCENARIO + FLEETS * fleets,
        "fleet.csv": FLEET,
        "grid/generators.csv": "\n".join([header, *units]),
        "grid/storage.csv": STORAGE,
        "grid/links.csv": "name,from_bus,to_bus,limit_mw,least_mw\ncable,1,5,20,-10\n",
        "grid/branches.csv": (folder / "grid/branches.csv").read_text().replace(",100", ",45"),
        "weather.csv": series("outdoor_c", lambda hour: 25 + 6 * sun(hour - 2)),
        "desert.csv": series("outdoor_c", lambda hour: 31 + 8 * sun(hour - 2)),
        "wind.csv": series(both, lambda hour: f"30,{35 * gust[hour]}"),
        "solar.csv": series(
            ",".join(f"{name}_forecast_mw,{name}_actual_mw" for name in plants),
            lambda hour: ",".join(f"{mw * sun(hour)},{mw * sun(hour) * cloud[hour]}" for mw in plants.values()),
        ),
        "rooftop.csv": series(both, lambda hour: f"{40 * sun(hour)},{40 * sun(hour) * cloud[hour]}"),
        "hydro.csv": series(both, lambda hour: f"{10 + hour % 24},{10 + hour % 24}"),
        "load.csv": series(
            both, lambda hour: f"{170 + 80 * sun(hour - 7)},{161 + 80 * sun(hour - 7) + 10 * bustle[hour]}"
        ),
    }
    for name, text in contents.items():
        (folder / name).write_text(text)
    return folder
