"""What ``run`` and ``schedule`` both start with: a folder's name, and the summary of what is about to run."""

import re
import secrets
import time
from pathlib import Path

import pandas as pd

from hvactwin.core import files
from hvactwin.core.notices import records_of
from hvactwin.results.summary_types import Summary
from hvactwin.scenarios.cosim.setups import recorded_rows
from hvactwin.scenarios.inputs.fingerprint import fingerprint, versions
from hvactwin.scenarios.inputs.loading import LoadedCase


def default_folder(parent: str, case: LoadedCase) -> Path:
    name = re.sub(r"[^\w-]+", "-", case.scenario.name).strip("-")[:60]
    return Path(parent) / f"{name or 'run'}-{case.scenario.time.start}"


def opening_summary(case: LoadedCase) -> Summary:
    scenario = case.scenario
    return {
        "format": scenario.format,
        "name": scenario.name,
        "run_id": f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(3)}",
        "status": "incomplete",
        "error": None,
        "timezone": scenario.time.timezone,
        "aggregation": {
            "method": scenario.plugins.aggregator or scenario.aggregation.method,
            "basis": scenario.aggregation.basis,
            "rows": sum(map(len, case.fleets.values())),
            "buildings": float(sum(fleet.count.sum() for fleet in case.fleets.values())),
            "recorded_rows": sum(len(recorded_rows(case, name)) for name in case.fleets),
            "simulated": sum(len(homes.row) for homes in case.homes.values()),
            "parameters_drawn": case.draws_parameters,
        },
        "grid": case.grid.counts(),
        "warnings": case.warnings,
        "notices": records_of(case.notices),
        "versions": versions(),
        "fingerprint": fingerprint(case),
        "input_hashes": case.input_hashes,
    }


def write_simulated_homes(case: LoadedCase, folder: Path) -> None:
    """Where rows have become several homes: each one's row of ``fleet.csv``, and how many it stands for."""
    tables = [
        pd.DataFrame({"id": homes.fleet.id, "row": case.fleets[name].id[homes.row], "count": homes.fleet.count})
        for name, homes in case.homes.items()
    ]
    if sum(map(len, tables)) > sum(map(len, case.fleets.values())):
        pd.concat(tables).to_csv(folder / files.SIMULATED_HOMES, index=False)
