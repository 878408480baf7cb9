"""What ideal fleets save over whole months, and how much load goes unserved with and without them.

python benchmarks/saving.py [FOLDER] keeps the runs in FOLDER, and continues any that are there.
"""

import sys
import tempfile
from pathlib import Path

from common import july, one_run

import hvactwin
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.settings import BUNDLED

# The largest of RTS-GMLC's other farms, at the same 110 MW. No default was tuned on it.
OTHER_FARM = {
    "wind.file": BUNDLED / "data/wind-1600mw-july.csv.gz",
    "wind.columns": ["farm_303"],
    "wind.scale": 110 / (847.0 * 1600 / 2507.9),
}
JULY = july(1) | {"time.days": 31}
CASES = {
    "houses, July": ("houses", JULY),
    "houses, July with farm 303": ("houses", JULY | OTHER_FARM),
    "heat-pumps, February": ("heat-pumps", {"time.start": "2020-02-01", "time.days": 29}),
}


def show(title, run):
    ours, without = run.summary, hvactwin.open_run(run.folder / "without-fleets").summary
    print(f"\n{title}")
    for label, summary in (("without the fleet", without), ("with it", ours)):
        shed_mwh, load_mwh = (summary["energy_mwh"][key] for key in ("shed", "load"))
        print(f"  {label}: {shed_mwh:.1f} MWh unserved ({shed_mwh / load_mwh:.4%}); {summary['production_cost_usd']}")
    for key in ("saving", "reserve", "per_home", "comfort"):
        print(f"  {key}: {ours[key]}", flush=True)


def main(folder):
    jobs = [(scenario, folder / str(number), keys) for number, (scenario, keys) in enumerate(CASES.values())]
    for title, done in zip(CASES, Workers().map(one_run, jobs), strict=True):
        show(title, done)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
