"""Homes and mosaik-csv alone: a file gives the weather and a call, and a file takes the result. Needs mosaik-csv."""

import tempfile
from pathlib import Path

import mosaik
import pandas as pd

START = "2020-07-15 00:00:00"
GIVEN = """time,outdoor_c,shift_k
2020-07-15 00:00:00,25.0,0.0
2020-07-15 10:00:00,33.0,0.0
2020-07-15 16:00:00,33.0,2.0
2020-07-15 17:00:00,33.0,0.0
2020-07-16 00:00:00,26.0,0.0
"""
SIMULATORS = {
    "csv": {"python": "mosaik_csv:CSV"},
    "writer": {"python": "mosaik_csv_writer:CSVWriter"},
    "homes": {"python": "hvactwin.simulators:HomeSimulator"},
}

with tempfile.TemporaryDirectory() as folder:
    given, result = Path(folder, "given.csv"), Path(folder, "result.csv")
    given.write_text(GIVEN)
    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        data = world.start("csv", sim_start=START, datafile=str(given)).Data()
        fleet = world.start("homes", start=START).Fleet(preset="smart-thermostats", buildings=100, count=1)
        writer = world.start("writer", start_date=START, output_file=str(result)).CSVWriter()
        world.connect(data, fleet, "outdoor_c", ("shift_k", "setpoint_shift_k"))
        world.connect(fleet, writer, "power_kw", "baseline_kw", "air_c")
        world.run(24 * 3600, print_progress=False)
    table = pd.read_csv(result, index_col=0, parse_dates=True).rename(columns=lambda name: name.split("-")[-1])
print(table.resample("h").mean().between_time("15:00", "19:00").round(1))
