"""Comfort under real forecast errors, and the speed of `validate`: python benchmarks/comfort.py [HISTORY.csv].

The history is New York's day-ahead forecasts; the error model is fitted on summer 2024 and tested on 2025 and 2026.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from common import HISTORY, PAPER, SUMMER, command, houses, seasons_of

import hvactwin
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.cosim.midnight import Midnight
from hvactwin.scenarios.cosim.planning import plan
from hvactwin.scenarios.inputs.loading import load_case

WRONG_MODEL = {"twin.parameter_error": 0.2, "twin.sensor_noise_k": 0.1}


def expected_saving_usd(overrides, spread):
    """``spread`` scales the errors about their mean, which stays so that the fleets' baseline does."""
    costs_usd = []
    for method in ("none", "affine"):
        case = load_case("houses", overrides | {"aggregation.method": method})
        case = replace(case, weather_error=replace(case.weather_error, factor_k=spread * case.weather_error.factor_k))
        costs_usd.append(plan(case, 0, Midnight.first(case), Workers()).plan.solve.objective_usd)
    return costs_usd[0] - costs_usd[1]


def main(scratch, history):
    fitted = PAPER | {"weather.errors": str(seasons_of(history, "2024", "2025", SUMMER, scratch / "fit.csv"))}
    later = seasons_of(history, "2025", "2027", SUMMER, scratch / "test.csv")
    run = hvactwin.run("houses", scratch / "run", fitted)
    for label, keys in (
        ("feedback, exact model", {}),
        ("feedback, wrong model", WRONG_MODEL),
        ("open loop, exact model", {"comfort.feedback": False}),
        ("open loop, wrong model", WRONG_MODEL | {"comfort.feedback": False}),
    ):
        found = hvactwin.validate(run, errors=later, overrides=keys).summary
        low, high = found["excess_rate_interval"]
        print(
            f"{label}, {found['samples']} days: excess rate {found['excess_rate']:.2%} ({low:.2%} to {high:.2%}), "
            f"delivered {found['delivered_share']['value']:.1%}",
            flush=True,
        )
    share = expected_saving_usd(fitted, 1) / expected_saving_usd(fitted | {"comfort.guard_k": 0}, 0)
    print(f"day-ahead saving: {share:.1%} of that with certain weather and no guard", flush=True)

    large = hvactwin.run("houses", scratch / "large", PAPER | houses(1200) | {"aggregation.refine": False})
    _, seconds, gb = command("validate", large.folder, "--samples", 1000)
    print(f"validate, 1,000 samples of 1,200 houses: {seconds:.0f} s, {gb:.2f} GB")


if __name__ == "__main__":
    source = Path(sys.argv[1]) if len(sys.argv) > 1 else HISTORY
    if not source.exists():
        print(f"Skipped: {source} is missing. Name a history of forecasts and outcomes.")
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), source)
