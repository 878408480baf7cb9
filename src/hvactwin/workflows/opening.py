"""What every command that simulates starts with: a folder's name, a first summary, and the inputs."""

import re
import secrets
import time
from datetime import date
from pathlib import Path

import pandas as pd

from hvactwin.core import files
from hvactwin.core.notices import records_of
from hvactwin.results.destination import Destination
from hvactwin.results.summary_types import Summary
from hvactwin.scenarios.fleet_day.chance import true_fleet
from hvactwin.scenarios.fleet_day.day import recorded_rows
from hvactwin.scenarios.inputs.case import Case, FleetCase
from hvactwin.scenarios.inputs.fingerprint import fingerprint, versions
from hvactwin.scenarios.inputs.writing import write_case
from hvactwin.sims.models.homes import UNCERTAIN


def default_folder(parent: str, case: FleetCase, day: date | None = None) -> Path:
    name = re.sub(r"[^\w-]+", "-", case.scenario.name).strip("-")[:60]
    return Path(parent) / f"{name or 'run'}-{day or case.scenario.time.start}"


def opening_summary(case: FleetCase) -> Summary:
    scenario = case.scenario
    return {
        "format": scenario.format,
        "name": scenario.name,
        "run_id": f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(3)}",
        "status": "incomplete",
        "error": None,
        "timezone": scenario.time.timezone,
        "aggregation": {
            "method": scenario.plugins.aggregator or scenario.plugins.offer or scenario.aggregation.method,
            "basis": scenario.aggregation.basis,
            "rows": sum(map(len, case.fleets.values())),
            "buildings": case.buildings,
            "recorded_rows": sum(len(recorded_rows(case, name)) for name in case.fleets),
            "simulated": sum(len(homes.row) for homes in case.homes.values()),
            "parameters_drawn": case.draws_parameters,
        },
        "grid": case.grid.counts() if isinstance(case, Case) else {},
        "warnings": case.warnings,
        "notices": records_of(case.notices),
        "versions": versions(),
        "fingerprint": fingerprint(case),
        "input_hashes": case.input_hashes,
    }


def write_inputs(case: FleetCase, destination: Destination, compares: bool = False) -> None:
    """Write the resolved inputs, after the summary. ``compares`` says that the run without fleets writes here too."""
    folder = destination.work
    write_case(case, folder)
    _write_simulated_homes(case, folder)
    destination.refuse_clashes(compares)
    if case.draws_parameters:
        fleets = [true_fleet(case, name) for name in case.fleets]
        tables = [pd.DataFrame({key: getattr(fleet, key) for key in ("id", *UNCERTAIN)}) for fleet in fleets]
        pd.concat(tables).to_csv(folder / files.TRUE_FLEET, index=False)


def _write_simulated_homes(case: FleetCase, folder: Path) -> None:
    """If rows were expanded into several homes, write each home's row of ``fleet.csv`` and its count."""
    tables = [
        pd.DataFrame({"id": homes.fleet.id, "row": case.fleets[name].id[homes.row], "count": homes.fleet.count})
        for name, homes in case.homes.items()
    ]
    if sum(map(len, tables)) > sum(map(len, case.fleets.values())):
        pd.concat(tables).to_csv(folder / files.SIMULATED_HOMES, index=False)
