"""What streaming to a local influxd adds to a run: python benchmarks/streaming.py [SCENARIO] [PAIRS]."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from influx_server import TOKEN, Influxd


def run_s(scenario: str, out: Path, *options: str) -> float:
    """The whole command's time, so that the client's import and the last flush count too."""
    command = [Path(sys.executable).with_name("hvactwin"), "run", scenario, "--out", out, *options]
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env={**os.environ, "INFLUX_TOKEN": TOKEN})
    return time.perf_counter() - started


def main(scenario: str = "houses", pairs: str = "3") -> None:
    with tempfile.TemporaryDirectory() as scratch, Influxd(Path(scratch)) as influxd:
        run_s(scenario, Path(scratch, "warm-up"))
        times_s: dict[str, list[float]] = {"plain": [], "streamed": []}
        for pair in range(int(pairs)):
            database = influxd.new_database()
            options = {
                "plain": [],
                "streamed": ["--influx-url", influxd.url, "--set", f"influx.bucket={database}"],
            }
            # Taking turns to go first cancels a drift in the machine's speed.
            for kind in sorted(options, reverse=pair % 2 == 1):
                times_s[kind].append(run_s(scenario, Path(scratch, f"{kind}-{pair}"), *options[kind]))
        points = influxd.points(database)
    for kind, seconds in times_s.items():
        print(f"{kind}: median {statistics.median(seconds):.1f} s of", *(f"{one:.1f}" for one in seconds))
    added = statistics.median(times_s["streamed"]) / statistics.median(times_s["plain"]) - 1
    print(f"Streaming {points:,} points adds {added:+.1%} to {scenario}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
