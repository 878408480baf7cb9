"""Simulate the bundled example-logs, in the layout of ecobee's downloads: python tools/write_example_logs.py"""

import gzip
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests/support"))

from logs import as_ecobee, simulated_logs  # noqa: E402

FOLDER = ROOT / "scenarios/bundled/example-logs"
# Two weeks of six homes, read to a tenth of a degree Fahrenheit.
truth, table = simulated_logs(6, 14, seed=3, **{"time.start": "2020-07-06", "thermostats.reading_step_k": 1 / 18})
FOLDER.mkdir(exist_ok=True)
names = [f"home-{letter}" for letter in "abcdef"]
for name, (_, rows) in zip(names, table.groupby("id", sort=False), strict=True):
    (FOLDER / f"{name}.csv.gz").write_bytes(gzip.compress(as_ecobee(rows, "simulated").encode(), mtime=0))
ratings = pd.DataFrame({"id": names, "p_max_kw": truth.p_max_kw})
ratings.to_csv(FOLDER.with_name("example-homes.csv"), index=False, float_format="%.1f")
