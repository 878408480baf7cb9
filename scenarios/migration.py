"""Scenarios of formats 1 and 2, in the keys of today's format. No other module knows of the earlier formats."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core import files
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet import read_fleet
from hvactwin.readers.weather.location import city_of
from hvactwin.scenarios.inputs.control import control_by_equipment


def rules_of(settings: dict[str, Any]) -> object:
    """The name of the rules of a file of any format."""
    return settings.get("rules", "paper" if settings.get("format") == 1 else "operated")


def migrated(settings: dict[str, Any], folder: Path, overridden: Collection[str]) -> dict[str, Any]:
    """The settings of a file in ``folder``, converted to the current format.

    They come with overrides and absolute paths, and are not yet validated. A run folder must reproduce its run, so it
    also keeps its outliers, and set-point control of a fleet with fans.
    """
    version = settings.get("format")
    if type(version) is not int or version not in (1, 2):
        return settings
    # Format 1 takes the likely reading of an ambiguous file, where later formats ask.
    settings = {"ask_in_doubt": version > 1} | settings | {"format": files.FORMAT, "rules": rules_of(settings)}
    if "dispatch.shortcuts" not in overridden:
        _table(settings, "dispatch").pop("shortcuts", None)
    is_run = (folder / files.SUMMARY).exists()
    timezone = _table(settings, "time").setdefault("timezone", "UTC")
    if "load.file" not in overridden and "grid" in settings:
        settings.setdefault("load", {})
        _table(settings, "load").setdefault("includes_fleets", False)

    fleets = {name: _table(settings["fleets"], name) for name in _table(settings, "fleets")}
    series = {name: _table(settings, name) for name in ("weather", "load", *files.PLANTS)}
    series |= {f"fleets.{name}.weather": _table(fleet, "weather") for name, fleet in fleets.items()}
    for section, keys in series.items():
        if is_run and f"{section}.file" not in overridden:
            keys.setdefault("keep_outliers", True)
        # Today's format would ask where the homes are.
        if section.endswith("weather") and "latitude_deg" not in keys and not city_of(str(timezone)):
            keys.setdefault("estimate_sun", False)
    for name, fleet in fleets.items():
        if "control" not in fleet and _took_setpoints(name, fleet, is_run):
            fleet["control"] = "setpoint"
    return settings


def _table(settings: dict[str, Any], name: str) -> dict[str, Any]:
    """A section, or an empty dict if it is missing or is no table. Validation reports that fault later."""
    return found if isinstance(found := settings.get(name), dict) else {}


def _took_setpoints(name: str, keys: dict[str, Any], is_run: bool) -> bool:
    """Whether formats 1 and 2 put this fleet on set points, for one row's curves, strip heat, schedule or fan."""
    if not isinstance(path := keys.get("file"), str):
        return False
    findings = Findings()
    if (read := findings.attempt(read_fleet, Path(path), findings)) is None:
        return False
    rows, owners = read
    rows = rows.take(np.array(owners) == name) if name in owners else rows
    if keys.get("equipment"):
        rows = rows.with_equipment("modulating")
    return control_by_equipment(rows) is None or (is_run and bool(rows.fan_kw.any()))
