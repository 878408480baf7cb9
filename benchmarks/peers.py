"""Time against others, one after the other in one run: GridLAB-D and Prescient.

python benchmarks/peers.py [gridlabd] [prescient]

The two peers run by the Python that PEERS_PYTHON names: that of prescient_days.py, after `pip install gridlabd`.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import UNCACHED, compare, july, process_s, run_parts

from hvactwin.core.cycling import StepCommands
from hvactwin.core.thermal import node_gain_kw
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.sims.models.plants import Surroundings, plant_maker

REPEATS = 3
GRIDLABD_HOMES, OUR_HOMES = 1000, 100_000
# It prints the seconds of the day alone, without loading.
GRIDLABD_DAY = """
import gridlabd, time
model = gridlabd.GridLabD()
model.load("day.glm")
model.setup_after_load()
started_s = time.perf_counter()
model.run()
print(time.perf_counter() - started_s)
"""


def peers_python():
    if not (python := os.environ.get("PEERS_PYTHON")):
        print("Skipped: set PEERS_PYTHON.")
    return python


def write_houses(folder, outdoor_c):
    """Nothing is recorded, so GridLAB-D skips the minutes in which no thermostat switches."""
    times = pd.date_range("2020-07-15", periods=len(outdoor_c), freq="5min")
    pd.Series(outdoor_c * 1.8 + 32, times).round(3).to_csv(folder / "outdoor.player", header=False)
    lines = [
        "#set minimum_timestep=60",
        f"clock {{ timezone UTC0; starttime '{times[0]}'; stoptime '{times[-1]}'; }}",
        "module tape; module climate; module residential { implicit_enduses NONE; }",
        "object climate { latitude 36; longitude -80; object player { property temperature; file outdoor.player; }; }",
    ]
    for area, air_f in np.random.default_rng(0).uniform((1200, 74), (2800, 76), (GRIDLABD_HOMES, 2)):
        lines.append(
            f"object house {{ floor_area {area:.0f}; thermal_integrity_level NORMAL; cooling_system_type ELECTRIC; "
            f"cooling_setpoint 75; heating_setpoint 60; air_temperature {air_f:.2f}; mass_temperature 75; }}"
        )
    (folder / "day.glm").write_text("\n".join(lines) + "\n")


def gridlabd(folder):
    """Each on one core. GridLAB-D's time is scaled from its fewer homes."""
    if not (python := peers_python()):
        return
    case = load_case("smart-thermostats", {"fleets.homes.buildings": OUR_HOMES, "fleets.homes.count": 1})
    fleet, inputs = case.fleets["homes"], case.days[0]
    write_houses(folder, inputs.outdoor_forecast_c)

    def ours_s():
        started_s = time.perf_counter()
        plant, held = plant_maker(fleet, inputs.day.step_h, (0,))(fleet), StepCommands.held(fleet.setpoint_c)
        for outdoor_c, ghi_w_per_m2 in zip(inputs.outdoor_forecast_c, inputs.ghi_w_per_m2, strict=False):
            plant.begin_step(held, Surroundings(outdoor_c, outdoor_c, ghi_w_per_m2, node_gain_kw(fleet, ghi_w_per_m2)))
            plant.end_step(outdoor_c)
        return time.perf_counter() - started_s

    def theirs_s():
        printed = subprocess.run([python, "-c", GRIDLABD_DAY], cwd=folder, check=True, capture_output=True, text=True)
        return float(printed.stdout.split()[-1]) * OUR_HOMES / GRIDLABD_HOMES

    ours_s()
    compare(f"physics of {OUR_HOMES:,} homes", *np.transpose([(ours_s(), theirs_s()) for _ in range(REPEATS)]))


def prescient(folder):
    """15 July on RTS-GMLC."""
    if not (python := peers_python()):
        return
    theirs_s = process_s(folder, python, Path(__file__).with_name("prescient_days.py"), "theirs", "1")
    for label, keys in (("without fleets", {"fleets": None}), ("with fleets and the comparison", {})):
        day = f"import hvactwin; hvactwin.run('rts-gmlc', overrides={july(15) | UNCACHED | keys})"
        compare(f"RTS-GMLC {label}", [process_s(folder, sys.executable, "-c", day) for _ in range(2)], theirs_s)


if __name__ == "__main__":
    run_parts(gridlabd, prescient)
