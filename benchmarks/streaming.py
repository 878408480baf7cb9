"""What streaming to a local influxd adds to a run: python benchmarks/streaming.py [SCENARIO] [PAIRS]."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from influx_server import TOKEN, Influxd


def timed_run(scenario: str, out: Path, *options: str) -> dict[str, float]:
    """The whole command's time, with imports and the last flush, and that time less the planning."""
    command = [sys.executable, "-m", "hvactwin", "run", scenario, "--out", str(out), "--json", *options]
    started_s = time.perf_counter()
    done = subprocess.run(command, check=True, capture_output=True, env={**os.environ, "INFLUX_TOKEN": TOKEN})
    whole_s = time.perf_counter() - started_s
    timings_s = json.loads(done.stdout)["timings_s"]
    return {"whole": whole_s, "outside planning": whole_s - timings_s["aggregation"] - timings_s["day_ahead"]}


def main(scenario: str = "houses", pairs: str = "3") -> None:
    runs: dict[str, list[dict[str, float]]] = {"plain": [], "streamed": []}
    with tempfile.TemporaryDirectory() as scratch, Influxd(Path(scratch)) as influxd:
        timed_run(scenario, Path(scratch, "warm-up"))
        for pair in range(int(pairs)):
            database = influxd.new_database()
            influx = ["--influx-url", influxd.url, "--set", f"influx.bucket={database}"]
            # Taking turns to go first cancels a drift in the machine's speed.
            for kind in sorted(runs, reverse=pair % 2 == 1):
                options = influx if kind == "streamed" else []
                runs[kind].append(timed_run(scenario, Path(scratch, f"{kind}-{pair}"), *options))
        print(f"{scenario}: {influxd.points(database):,} points a run")
    # Nothing is sent during the planning, whose time varies by more than streaming costs. The fastest run
    # of each kind is the one least disturbed.
    for part in ("whole", "outside planning"):
        plain_s, streamed_s = (min(run[part] for run in runs[kind]) for kind in runs)
        added = (streamed_s - plain_s) / min(run["whole"] for run in runs["plain"])
        print(f"{part}: {plain_s:.1f} s plain, {streamed_s:.1f} s streamed: {added:+.1%} of the plain run")


if __name__ == "__main__":
    main(*sys.argv[1:])
