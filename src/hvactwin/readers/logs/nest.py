"""Google Takeout's two forms of a Nest thermostat's log."""

import csv
import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.logs.layouts import NEST
from hvactwin.readers.logs.log import Entries
from hvactwin.readers.logs.times import log_times
from hvactwin.readers.series.description import Description
from hvactwin.readers.tabular.files import decode, read_bytes
from hvactwin.readers.tabular.table import read_table
from hvactwin.readers.tabular.times import DAY_S

SENSORS, SUMMARY = "-sensors.csv", "-summary.json"
_STEP_S = 900
_STAGES = {
    "cool_s": ("cool1", "cool2"),
    "cool_high_s": ("cool2",),
    "heat_s": ("heat1", "heat2"),
    "heat_high_s": ("heat2",),
    "backup_s": ("heatAux", "emergencyHeat"),
    "fuel_s": ("altHeat", "altHeat2"),
}


def is_nest(text: str) -> bool:
    return text.lstrip('" \n').startswith("{") and "interval_start" in text[:2000]


def nest_rows(text: str) -> list[tuple[int, list[str]]]:
    """The rows of ``HvacRuntime.jsonl``, which has a JSON object on each line, perhaps quoted as a CSV cell."""
    names = ["interval_start", "device_id", "time_zone", "has_ob_wire"]
    names += [source.heading for sources in NEST.sources.values() for source in sources]
    rows = [(0, names)]
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            try:
                entry = json.loads(next(csv.reader([line]))[0] if line.startswith('"') else line)
                rows.append((number, ["" if entry.get(name) is None else str(entry[name]) for name in names]))
            except (ValueError, AttributeError, csv.Error, RecursionError):
                raise InputError(f"Line {number} is no JSON object. Fetch the file again.") from None
    return rows


def month_files(path: Path) -> tuple[Path, Path] | None:
    """The older Takeout's sensors and summary, if ``path`` is one of such a pair."""
    month = path.name.removesuffix(SENSORS).removesuffix(SUMMARY)
    pair = path.with_name(month + SENSORS), path.with_name(month + SUMMARY)
    return pair if path in pair and month.replace("-", "").isdigit() else None


def month_entries(sensors: Path, summary: Path, described: Description) -> Entries:
    """Read a month of the older Takeout: 15-minute temperatures (``sensors``), cycles and set points (``summary``)."""
    if not (sensors.exists() and summary.exists()):
        raise InputError(f"It is half of a month of Nest's Takeout. Keep {sensors.name} and {summary.name} together.")
    table = read_table(sensors, ("Date", "Time", "avg(temp)"), Findings())
    indoor_c, (clock_s, offset_s) = table.parsed("avg(temp)")[0], log_times(table, described.filled(timezone="UTC"))
    table.check()
    starts_s = clock_s - offset_s
    try:
        days = list(json.loads(decode(summary, read_bytes(summary, Findings()))[0]).values())
        cycles, events = ([one for day in days for one in day.get(part) or ()] for part in ("cycles", "events"))
        is_told = _seconds_within(days, starts_s) > _STEP_S / 2
        columns = {
            name: np.where(is_told, _seconds_within([one for one in cycles if any(map(one.get, on))], starts_s), np.nan)
            for name, on in _STAGES.items()
            if name in ("cool_s", "heat_s") or any(one.get(stage) for one in cycles for stage in on)
        }
        for mode in ("cool", "heat"):
            targets_c = [one.get("setPoint", {}).get("targets", {}).get(f"{mode}ingTarget") or 0 for one in events]
            held_s = _seconds_within(events, starts_s, np.sign(targets_c))
            columns[f"{mode}_setpoint_c"] = np.where(
                held_s > _STEP_S / 2, _seconds_within(events, starts_s, targets_c) / np.maximum(held_s, 1), np.nan
            ).round(2)
        off = [one for one in events if str(one.get("eventType")).endswith("_OFF")]
        able = [day["systemCapabilities"] for day in days if day.get("systemCapabilities")]
        burns_fuel = all(one.get("hasFossilFuel") and not one.get("hasHeatPump") for one in able) if able else None
        columns |= {"indoor_c": indoor_c, "off": _seconds_within(off, starts_s) / _STEP_S}
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError(f"{summary.name} is no summary of days with their cycles. Fetch the file again.") from None
    return Entries("Nest, by month", clock_s, offset_s, columns, burns_fuel)


def _seconds_within(spells: Sequence[Any], starts_s: Floats, weights: Any = 1.0) -> Floats:
    """For each step, the seconds of the spells that fall within it. A spell without a duration is a day."""
    begins_s = np.array([datetime.fromisoformat(one["startTs"]).timestamp() for one in spells])
    lasts_s = np.array([float(str(one.get("duration", DAY_S)).removesuffix("s")) for one in spells])
    within_s = np.minimum((begins_s + lasts_s)[:, None], starts_s + _STEP_S) - np.maximum(begins_s[:, None], starts_s)
    return np.asarray(np.broadcast_to(weights, len(spells)) @ np.maximum(within_s, 0))
