"""A sweep on one core and on two, memory over a week, and the winter day."""

import tempfile
from pathlib import Path

from common import PAPER, UNCACHED, command, houses, july

LIGHT = PAPER | houses(20) | UNCACHED | {"dispatch.scenarios": 5}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        seconds = [
            command(
                "sweep",
                "houses",
                "--seeds",
                "0..7",
                "--cores",
                cores,
                "--out",
                Path(scratch, f"{cores}"),
                overrides=LIGHT,
            )[1]
            for cores in (1, 2)
        ]
        print(
            f"sweep of 8: {seconds[0]:.0f} s on 1 core, {seconds[1]:.0f} s on 2: {seconds[0] / seconds[1]:.2f} times",
            flush=True,
        )
        for days in (2, 7):
            keys = LIGHT | july(20) | {"time.days": days}
            summary, _, gb = command("run", "houses", "--json", "--out", Path(scratch, f"days-{days}"), overrides=keys)
            print(f"{days} days: {gb:.2f} GB, audit {summary['audit']}", flush=True)
        summary = command("run", "heat-pumps", "--json", "--out", Path(scratch, "winter"), overrides=PAPER)[0]
        print(f"heat-pumps: {summary['comfort']}", flush=True)
        found = command("validate", Path(scratch, "winter"), "--json")[0]
        print(f"heat-pumps, 1,000 samples: excess rate {found['excess_rate']:.3%}")
