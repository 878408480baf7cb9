"""How a fleet's step is scored, for every caller. Values may be by fleet, or by sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hvactwin.core.accounts import delivered_mw
from hvactwin.core.arrays import Floats
from hvactwin.sims.models.homes import SimulatedFleet


def flow_columns(homes: SimulatedFleet) -> dict[str, Floats]:
    """What the fleet did in this step, beside its copy on thermostats. ``overrides`` are those that begin with it."""
    fleet, ours, theirs = homes.setup.fleet, homes.controlled.done, homes.alone.done
    return {
        "power_mw": fleet.total_mw(ours.power_kw),
        "baseline_mw": fleet.total_mw(theirs.power_kw),
        "starts": ours.starts @ fleet.count,
        "baseline_starts": theirs.starts @ fleet.count,
        "backup_mw": fleet.total_mw(ours.backup_kw),
        "baseline_backup_mw": fleet.total_mw(theirs.backup_kw),
        "overrides": homes.occupants.began @ fleet.count,
    }


def with_delivery(columns: Mapping[str, Any]) -> dict[str, Any]:
    """From the ``flow_columns`` and ``called_mw``. Rebound is load above the baseline that nobody called for."""
    change_mw = columns["power_mw"] - columns["baseline_mw"]
    rebound_mw = np.maximum(change_mw - np.maximum(columns["called_mw"], 0), 0)
    return {**columns, "delivered_mw": change_mw, "rebound_mw": rebound_mw}


def step_totals(columns: Mapping[str, Any], step_h: float) -> dict[str, Floats]:
    """What a step adds to a day's totals, under the dotted keys of the summary."""
    called_mw, change_mw = columns["called_mw"], columns["delivered_mw"]
    per_hour = {
        "reserve.called_mwh": np.abs(called_mw),
        "reserve.delivered_mwh": delivered_mw(called_mw, change_mw),
        "reserve.missed_mwh": np.abs(change_mw - called_mw),
        "reserve.rebound_mwh": columns["rebound_mw"],
        "homes.backup_mwh": columns["backup_mw"],
        "homes.baseline_backup_mwh": columns["baseline_backup_mw"],
    }
    counts = {f"homes.{name}": columns[name] for name in ("starts", "baseline_starts", "overrides")}
    return {key: value * step_h for key, value in per_hour.items()} | counts
