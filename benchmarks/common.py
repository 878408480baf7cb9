"""What the benchmarks share."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

import hvactwin
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import plan
from hvactwin.scenarios.fleet_day.day import FleetDay
from hvactwin.scenarios.inputs.loading import load_case

# The aggregation methods and the solver are measured under the paper's rules, which use a fleet far more.
PAPER = {"rules": "paper"}
UNCACHED = {"aggregation.cache": False}
SHARED = Path(__file__).resolve().parents[2] / "shared/data"
HISTORY = SHARED / "temperature_forecast/nyc_day_ahead.csv"
SUMMER, WINTER = ("06", "07", "08"), ("12", "01", "02")


def seasons_of(history, first_year, end_year, months, path):
    """Write these months of a history of forecasts and outcomes."""
    header, *rows = history.read_text().splitlines()
    path.write_text("\n".join([header, *(row for row in rows if first_year <= row < end_year and row[5:7] in months)]))
    return path


def july(day):
    return {"time.start": f"2020-07-{day:02}"}


def houses(rows):
    """The bundled 10,000 homes, as this many distinct ones."""
    return {"fleets.houses.buildings": rows, "fleets.houses.count": 10_000 / rows}


def one_run(scenario, folder, keys):
    """On one core, continuing whatever is in the folder."""
    return hvactwin.run(scenario, folder, keys, resume=True, cores=1)


def planned(scenario, overrides):
    case = load_case(scenario, PAPER | overrides)
    return case, plan(case, 0, Midnight.first(case), Workers(1))


def aggregated(scenario, overrides):
    case = load_case(scenario, PAPER | overrides)
    return FleetDay.first(case, *case.fleets).aggregation(Workers(1), 0)


def run_parts(*parts):
    """Those that the command line names, or all, each with a scratch folder and an environment of its own."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as scratch, mock.patch.dict(os.environ):
            by_name[name](Path(scratch))


def command(*words, overrides=None):
    """Run the command line. Returns its JSON, its seconds, and the peak GB of all its processes together."""
    settings = [part for key, value in (overrides or {}).items() for part in ("--set", f"{key}={json.dumps(value)}")]
    started_s, peak_bytes = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(
            [sys.executable, "-m", "hvactwin", *map(str, words), *settings], stdout=output, stderr=errors
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in (process, *process.children(True))))
            time.sleep(0.1)
        output.seek(0), errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(errors.read())
        return json.load(output) if "--json" in words else None, time.perf_counter() - started_s, peak_bytes / 1e9


def compare(label, ours_s, theirs_s):
    ours, theirs = (f"{np.median(s):.1f} s ({np.min(s):.1f} to {np.max(s):.1f})" for s in (ours_s, theirs_s))
    print(f"{label}: {ours} against {theirs}; {np.median(theirs_s) / np.median(ours_s):.2f} times as fast", flush=True)


def process_s(folder, *words, env=None):
    started_s = time.perf_counter()
    subprocess.run(words, cwd=folder, env=env, check=True, capture_output=True)
    return time.perf_counter() - started_s
