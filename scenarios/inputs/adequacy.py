"""A scenario as ``adequacy`` reads it: by the hour, on one bus, and for up to ten years."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hvactwin.core.errors import InputError
from hvactwin.core.notices import SAMPLE_CODES
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.failing_units import read_failing_units
from hvactwin.readers.grid.formats import SUFFIXES
from hvactwin.readers.series.power_columns import Kind
from hvactwin.scenarios.inputs.case import AdequacyCase, FleetCase, PowerDay
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.settings import BUNDLED, bundled_grids, read_settings, scenario_file
from hvactwin.scenarios.inputs.wind_and_load import load_power

_KINDS: tuple[Kind, ...] = ("load", "wind", "solar", "rooftop", "hydro")
_BY_THE_HOUR = {
    "time.step_minutes": 60,
    "time.period_minutes": 60,
    "operating_reserve": None,
    "simulators": None,
    "aggregation.baseline": "continuous",
    "comfort.feedback": True,
}


def load_any_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> FleetCase:
    """Load a scenario only to read or copy it. If its grid is a bare table of units, it is an ``AdequacyCase``."""
    grid = read_settings(scenario_file(source), overrides or {}, Findings()).get("grid")
    is_table = isinstance(grid, dict) and str(grid.get("case")).casefold().endswith(SUFFIXES)
    return (load_adequacy_case if is_table else load_fleet_case)(source, overrides)


def load_adequacy_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> AdequacyCase:
    case, findings = load_fleet_case(source, {**(overrides or {}), **_BY_THE_HOUR}, read_grid=False), Findings()
    scenario, days = case.scenario, [one.day for one in case.days]
    if not scenario.grid:
        raise InputError(
            f"{source}: has only fleets and their weather. Add [grid], whose case may be a table of p_max_mw and "
            "forced_outage_rate, and [load] with its file."
        )
    path = BUNDLED / "grids" / name if (name := scenario.grid.case) in bundled_grids() else Path(name)
    units, power = findings.attempt(read_failing_units, path, scenario.grid.commitment, findings), {}
    for kind in (one for one in _KINDS if getattr(scenario, one)):
        found = findings.attempt(
            load_power, kind, getattr(scenario, kind), days, 0, findings, asks=scenario.ask_in_doubt
        )
        totals_mw = [(one.day, one.actual_mw.sum(axis=1, keepdims=True)) for one in found.days] if found else []
        power[str(kind)] = [PowerDay(day, mw, mw) for day, mw in totals_mw]
    if findings.problems or not units:
        raise findings.error()
    # Adequacy uses neither forecasts nor the tracking of a sample, so their warnings are dropped.
    notices = [one for one in findings.notices if one.code != "stand-in"] + [
        one for one in case.notices if one.code not in SAMPLE_CODES
    ]
    hashes = case.input_hashes | {Path(name).name: digest for name, digest in findings.hashes.items()}
    return AdequacyCase(**vars(replace(case, notices=tuple(notices), input_hashes=hashes)), units=units, power=power)
