"""How a fleet's step is scored, for every caller. Values may be by fleet, or by sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hvactwin.core.accounts import delivered_mw
from hvactwin.core.arrays import Bools, Floats
from hvactwin.sims.models.homes import SimulatedFleet

# Less than this is a solver's rounding.
LEAST_COMMITMENT_MW = 1e-4
# Our own limits for ``passes_audit``: the most bias of the baseline, the least effect as a share of the calls, and the
# share of the baseline below which calls are lost in its noise.
_MOST_BIAS, _LEAST_EFFECT, _LEAST_TELLING_CALLS = 0.05, 0.25, 0.002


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
    """Add ``delivered_mw`` and ``rebound_mw`` to the ``flow_columns``, ``called_mw`` and ``reported_baseline_mw``.

    Delivery counts from the baseline that was declared before the step, as in a market. Rebound is load that nobody
    called for, above that of the homes on their thermostats.
    """
    effect_mw = columns["power_mw"] - columns["baseline_mw"]
    rebound_mw = np.maximum(effect_mw - np.maximum(columns["called_mw"], 0), 0)
    return {**columns, "delivered_mw": columns["power_mw"] - columns["reported_baseline_mw"], "rebound_mw": rebound_mw}


def step_totals(columns: Mapping[str, Any], step_h: float, sold_mw: float | Floats = 0.0) -> dict[str, Floats]:
    """What a step adds to a day's totals, under the dotted keys of the summary.

    Errors count only while the fleet is committed: for the capacity that it sold, or else for the call itself.
    """
    called_mw, change_mw = columns["called_mw"], columns["delivered_mw"]
    committed_mw = np.maximum(sold_mw, np.abs(called_mw))
    is_scored = committed_mw > LEAST_COMMITMENT_MW
    direction = np.sign(called_mw) * (np.abs(called_mw) > LEAST_COMMITMENT_MW)
    uncalled_mw = columns["baseline_mw"] + columns["planned_rebound_mw"]
    overstated_mw = (columns["reported_baseline_mw"] - uncalled_mw) * is_scored
    per_hour = {
        "reserve.called_mwh": np.abs(called_mw),
        "reserve.delivered_mwh": delivered_mw(called_mw, change_mw),
        # Nothing is clipped here, so the noise of the thermostats' cycles cancels in the sum over steps.
        "reserve.effect_mwh": direction * (columns["power_mw"] - uncalled_mw),
        "reserve.committed_mwh": committed_mw,
        "reserve.missed_mwh": np.abs(change_mw - called_mw) * is_scored,
        "reserve.baseline_mwh": uncalled_mw * is_scored,
        "reserve.overstated_mwh": overstated_mw,
        "reserve.misstated_mwh": np.abs(overstated_mw),
        "reserve.rebound_mwh": columns["rebound_mw"],
        "homes.backup_mwh": columns["backup_mw"],
        "homes.baseline_backup_mwh": columns["baseline_backup_mw"],
    }
    events = {f"homes.{name}": columns[name] for name in ("starts", "baseline_starts", "overrides")}
    return {key: value * step_h for key, value in per_hour.items()} | events


def passes_audit(day: Mapping[str, Floats]) -> Bools:
    """Whether each fleet's declared baseline was unbiased and its calls moved it, by a day's ``step_totals``."""
    baseline_mwh, called_mwh = day["reserve.baseline_mwh"], day["reserve.called_mwh"]
    is_false = np.abs(day["reserve.overstated_mwh"]) > _MOST_BIAS * baseline_mwh
    is_deaf = (called_mwh > _LEAST_TELLING_CALLS * baseline_mwh + 1e-3) & (
        day["reserve.effect_mwh"] < _LEAST_EFFECT * called_mwh
    )
    return ~(is_false | is_deaf)
