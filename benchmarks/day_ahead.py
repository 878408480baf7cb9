"""Day-ahead solve times, `auto` against `plain` at 118 buses, and whole runs."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import UNCACHED, command, july, planned

from hvactwin import RunError
from hvactwin.controllers.operator.day_ahead.plan import plan_day
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.planning import day_ahead_settings
from hvactwin.scenarios.schema import DispatchKeys

# Every third day, to keep this short.
DAYS = range(3, 31, 3)


def solve_s(scenario, overrides):
    day_plan = planned(scenario, overrides)[1]
    assert day_plan.plan.solve.reached_gap
    return day_plan.timings_s["day_ahead"]


def auto_against_plain():
    day_plan = planned("ieee118", {}, cores=None)[1]
    auto_s, solve = day_plan.timings_s["day_ahead"], day_plan.plan.solve
    print(f"ieee118 auto: {auto_s:.1f} s to a gap of {solve.gap:.3%}; {solve.variables:,} variables", flush=True)
    started_s = time.perf_counter()
    try:
        settings = day_ahead_settings(DispatchKeys(strategy="plain", time_limit_s=5 * auto_s))
        plain = plan_day(day_plan.system, day_plan.offers, settings)
        outcome = f"a gap of {plain.solve.gap:.2%}"
    except RunError:
        outcome = "no feasible plan"
    print(f"ieee118 plain, same offers, 5 times as long: {outcome} after {time.perf_counter() - started_s:.0f} s")


if __name__ == "__main__":
    for label, scenario, keys in (
        ("six-bus", "six-bus", {}),
        ("houses, unrefined", "houses", {"aggregation.refine": False}),
    ):
        times_s = list(Workers().map(solve_s, [(scenario, keys | july(day)) for day in DAYS]))
        print(f"{label} to 0.1%: median {np.median(times_s):.1f} s; {np.sort(times_s).round(1).tolist()}", flush=True)
    auto_against_plain()
    with tempfile.TemporaryDirectory() as scratch:
        for scenario in ("houses", "six-bus", "ieee118"):
            summary, seconds, gb = command(
                "run", scenario, "--json", "--out", Path(scratch, scenario), overrides=UNCACHED
            )
            stages = ", ".join(
                f"{stage} {value:.0f}" for stage, value in summary["timings_s"].items() if stage != "total"
            )
            print(f"run {scenario}: {seconds:.0f} s ({stages}), {gb:.2f} GB, audit {summary['audit']}", flush=True)
