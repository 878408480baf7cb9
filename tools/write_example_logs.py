"""Simulate the bundled example-logs, in the layout of ecobee's downloads: python tools/write_example_logs.py"""

import gzip
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests/support"))

from logs import as_ecobee, simulated_logs  # noqa: E402

FOLDER = ROOT / "scenarios/bundled/example-logs"
# Two weeks of six homes, read to a tenth of a degree Fahrenheit. The last one's thermostat was fitted four days ago.
_, table = simulated_logs(6, 14, seed=3, **{"time.start": "2020-07-06", "thermostats.reading_step_k": 1 / 18})
FOLDER.mkdir(exist_ok=True)
for letter, (_, rows) in zip("abcdef", table.groupby("id"), strict=True):
    text = as_ecobee(rows if letter != "f" else rows[pd.to_datetime(rows["time"]).dt.day > 15], "simulated")
    (FOLDER / f"home-{letter}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
