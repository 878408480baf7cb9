"""Aggregation from 120 to 100,000 distinct houses, a closed-loop day of the largest, and what that size costs."""

import tempfile
import time
from pathlib import Path

from common import PAPER, UNCACHED, aggregated, command, houses, planned

from hvactwin.controllers.aggregator.methods import affine, price_response

LARGEST = 100_000


def accuracy():
    """A small fleet, planned once with full effort and once with the effort that the largest gets."""
    rows, overrides = 400, houses(400) | UNCACHED
    none_usd = planned("houses", overrides | {"aggregation.method": "none"})[1].plan.solve.objective_usd
    full_usd = planned("houses", overrides, cores=None)[1].plan.solve.objective_usd
    affine.FULL_EFFORT_ROWS *= rows / LARGEST
    price_response.MOST_ANSWERS = price_response.MOST_ANSWERS * rows // LARGEST
    lean_usd = planned("houses", overrides, cores=None)[1].plan.solve.objective_usd
    print(f"so treated, {rows} houses keep {(none_usd - lean_usd) / (none_usd - full_usd):.1%} of their saving")


if __name__ == "__main__":
    aggregated("houses", houses(200) | UNCACHED, cores=None)  # starts the workers
    for rows in (120, 1200, 10_000):
        started_s = time.perf_counter()
        aggregated("houses", houses(rows) | UNCACHED, cores=None)
        print(f"{rows:,} houses aggregate in {time.perf_counter() - started_s:.1f} s", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        summary, seconds, gb = command(
            "run", "houses", "--json", "--out", Path(scratch, "run"), overrides=PAPER | houses(LARGEST) | UNCACHED
        )
    stages = ", ".join(f"{stage} {value:.0f} s" for stage, value in summary["timings_s"].items())
    print(
        f"{LARGEST:,} houses: {stages}; {gb:.1f} GB; gap {summary['dispatch']['gap']:.2%}; {summary['comfort']}",
        flush=True,
    )
    accuracy()
